// The pack view's charts: stored telemetry, carried on by the live state, with the forecast ahead of it.

import { download, get, packPath } from "../lib/api.js";
import { h, patch } from "../lib/dom.js";
import { duration, label, seconds } from "../lib/format.js";
import { poll } from "../lib/live.js";
import { TIME } from "./axes.js";
import { heading, switcher, trouble } from "./basics.js";
import { voltageLimits } from "./cells.js";
import { Charts } from "./charts.js";
import { attempt } from "./status.js";
import { telemetryScene } from "./telemetry-scene.js";

const HOUR_S = 3600;
const SPANS = [
  [900, "15 min"],
  [HOUR_S, "1 h"],
  [6 * HOUR_S, "6 h"],
  [24 * HOUR_S, "24 h"],
  [168 * HOUR_S, "7 d"],
  [720 * HOUR_S, "30 d"],
];
const POINTS = 800;
const LEAST_SHOWN_S = 60;

/** Returns the card, and a function to call with each new state and the pack's recent events. */
export function historyCard(firstState, signal) {
  const { pack } = firstState;
  let [state, events, points, error] = [firstState, [], null, null];
  let spanS = fittingSpan(state);
  let zoom = null;

  const top = h("");
  const charts = new Charts("Telemetry", TIME, signal, (start, end) => choose(spanS, { start, end }));
  // Ranges count back from the last sample, so a pack that has gone silent still shows its last hours.
  const range = () => zoom ?? { start: seconds(state.ts) - spanS };

  const refresh = poll({
    load: (round) => get(`${packPath(pack)}/telemetry`, { ...isoRange(range()), points: POINTS }, round),
    show({ items }) {
      [points, error] = [items, null];
      draw();
    },
    fail(cause) {
      [points, error] = [points ?? [], cause];
      draw();
    },
    everyS: () => Math.min(Math.max(spanS / 200, 10), 300),
    signal,
  });

  function choose(newSpanS, newZoom = null) {
    [spanS, zoom] = [newSpanS, newZoom];
    refresh();
    draw();
  }

  function draw() {
    const exportRange = () =>
      attempt(() => download(`${packPath(pack)}/telemetry.csv`, isoRange(range()), `${pack}.csv`));
    const spans = switcher("Time range", SPANS, zoom ? null : spanS, choose);
    patch(
      top,
      heading(
        "Telemetry",
        spans,
        h("button", { onclick: exportRange, "aria-label": "Export telemetry as CSV" }, "CSV"),
      ),
      trouble(error),
    );
    if (!points) return;

    const lastTs = seconds(state.ts);
    if (!zoom && !(points.at(-1)?.ts >= state.ts)) points.push(state);
    if (!zoom) points = points.filter((point) => seconds(point.ts) >= lastTs - spanS);
    const bands = forecastBands(state);
    const firstTs = Math.min(points.length ? seconds(points[0].ts) : lastTs, lastTs - LEAST_SHOWN_S);
    const reachTs = lastTs + 2 * spanS; // any further, and the past would be squeezed out
    const aheadS = Math.max(
      0,
      ...bands.map(({ from, to }) => (from < reachTs ? Math.min(to, reachTs) - lastTs : 0)),
    );
    const end = lastTs + aheadS + (lastTs + aheadS - firstTs) * (bands.length ? 0.05 : 0.01);
    const marks = events
      .filter(({ kind }) => kind === "trip")
      .map(({ ts }) => ({ ts: seconds(ts), level: "critical" }));
    const limits = voltageLimits(state);
    charts.draw(telemetryScene({ samples: points, start: firstTs, end, ...zoom, limits, bands, marks }));
  }

  function update(newState, newEvents) {
    [state, events] = [newState, newEvents];
    draw();
  }

  return { element: h("section.card", top, charts.element), update };
}

const isoRange = (range) =>
  Object.fromEntries(Object.entries(range).map(([edge, ts]) => [edge, new Date(ts * 1000).toISOString()]));

/** The shortest span that leaves room for the first forecast. */
function fittingSpan(state) {
  const [band] = forecastBands(state);
  if (!band) return HOUR_S;
  return (SPANS.find(([spanS]) => 2 * spanS >= band.to - seconds(state.ts)) ?? SPANS.at(-1))[0];
}

function forecastBands({ ts, forecast: { trips, full, balance } }) {
  const band = (name, level, { p10, p50, p90 }) => ({
    from: seconds(ts) + p10,
    likeliest: seconds(ts) + p50,
    to: seconds(ts) + p90,
    level,
    text: `${name} in ${duration(p50)}`,
  });
  return [
    ...trips
      .slice(0, 2)
      .map(({ protection, eta_s }) => ({ ...band(label(protection), "warning", eta_s), protection })),
    full && band("Full", "good", full.eta_s),
    balance?.completes && balance.eta_s && band("Balanced", "info", balance.eta_s),
  ].filter(Boolean);
}
