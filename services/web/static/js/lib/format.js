// Readings, times and the service's vocabulary, as people read them.

import { now } from "./api.js";

export const UNKNOWN = "–";
export const DAY_S = 86400;

export const KINDS = {
  trip: "Trip",
  release: "Release",
  mismatch: "Mismatch",
  sensor_fault: "Sensor fault",
  alert: "Alert",
  balance_start: "Balance start",
  balance_end: "Balance end",
  charge_phase: "Charge phase",
  sleep: "Sleep",
  wake: "Wake",
  swap: "Battery swap",
  offline: "Offline",
  online: "Online",
};

export const PROTECTIONS = {
  over_voltage: "Over-voltage",
  under_voltage: "Under-voltage",
  discharge_over_current_1: "Over-current 1",
  discharge_over_current_2: "Over-current 2",
  short_circuit: "Short circuit",
  charge_over_current: "Charge over-current",
  charge_over_temp: "Too hot to charge",
  charge_under_temp: "Too cold to charge",
  discharge_over_temp: "Too hot to discharge",
  discharge_under_temp: "Too cold to discharge",
  zero_volt_inhibit: "0 V inhibit",
  open_wire: "Open wire",
  input_over_voltage: "Input over-voltage",
  die_over_temp: "Die too hot",
  charge_timeout: "Charge timeout",
  unknown: "Cause unknown",
};

export const RULES = {
  imbalance: "Imbalance",
  weak_cell: "Weak cell",
  trip: "Trip",
  trip_soon: "Trip soon",
  repeated_trips: "Repeated trips",
  mismatch: "Mismatch",
  sensor_fault: "Sensor fault",
  offline: "Offline",
};

const PHASES = { cc: "Constant current", cv: "Constant voltage" };
const LABELS = new Map(Object.entries({ ...KINDS, ...PROTECTIONS, ...RULES, ...PHASES }));

export const label = (word) =>
  LABELS.get(word) ?? word.charAt(0).toUpperCase() + word.slice(1).replaceAll("_", " ");

export const count = (number) => number.toLocaleString("en");

export const plural = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;

export function reading(value, digits, unit) {
  if (value == null) return UNKNOWN;
  const text = value
    .toFixed(digits)
    .replace(/^-(?=[0.]*$)/, "")
    .replace("-", "−");
  return unit ? `${text}\u00a0${unit}` : text;
}

/** The decimals that give a reading of this size three significant digits. */
export const readingDigits = (size) => (size >= 100 ? 0 : size >= 10 ? 1 : size >= 1 ? 2 : 3);

export const cycles = (number, digits = number < 1 ? 2 : number < 100 ? 1 : 0) =>
  number.toLocaleString("en", { maximumFractionDigits: digits });

export const percent = (share) => reading(share == null ? null : share * 100, 0, "%");

/** A profile in a line. */
export const design = ({ cells, chemistry, capacity_ah, protector, charger }) =>
  [
    cells && plural(cells, "cell"),
    chemistry?.toUpperCase(),
    capacity_ah && `${capacity_ah}\u00a0Ah`,
    protector,
    charger,
  ]
    .filter(Boolean)
    .join(" · ");

/** What a current means. Sensors are never quite at zero. */
export function flow(currentA) {
  if (currentA == null) return null;
  return Math.abs(currentA) < 0.03 ? "Resting" : currentA > 0 ? "Charging" : "Discharging";
}

export const seconds = (iso) => Date.parse(iso) / 1000;

export function duration(totalS) {
  if (totalS < 99.5) return reading(Math.max(0, totalS), 0, "s");
  if (totalS < 99.5 * 60) return reading(totalS / 60, 0, "min");
  if (totalS < 48 * 3600) return reading(totalS / 3600, totalS < 10 * 3600 ? 1 : 0, "h");
  return reading(totalS / DAY_S, 0, "days");
}

/** A range, with its unit once where both ends share it. */
export function durations(fromS, toS) {
  const [from, to] = [duration(fromS), duration(toS)];
  const [number, unit] = from.split("\u00a0");
  return from === to ? `about ${to}` : `${to.endsWith(`\u00a0${unit}`) ? number : from} to ${to}`;
}

export function ago(iso) {
  const ageS = now() - seconds(iso);
  return ageS < 10 ? "just now" : `${duration(ageS)} ago`;
}

const CLOCK = { hour: "2-digit", minute: "2-digit", second: "2-digit", hourCycle: "h23" };
const TODAY = new Intl.DateTimeFormat(undefined, CLOCK);
const THIS_YEAR = new Intl.DateTimeFormat(undefined, { ...CLOCK, day: "numeric", month: "short" });
const ANY_YEAR = new Intl.DateTimeFormat(undefined, {
  ...CLOCK,
  day: "numeric",
  month: "short",
  year: "numeric",
});

export function date(ts, timeZone) {
  const parts = { day: "numeric", month: "short", year: "numeric", timeZone };
  return new Date(ts * 1000).toLocaleDateString(undefined, parts).replaceAll(" ", "\u00a0");
}

/** Local time, with as much of the date as differs from today's. */
export function moment(ts) {
  const [then, today] = [new Date(ts * 1000), new Date(now() * 1000)];
  if (then.toDateString() === today.toDateString()) return TODAY.format(then);
  return (then.getFullYear() === today.getFullYear() ? THIS_YEAR : ANY_YEAR).format(then);
}
