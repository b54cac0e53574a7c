// Fields that choose a period: a recent one, or any between two times.

import { h } from "../lib/dom.js";
import { field, select } from "./basics.js";

const CUSTOM = "custom";
export const PERIODS = [
  ["-1h", "Last hour"],
  ["-1d", "Last 24 hours"],
  ["-7d", "Last 7 days"],
  ["-30d", "Last 30 days"],
  ["0", "All time"],
];

/** `onChange` gets `{ start, end }` as the API takes them. */
export function periodFields({ start, end }, onChange) {
  const chosen = !end && PERIODS.some(([value]) => value === start) ? start : CUSTOM;
  const announceTimes = () => onChange({ start: isoTime(from.value) ?? "0", end: isoTime(until.value) });
  const [from, until] = [start, end].map((iso) =>
    h("input", { type: "datetime-local", value: localTime(iso), onchange: announceTimes }),
  );
  const times = h(".contents", { hidden: chosen !== CUSTOM }, field("From", from), field("Until", until));

  function choose(period) {
    times.hidden = period !== CUSTOM;
    if (period === CUSTOM) announceTimes();
    else onChange({ start: period, end: null });
  }
  return [field("Period", select([...PERIODS, [CUSTOM, "Between…"]], chosen, choose)), times];
}

const isoTime = (local) => (local ? new Date(local).toISOString() : null);

/** An ISO time as a datetime-local input takes it. */
function localTime(iso) {
  const date = new Date(/^\d{4}-/.test(iso) ? iso : NaN);
  return isNaN(date) ? null : new Date(date - date.getTimezoneOffset() * 60_000).toISOString().slice(0, 16);
}
