// The x axes of charts. `labels` gets the ticks, and the step between them. `overhang` is the room,
// in pixels, for a label at the very end.

import { DAY_S, count } from "../lib/format.js";

export const TIME = {
  name: "time",
  isTime: true,
  labels(ticks, stepS) {
    const clock = {
      hour: "2-digit",
      minute: "2-digit",
      second: stepS < 60 ? "2-digit" : undefined,
      hourCycle: "h23",
    };
    return ticks.map((ts) => {
      const date = new Date(ts * 1000);
      const isDay = stepS >= DAY_S || date.getHours() + date.getMinutes() + date.getSeconds() === 0;
      return date.toLocaleString(undefined, isDay ? { day: "numeric", month: "short" } : clock);
    });
  },
};

/** Days of use are UTC days: in local time, half the world would see each under the date before it. */
export const DAYS = {
  name: "days of use",
  isTime: true,
  isUtc: true,
  overhang: 26,
  steps: [1, 2, 4, 7, 15, 30, 60, 90, 180, 365, 730, 1825, 3650].map((days) => days * DAY_S),
  labels(ticks, stepS) {
    const parts = stepS < 30 * DAY_S ? { day: "numeric" } : { year: "numeric" };
    const format = new Intl.DateTimeFormat(undefined, { ...parts, month: "short", timeZone: "UTC" });
    return ticks.map((ts) => format.format(ts * 1000));
  },
};

export const CYCLES = { name: "cycles", isTime: false, labels: (ticks) => ticks.map(count) };

export const CHARGE = {
  name: "state of charge",
  overhang: 20,
  isTime: false,
  labels: (ticks) => ticks.map((tick) => `${tick}\u00a0%`),
};
