// A pack's health, and its cells' capacity and resistance, over all its days of use.

import { getAll, packPath } from "../lib/api.js";
import { h, patch } from "../lib/dom.js";
import { DAY_S, cycles, date, percent, readingDigits, seconds } from "../lib/format.js";
import { poll } from "../lib/live.js";
import { highest, lowest, median } from "../lib/statistics.js";
import { DAYS } from "./axes.js";
import { trouble } from "./basics.js";
import { Charts, cellLines } from "./charts.js";

const LEAST_SHOWN_S = 4 * DAY_S;
const SUMMARIES = { Lowest: lowest, Median: median, Highest: highest };

/** Returns the element, `update` for each new state and the pack's profile, and `reload` for after a rebuild. */
export function lifeChart(pack, signal) {
  let [days, endOfLife, hasLife, error] = [null, null, false, null];
  const [notice, charts] = [h(""), new Charts("Life", DAYS, signal)];
  charts.element.hidden = true;

  const refresh = poll({
    // Only the last day still changes, so years of points are fetched once.
    load: (round) => getAll(`${packPath(pack)}/life`, { start: days?.at(-1)?.ts }, round),
    show(fresh) {
      const earlier = (days ?? []).filter(({ ts }) => !fresh.length || ts < fresh[0].ts);
      [days, error] = [[...earlier, ...fresh], null];
      draw();
    },
    fail(cause) {
      error = cause;
      draw();
    },
    everyS: () => (days?.length ? 30 : 5),
    signal,
  });

  function reload() {
    days = null;
    refresh();
  }

  function draw() {
    const isUnused = hasLife && !error && days?.length === 0;
    patch(notice, trouble(error), isUnused && h("p.caption", "A chart starts with its first day of use."));
    charts.element.hidden = !days?.length;
    if (days?.length) charts.draw(lifeScene(days, endOfLife));
  }

  function update(state, profile) {
    if (hasLife === Boolean(state.life) && endOfLife === profile?.end_of_life) return;
    [hasLife, endOfLife] = [Boolean(state.life), profile?.end_of_life];
    draw();
  }

  return { element: h("", notice, charts.element), update, reload };
}

/** The panel of a chart whose points have an `soh`. */
export const healthPanel = (endOfLife) => ({
  name: "Health",
  lines: [{ name: "Health", colour: "text", read: ({ soh }) => (soh == null ? null : soh * 100) }],
  unit: "%",
  digits: 1,
  leastSpan: 10,
  height: 190,
  keepInView: () => [100],
  overlay: {
    levels: endOfLife ? [{ level: endOfLife * 100, text: `End of life ${percent(endOfLife)}` }] : [],
  },
});

function lifeScene(days, endOfLife) {
  const points = days.map((day) => ({ ...day, x: seconds(day.ts) }));
  const [firstTs, lastTs] = [points[0].x, points.at(-1).x];
  const spanS = Math.max(lastTs - firstTs, LEAST_SHOWN_S);
  const cellPanel = (name, key, unit) => {
    const typical = median(points.map((point) => median(point[key])));
    return {
      name,
      titled: true,
      lines: cellLines(points, (point) => point[key], SUMMARIES),
      unit,
      digits: readingDigits(typical),
      leastSpan: typical / 10, // any less, and the estimate's noise would look like wear
      height: 110,
    };
  };
  return {
    points,
    start: lastTs - 1.02 * spanS,
    end: lastTs + 0.02 * spanS,
    panels: [
      healthPanel(endOfLife),
      cellPanel("Capacity", "capacity_ah", "Ah"),
      cellPanel("Resistance", "resistance_mohm", "mΩ"),
    ],
    caption: (day) => `${date(day.x, "UTC")} · ${cycles(day.cycles)} cycles`,
    whenEmpty: "A chart starts with the first day on which its cells are measured.",
  };
}
