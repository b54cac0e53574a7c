// Every pack, with those that need attention first. The service searches, sorts and pages.

import { get, getAll, now } from "../lib/api.js";
import { h, patch } from "../lib/dom.js";
import { UNKNOWN, count, duration, flow, label, percent, reading, seconds } from "../lib/format.js";
import { poll, soon } from "../lib/live.js";
import { packHref, profileHref, rememberQuery } from "../lib/route.js";
import {
  age,
  conditionTags,
  empty,
  field,
  packLink,
  profileLink,
  select,
  tag,
  trouble,
} from "../parts/basics.js";
import { Pager } from "../parts/pager.js";
import { backlogLink, watchRebuilds } from "../parts/rebuilds.js";
import { welcome } from "./welcome.js";

const TILES = [
  { status: "", name: "Packs", total: "packs", level: "plain" },
  { status: "attention", name: "Need attention", level: "warning" },
  { status: "tripped", name: "Tripped", level: "critical" },
  { status: "offline", name: "Offline", level: "warning" },
  { status: "balancing", name: "Balancing", level: "info" },
];

// `sort` is the order that a first click gives: the worst first.
const COLUMNS = [
  {
    name: "Pack",
    sort: "pack",
    order: "Name",
    cell: (pack) => [packLink(pack.pack), pack.profile && profileLink(pack.profile, { class: "muted" })],
  },
  { name: "Status", sort: "attention", order: "Attention first", cell: statusTags },
  {
    name: "Charge",
    sort: "soc",
    order: "Least charge",
    cell: ({ soc }) => [soc != null && gauge(soc), percent(soc)],
  },
  { name: "Current", sort: "current", order: "Heaviest load", cell: (pack) => reading(pack.current, 2, "A") },
  {
    name: "Spread",
    sort: "-spread_mv",
    order: "Widest spread",
    cell: (pack) => reading(pack.spread_mv, 0, "mV"),
  },
  { name: "Health", sort: "soh", order: "Worst health", cell: (pack) => percent(pack.soh) },
  { name: "Next trip", sort: "next_trip_ts", order: "Next to trip", cell: nextTrip },
  { name: "Last sample", sort: "ts", order: "Longest silent", cell: (pack) => age(pack.ts) },
];

const reversed = (sort) => (sort.startsWith("-") ? sort.slice(1) : `-${sort}`);

export function fleetView({ query: { q, status, profile, sort }, watchOverview, signal }) {
  const filters = { q, status, profile, sort };
  let [overview, profiles] = [null, []];
  const [tiles, menus, list, firstSteps] = [h(".tiles"), h(".contents"), h("section.card.flush"), h("")];
  const [learnt, backlog] = [h(".contents"), h(".contents")];

  const refresh = poll({
    load: (round) => get("packs", { ...filters, sort: filters.sort || "attention", ...pager.query }, round),
    show: drawList,
    fail: (error) => error.status && patch(list, trouble(error, "Live state")),
    everyS: 2,
    signal,
  });
  const pager = new Pager(50, refresh);
  poll({
    load: (round) => getAll("profiles", {}, round),
    show(items) {
      profiles = items.map(({ name }) => [name, name]);
      drawControls();
    },
    everyS: Infinity,
    signal,
  });

  poll({
    load: async (round) => (overview.packs ? null : get("sources", { limit: 1000 }, round)),
    show: (sources) => sources && patch(firstSteps, welcome(overview.publish_url, sources.items)),
    everyS: 10,
    signal,
  });

  watchRebuilds({ limit: 1 }, ({ totals }) => patch(backlog, backlogLink(totals)), signal);

  function change(changes) {
    if (signal.aborted) return;
    rememberQuery(Object.assign(filters, changes));
    pager.rewind();
    refresh();
    drawControls();
  }

  function drawControls() {
    const asleep = (status) => (status === "offline" ? overview.sleeping : 0);
    const tile = ({ status, name, total = status, level }) =>
      h(
        "button.card",
        {
          class: overview[total] > asleep(status) ? level : "plain",
          "aria-pressed": String(status === (filters.status ?? "")),
          onclick: () => change({ status }),
        },
        h("strong", count(overview[total])),
        h("span", asleep(status) > 0 ? offlineName(overview) : name),
      );
    patch(tiles, TILES.map(tile));
    const orders = COLUMNS.flatMap(({ sort, order }) => [
      [sort, order],
      filters.sort === reversed(sort) && [filters.sort, `${order}, reversed`],
    ]);
    patch(
      menus,
      field(
        "Profile",
        select([["", "All"], ...profiles], filters.profile, (profile) => change({ profile }), {
          "data-key": profiles.length,
        }),
      ),
      field(
        "Sort",
        select(orders.filter(Boolean), filters.sort || "attention", (sort) => change({ sort })),
      ),
    );
    menus.lastChild.control.value = filters.sort || "attention";
    patch(
      learnt,
      filters.profile && h("a", { href: profileHref(filters.profile) }, "What these packs have learnt"),
    );
  }

  function drawList(page) {
    const sort = filters.sort || "attention";
    const header = (column) => {
      const active = [column.sort, reversed(column.sort)].includes(sort);
      const onclick = () => change({ sort: sort === column.sort ? reversed(sort) : column.sort });
      return h(
        "th",
        { "aria-sort": active && (sort.startsWith("-") ? "descending" : "ascending") },
        h("button", { onclick }, column.name),
      );
    };
    const table = h(
      "table.fleet",
      { "data-sort": sort },
      h("thead", h("tr", COLUMNS.map(header))),
      h("tbody", page.items.map(row)),
    );
    patch(list, page.items.length ? table : empty("No pack matches."), pager.controls(page));
  }

  const search = h("input", {
    type: "search",
    placeholder: "Part of a pack's name",
    value: q,
    oninput: soon(() => change({ q: search.value.trim() }), 150),
  });
  const fleet = h(
    ".stack",
    h("h1.unseen", "Fleet"),
    tiles,
    h(".filters", field("Search", search), menus, learnt, backlog),
    list,
  );
  watchOverview((answer) => {
    overview = answer;
    fleet.hidden = !overview.packs;
    firstSteps.hidden = !fleet.hidden;
    drawControls();
  });
  return [fleet, firstSteps];
}

const offlineName = ({ offline, sleeping }) =>
  sleeping === offline ? "Asleep" : `Offline, ${count(sleeping)} asleep`;

function row(pack) {
  const onclick = (event) => {
    if (!event.target.closest("a") && getSelection().isCollapsed) location.hash = packHref(pack.pack);
  };
  const cells = COLUMNS.map(({ name, cell }) => h("td", { "data-name": name }, cell(pack)));
  return h("tr", { "data-key": pack.pack, class: pack.attention, onclick }, cells);
}

function statusTags(pack) {
  const { online, tripped, alerts, balancing, current } = pack;
  // These two rules would only repeat the tags before them.
  const worthShowing = ({ rule }) => rule !== "offline" && !(rule === "trip" && tripped.length);
  const byRule = new Map(alerts.filter(worthShowing).map(({ rule, severity }) => [rule, severity]));
  const tags = [
    ...conditionTags(pack, tripped),
    ...[...byRule].map(([rule, severity]) => tag(severity, label(rule))),
    online && balancing && tag("info", "Balancing"),
  ].filter(Boolean);
  return tags.length ? tags : h("span.muted", flow(current) ?? "Online");
}

function gauge(share) {
  return h("span.gauge", { class: share < 0.15 ? "warning" : "info", style: `--share: ${share.toFixed(2)}` });
}

function nextTrip({ online, next_trip_ts }) {
  if (!online || !next_trip_ts) return UNKNOWN;
  const leftS = seconds(next_trip_ts) - now();
  return leftS < 1 ? "due now" : `in ${duration(leftS)}`;
}
