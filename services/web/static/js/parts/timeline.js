// Events, newest first.

import { h } from "../lib/dom.js";
import { label, percent } from "../lib/format.js";
import { href } from "../lib/route.js";
import { packLink, tag, time } from "./basics.js";

const LEVELS = {
  trip: "critical",
  mismatch: "critical",
  sensor_fault: "warning",
  swap: "info",
  release: "good",
};

export function eventTag(event) {
  if (event.superseded) return tag("plain", label(event.kind));
  if (event.kind !== "alert") return tag(LEVELS[event.kind] ?? "plain", label(event.kind));
  return event.state === "firing" ? tag(event.severity, "Alert") : tag("plain", "Resolved");
}

export function timeline(events, { showPack = false } = {}) {
  const row = (event) =>
    h(
      "li",
      { "data-key": event.id, class: event.superseded && "superseded" },
      time(event.ts),
      h("span", eventTag(event)),
      showPack && packLink(event.pack),
      h(
        "p",
        h("a.plain-link", { href: href("events", {}, event.id) }, event.message),
        evidence(event),
        event.superseded && [" ", tag("plain", "Superseded")],
      ),
    );
  return h("ol.timeline", { class: showPack && "with-packs" }, events.map(row));
}

function evidence({ evidence, confidence }) {
  return (
    evidence && h("span.muted", ` (${evidence}`, confidence != null && `, ${percent(confidence)} sure`, ")")
  );
}

/** Stored and streamed events as one list, with no repeats. */
export function merged(...lists) {
  const byId = new Map(lists.flat().map((event) => [event.id, event]));
  return [...byId.values()].sort((a, b) => (a.ts < b.ts) - (a.ts > b.ts));
}
