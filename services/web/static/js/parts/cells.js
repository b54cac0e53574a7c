// A bar for each cell, against the protector's voltage limits.

import { h } from "../lib/dom.js";
import { label, reading } from "../lib/format.js";
import { highest, known, lowest, median } from "../lib/statistics.js";
import { empty } from "./basics.js";

const MOST_LABELLED = 8;

export function voltageLimits(state) {
  return (state.protector?.limits ?? []).filter(({ protection }) =>
    /^(over|under)_voltage$/.test(protection),
  );
}

export function cellBars(state) {
  const [lowestV, medianV, highestV] = [lowest, median, highest].map((pick) => pick(state.cells));
  if (medianV == null) return empty("No cell has a reading.");

  const limits = voltageLimits(state);
  const marginV = limits.length ? 0.12 : 0.05;
  const floorV = Math.min(lowestV, ...limits.map((limit) => limit.low)) - marginV;
  const ceilingV = Math.max(highestV, ...limits.map((limit) => limit.high)) + marginV / 2;
  const height = (volts) => `${((100 * (volts - floorV)) / (ceilingV - floorV)).toFixed(1)}%`;

  const labelled = state.cells.length <= MOST_LABELLED;
  const blamed = new Set(state.alerts.map((alert) => alert.cell));
  const bar = (volts, index) => {
    const balancing = state.balancing.includes(index + 1);
    const text = `Cell ${index + 1}: ${reading(volts, 3, "V")}${balancing ? ", balancing" : ""}`;
    const level = isPast(volts, limits) ? "critical" : blamed.has(index + 1) ? "warning" : "info";
    const offsetMv =
      volts == null || known(state.cells).length < 2 ? null : Math.round((volts - medianV) * 1000);
    return h(
      "li",
      { title: text, "aria-label": text },
      h(
        ".track",
        volts != null &&
          h(".bar", { class: balancing ? `${level} balancing` : level, style: `height: ${height(volts)}` }),
      ),
      labelled && [
        h("strong", reading(volts, 3)),
        h("span.muted", `Cell ${index + 1}`),
        offsetMv != null && h("span.muted", offsetMv > 0 && "+", reading(offsetMv, 0, "mV")),
      ],
    );
  };
  const mark = (volts, attributes) =>
    h(".mark", { ...attributes, style: `bottom: ${height(volts)}` }, h("span", reading(volts, 2)));
  const limitMarks = limits.map((limit) => [
    h(".tolerance", { style: `bottom: ${height(limit.low)}; top: calc(100% - ${height(limit.high)})` }),
    mark(limit.level, { class: "limit", title: `${label(limit.protection)} limit` }),
  ]);
  const cellAt = (volts) => `cell ${state.cells.indexOf(volts) + 1} at ${reading(volts, 3, "V")}`;

  return [
    h(
      ".cells",
      { class: !labelled && "many" },
      h(".scale", limits.length ? limitMarks : [mark(floorV), mark(ceilingV)]),
      h("ol", state.cells.map(bar)),
    ),
    !labelled && h("p.caption", `Lowest is ${cellAt(lowestV)}; highest is ${cellAt(highestV)}.`),
    state.balancing.length > 0 &&
      h("p.caption", h("span.swatch.info.balancing"), `Balancing cell ${state.balancing.join(", ")}`),
  ];
}

function isPast(volts, limits) {
  return limits.some(({ protection, low, high }) =>
    protection === "over_voltage" ? volts >= low : volts <= high,
  );
}
