// A pack's voltages, current and temperature, as a scene for `Charts`.

import { moment, seconds } from "../lib/format.js";
import { highest, lowest } from "../lib/statistics.js";
import { cellLines } from "./charts.js";

const SILENCE_S = 900; // a line breaks over a longer gap
const NEAR_LIMIT_V = 0.25; // a limit this close to a reading is kept in view

export function telemetryScene({ samples, start, end, limits = [], bands = [], marks = [] }) {
  const points = withGaps(samples, Math.max(SILENCE_S, (end - start) / 50));
  const matters = (limit, lowV, highV) =>
    (limit.level > lowV - NEAR_LIMIT_V && limit.level < highV + NEAR_LIMIT_V) ||
    bands.some((band) => band.protection === limit.protection);
  const single = (name, read) => ({ name, lines: [{ name, colour: "muted", read }], overlay: { marks } });
  const panels = [
    {
      name: "Cell voltages",
      lines: cellLines(points, (point) => point.cells, { "Lowest cell": lowest, "Highest cell": highest }),
      unit: "V",
      digits: 3,
      leastSpan: 0.05,
      keepInView: (lowV, highV) =>
        limits.filter((limit) => matters(limit, lowV, highV)).flatMap(({ low, high }) => [low, high]),
      overlay: { limits, bands, marks },
    },
    {
      ...single("Current", (point) => point.current),
      unit: "A",
      digits: 2,
      leastSpan: 0.5,
      keepInView: () => [0],
    },
    { ...single("Temperature", (point) => highest(point.temps)), unit: "°C", digits: 1, leastSpan: 5 },
  ];
  return {
    points,
    start,
    end,
    panels,
    caption: ({ x }) => moment(x),
    whenEmpty: "No samples in this range.",
  };
}

function withGaps(samples, gapS) {
  let previousTs = Infinity;
  return samples.flatMap((sample) => {
    const ts = seconds(sample.ts);
    const gap = ts - previousTs > gapS ? [{ x: (ts + previousTs) / 2, cells: [], temps: [] }] : [];
    previousTs = ts;
    return [...gap, { ...sample, x: ts }];
  });
}
