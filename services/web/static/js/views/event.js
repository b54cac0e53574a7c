// One event, with the telemetry around it.

import { get, now } from "../lib/api.js";
import { h, patch } from "../lib/dom.js";
import { label, percent, reading, seconds } from "../lib/format.js";
import { poll } from "../lib/live.js";
import { href } from "../lib/route.js";
import { TIME } from "../parts/axes.js";
import { card, facts, packLink, profileLink, time, trouble } from "../parts/basics.js";
import { Charts } from "../parts/charts.js";
import { telemetryScene } from "../parts/telemetry-scene.js";
import { eventTag } from "../parts/timeline.js";

const WINDOW_S = 600;
const EVIDENCE = {
  measured: "Samples stayed past the threshold for the chip's delay.",
  reported:
    "The pack named the fault, or said that a FET opened and the twin named the likeliest protection.",
  inferred:
    "No sample shows it: the current or the telemetry stopped as a threshold was about to be crossed.",
};

export function eventView({ id, signal }) {
  const [top, side, charts] = [h(".stack"), h(".side"), new Charts("Telemetry", TIME, signal)];
  const layout = h(".pack", { hidden: true }, side, card("Telemetry around it", charts.element));
  let windowEndTs = Infinity;

  poll({
    load: (round) => get(`events/${encodeURIComponent(id)}`, { window_s: WINDOW_S }, round),
    show({ event, telemetry }) {
      const ts = seconds(event.ts);
      const [headline, ...more] = event.message.split(/(?<=\.) (?=[A-Z])/);
      windowEndTs = ts + WINDOW_S;
      layout.hidden = false;
      patch(
        top,
        h(".title-row", eventTag(event), packLink(event.pack), h("span.muted", time(event.ts))),
        h("h1", headline),
        more.length > 0 && h("p", more.join(" ")),
        event.superseded && supersededNotice(event),
      );
      patch(
        side,
        card("Details", details(event)),
        event.before && card("Just before", readings(event.before)),
      );
      const marks = [{ ts, level: event.kind === "trip" && !event.superseded ? "critical" : "info" }];
      charts.draw(telemetryScene({ samples: telemetry, start: ts - WINDOW_S, end: windowEndTs, marks }));
    },
    fail: (error) => layout.hidden && patch(top, h("h1", "Event"), trouble(error)),
    everyS: () => (now() < windowEndTs ? 5 : Infinity),
    signal,
  });
  return [top, layout];
}

const supersededNotice = ({ pack }) =>
  h(
    "p.notice.plain",
    h("strong", "Superseded. "),
    "The pack's samples were examined again, and this no longer follows from them. ",
    h("a", { href: href("events", { pack, start: "0" }) }, "See the events that stand"),
  );

function details(event) {
  const word = (name, value) => value && [name, label(value)];
  return [
    facts([
      word("Kind", event.kind),
      word("Protection", event.protection),
      event.cell && ["Cell", event.cell],
      event.part && ["Chip", event.part],
      word("Phase", event.phase),
      word("Rule", event.rule),
      word("Severity", event.severity),
      word(event.kind === "swap" ? "Noticed by" : "Reason", event.reason),
      event.profile && ["Profile", profileLink(event.profile)],
      word("Evidence", event.evidence),
      event.confidence != null && ["Confidence", percent(event.confidence)],
    ]),
    h("p.caption", explanation(event)),
  ];
}

function explanation({ kind, protection, evidence }) {
  if (kind === "swap") return "The readings are those of another battery under the same name.";
  if (protection === "unknown")
    return "The discharge was cut, and the readings do not show by which protection.";
  return EVIDENCE[evidence];
}

function readings({ ts, cells, current, temps = [] }) {
  return facts([
    ["Time", time(ts)],
    ["Current", reading(current, 2, "A")],
    ...temps.map((celsius, index) => [`Temperature ${index + 1}`, reading(celsius, 1, "°C")]),
    ...cells.map((volts, index) => [`Cell ${index + 1}`, reading(volts, 3, "V")]),
  ]);
}
