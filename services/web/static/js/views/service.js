// The service itself: what it reads, what it has rejected or is yet to examine, and how good its forecasts have been.

import { get } from "../lib/api.js";
import { h, patch } from "../lib/dom.js";
import { count, label, percent } from "../lib/format.js";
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
    show: ({ items }) =>
      patch(sources, card("Sources", sourceTable(items)), card("Recently rejected", rejects(items))),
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
  const rows = sources.map(({ topic, format, samples, rejected }) => [
    h("code", topic),
    format,
    count(samples),
    count(rejected),
  ]);
  return [
    table(["Topic", "Format", "Samples", "Rejected"], rows),
    h("p.caption", "Counted since the service started."),
  ];
}

function rejects(sources) {
  const newestFirst = sources
    .flatMap((source) => source.recent_rejects)
    .sort((a, b) => (a.ts < b.ts) - (a.ts > b.ts));
  if (!newestFirst.length) return empty("No message has been rejected.");
  return h(
    "ol.timeline.rejects",
    newestFirst.map(({ ts, topic, reason }) => h("li", time(ts), h("code", topic), h("p", reason))),
  );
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
