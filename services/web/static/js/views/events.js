// Searching and exporting past events.

import { download, get, getAll } from "../lib/api.js";
import { h, patch } from "../lib/dom.js";
import { KINDS, PROTECTIONS, count, label, plural } from "../lib/format.js";
import { follow, poll, soon } from "../lib/live.js";
import { rememberQuery } from "../lib/route.js";
import { empty, field, select, trouble } from "../parts/basics.js";
import { Pager } from "../parts/pager.js";
import { periodFields } from "../parts/period.js";
import { attempt } from "../parts/status.js";
import { timeline } from "../parts/timeline.js";

export function eventsView({ query, signal }) {
  const { pack, profile, kind, protection, cell, start = "-7d", end, superseded } = query;
  const filters = { pack, profile, kind, protection, cell, start, end, superseded };
  const [totals, news, profileField, list] = [
    h("p.totals.grow"),
    h("span", { role: "status" }),
    h(".contents"),
    h("section.card"),
  ];
  let [listening, unseen] = [null, 0];

  const refreshList = poll({
    load: (round) => get("events", { ...filters, ...pager.query }, round),
    show(page) {
      patch(
        list,
        page.items.length ? timeline(page.items, { showPack: true }) : empty("No event matches."),
        pager.controls(page),
      );
    },
    fail: (error) => error.status && patch(list, trouble(error)),
    everyS: Infinity,
    signal,
  });
  const pager = new Pager(50, refreshList);
  const refreshTotals = poll({
    load: (round) =>
      get("events/summary", { ...filters, by: "protection", kind: "trip", superseded: null }, round),
    show({ items, total }) {
      const parts = items.map(({ key, count: trips }) => `${label(key)}: ${count(trips)}`);
      const relevant = total > 0 && (!filters.kind || filters.kind === "trip");
      patch(
        totals,
        relevant && [h("strong", plural(total, "trip")), h("span.muted", ` · ${parts.join(" · ")}`)],
      );
    },
    fail: () => patch(totals),
    everyS: Infinity,
    signal,
  });
  poll({
    load: (round) => getAll("profiles", {}, round),
    show: (items) =>
      patch(
        profileField,
        menu(
          "Profile",
          "profile",
          items.map(({ name }) => [name, name]),
        ),
      ),
    everyS: Infinity,
    signal,
  });

  function change(changes = {}) {
    if (signal.aborted) return;
    rememberQuery(Object.assign(filters, changes));
    pager.rewind();
    refreshList();
    refreshTotals();
    listen();
  }

  // New events are counted rather than inserted, so that results hold still while they are read.
  function listen() {
    listening?.abort();
    listening = new AbortController();
    unseen = 0;
    patch(news);
    if (filters.end) return;
    const announce = soon(
      () =>
        patch(
          news,
          unseen > 0 &&
            h("button.primary", { onclick: () => change() }, `Show ${plural(unseen, "new event")}`),
        ),
      1000,
    );
    const onEvent = (event) => {
      if (event.amendment === "withdrawn") return; // it is not stored
      if (filters.cell && event.cell !== Number(filters.cell)) return;
      unseen += 1;
      announce();
    };
    const { pack, profile, kind, protection } = filters;
    follow({ pack, profile, kind, protection }, onEvent, AbortSignal.any([signal, listening.signal]));
  }

  const menu = (name, key, choices) =>
    field(
      name,
      select([["", "All"], ...choices], filters[key], (value) => change({ [key]: value })),
    );
  const input = (name, key, attributes) =>
    field(
      name,
      h("input", {
        value: filters[key],
        onchange: (event) => change({ [key]: event.target.value.trim() }),
        ...attributes,
      }),
    );

  listen();
  return [
    h(
      ".title-row",
      h("h1", "Events"),
      totals,
      news,
      h(
        "button",
        { onclick: () => attempt(() => download("events.csv", filters, "events.csv")) },
        "Export CSV",
      ),
    ),
    h(
      ".filters",
      input("Pack", "pack", { type: "search", placeholder: "Its whole name" }),
      profileField,
      menu("Kind", "kind", Object.entries(KINDS)),
      menu("Protection", "protection", Object.entries(PROTECTIONS)),
      input("Cell", "cell", { type: "number", min: 1, placeholder: "All" }),
      periodFields(filters, change),
      h(
        "label.check",
        h("input", {
          type: "checkbox",
          checked: superseded === "true",
          onchange: (event) => change({ superseded: event.target.checked || null }),
        }),
        "Superseded too",
      ),
    ),
    list,
  ];
}
