// The service itself: what it reads, what it has rejected or is yet to examine, and how good its forecasts have been.

import { get } from "../lib/api.js";
import { h, patch } from "../lib/dom.js";
import { count, label, percent, plural } from "../lib/format.js";
import { poll } from "../lib/live.js";
import { card, empty, facts, table, time, trouble } from "../parts/basics.js";
import { rebuildList, watchRebuilds } from "../parts/rebuilds.js";

export function serviceView({ watchOverview, signal }) {
  const [sources, rebuilds, side] = [h(".stack"), h(""), h(".side")];
  watchRebuilds(
    { limit: 20 },
    (page) => patch(rebuilds, card("Late data and rebuilds", rebuildList(page))),
    signal,
  );
  poll({
    load: (round) => get("sources", { limit: 1000 }, round),
    show: ({ items }) => patch(sources, card("Sources", sourceTable(items)), complaints(items)),
    fail: (error) => error.status && patch(sources, trouble(error, "The list of sources")),
    everyS: 3,
    signal,
  });
  watchOverview(({ version, publish_url, forecasts }) => {
    const about = facts([
      ["Broker", h("code", publish_url)],
      ["Version", version],
      ["API", h("a", { href: "docs" }, "Reference")],
    ]);
    patch(side, card("About", about), card("Past forecasts", forecastTable(forecasts)));
  });
  return [h("h1", "Service"), h(".pack", h(".stack", sources, rebuilds), side)];
}

function sourceTable(sources) {
  const rows = sources.map(({ topic, format, samples, rejected, doubted }) => [
    [h("code", topic), " ", h("span.muted", format)],
    ...[samples, rejected, doubted].map(count),
  ]);
  const repeated = sources.reduce((sum, source) => sum + source.repeated, 0);
  return [
    table(["Topic", "Samples", "Rejected", "Doubted"], rows),
    h(
      "p.caption",
      "Counted since the service started.",
      repeated > 0 && ` Dropped as having come before: ${plural(repeated, "message")}.`,
    ),
  ];
}

function complaints(sources) {
  const [rejects, doubts] = ["recent_rejects", "recent_doubts"].map((key) =>
    sources.flatMap((source) => source[key]).sort((a, b) => (a.ts < b.ts) - (a.ts > b.ts)),
  );
  const list = (items) =>
    h(
      "ol.timeline.rejects",
      items.map(({ ts, topic, reason }) => h("li", time(ts), h("code", topic), h("p", reason))),
    );
  return [
    card("Recently rejected", rejects.length ? list(rejects) : empty("No message has been rejected.")),
    doubts.length > 0 && card("Kept, with doubts", list(doubts)),
  ];
}

function forecastTable(scores) {
  if (!scores.length) return h("p.muted", "No forecast has met its outcome yet.");
  const rows = scores.map((score) => [
    label(score.target),
    count(score.forecasts),
    percent(score.mean_error),
    percent(score.coverage),
  ]);
  return [
    table(["Outcome", "Made", "Error", "In range"], rows),
    h(
      "p.caption",
      "Error is a share of the time that was left. Ideally 80 % of outcomes fall in the forecast's range.",
    ),
  ];
}
