// Each cell's capacity and resistance, with those that stand apart from the others marked.

import { h } from "../lib/dom.js";
import { percent, reading, readingDigits } from "../lib/format.js";
import { highest, known, lowest, median } from "../lib/statistics.js";
import { tag } from "./basics.js";

const MOST_LISTED = 8;
const WORST_LISTED = 5; // of a pack with more
// Against the median of the pack's other cells. Both are well beyond the spread of a production batch.
const FADED_BY = 0.08;
const RESISTIVE_BY = 0.3;

export function cellLives({ life }, profile, showsAll, onToggle) {
  const cells = compared(life.cells);
  const [capacities, resistances] = ["capacity_ah", "resistance_mohm"].map((key) =>
    cells.map((cell) => cell[key]),
  );
  const fullAh = highest([...capacities, profile?.capacity_ah]);
  const ahDigits = readingDigits(fullAh);
  const mohmDigits = readingDigits(lowest(resistances));
  const shown = (value, digits, unit) =>
    value == null ? h("span.muted", "Not known") : reading(value, digits, unit);

  const row = ({ number, capacity_ah, resistance_mohm, faded, resistive }) =>
    h(
      "tr",
      h("th", { scope: "row" }, number),
      h(
        "td.share",
        capacity_ah != null &&
          h("span.gauge", { class: faded ? "warning" : "info", style: `--share: ${capacity_ah / fullAh}` }),
      ),
      h("td.number", shown(capacity_ah, ahDigits, "Ah"), faded && tag("warning", `${percent(faded)} less`)),
      h(
        "td.number",
        shown(resistance_mohm, mohmDigits, "mΩ"),
        resistive && tag("warning", `${percent(resistive)} more`),
      ),
    );
  const isLong = cells.length > MOST_LISTED;
  const listed = isLong && !showsAll ? worst(cells) : cells;
  const table = h(
    "table.compact.cell-lives",
    h(
      "thead",
      h("tr", h("th", "Cell"), h("th.number", { colspan: 2 }, "Capacity"), h("th.number", "Resistance")),
    ),
    h("tbody", listed.map(row)),
  );

  const apart = cells.filter(({ faded, resistive }) => faded || resistive).length;
  const span = (values, digits, unit) =>
    median(values) != null &&
    `${reading(lowest(values), digits)} to ${reading(highest(values), digits, unit)}`;
  const spans = [span(capacities, ahDigits, "Ah"), span(resistances, mohmDigits, "mΩ")].filter(Boolean);
  const remarks = [
    isLong && spans.length > 0 && `The ${cells.length} cells range from ${spans.join(" and from ")}.`,
    isLong && spans.length > 0 && !showsAll && "These are the weakest.",
    apart > 0 && "Marks compare a cell with the median of the others.",
    capacities.includes(null) && "A cell's capacity shows once the pack has cycled deep enough.",
    resistances.includes(null) && "Resistance shows once the load has changed often enough.",
  ].filter(Boolean);
  return [
    isLong && showsAll
      ? h(".scrolling", { tabindex: 0, role: "group", "aria-label": "All cells" }, table)
      : table,
    h("p.caption", remarks.join(" ")),
    isLong &&
      h(
        "button",
        { onclick: onToggle, "aria-expanded": String(showsAll) },
        showsAll ? "Show the weakest" : `Show all ${cells.length} cells`,
      ),
  ];
}

/** Adds each cell's `number`, and the share by which it is `faded` or `resistive`, if that is marked. */
function compared(cells) {
  const [capacities, resistances] = ["capacity_ah", "resistance_mohm"].map((key) =>
    excesses(cells.map((cell) => cell[key])),
  );
  return cells.map((cell, index) => {
    const [lack, extra] = [-capacities[index], resistances[index]];
    return {
      ...cell,
      number: index + 1,
      faded: lack >= FADED_BY && lack,
      resistive: extra >= RESISTIVE_BY && extra,
    };
  });
}

/** The share by which each value is over the median of the others; 0 where either is not known. */
function excesses(values) {
  const ordered = known(values).sort((a, b) => a - b);
  return values.map((value) => {
    const others = value != null && median(ordered.toSpliced(ordered.indexOf(value), 1));
    return others ? value / others - 1 : 0;
  });
}

/** Every marked cell, and after them those that hold least, or else resist most. */
function worst(cells) {
  const isMarked = ({ faded, resistive }) => Boolean(faded || resistive);
  const ordered = cells.toSorted(
    (a, b) =>
      isMarked(b) - isMarked(a) ||
      (a.capacity_ah ?? Infinity) - (b.capacity_ah ?? Infinity) ||
      b.resistance_mohm - a.resistance_mohm,
  );
  return ordered.filter((cell, rank) => rank < WORST_LISTED || isMarked(cell));
}
