// One pack: its readings, cells, chips, forecast, life, alerts and events.

import { get, getAll, now, packPath, send, session } from "../lib/api.js";
import { h, patch } from "../lib/dom.js";
import { flow, percent, reading } from "../lib/format.js";
import { follow, poll, soon } from "../lib/live.js";
import { href } from "../lib/route.js";
import { highest } from "../lib/statistics.js";
import { alertList } from "../parts/alert-list.js";
import {
  age,
  card,
  conditionTags,
  empty,
  heading,
  profileLink,
  select,
  tag,
  trouble,
} from "../parts/basics.js";
import { cellBars } from "../parts/cells.js";
import { chipStates, limitTable } from "../parts/chips.js";
import { forecastList } from "../parts/forecast.js";
import { historyCard } from "../parts/history.js";
import { lifeCard } from "../parts/life.js";
import { rebuildForm } from "../parts/rebuild-form.js";
import { rebuildNotice } from "../parts/rebuilds.js";
import { attempt } from "../parts/status.js";
import { merged, timeline } from "../parts/timeline.js";

const SHOWN_EVENTS = 15;
const STORING_S = 30; // after which a streamed event that the history lacks is taken to be superseded

export function packView({ id: pack, signal }) {
  let [state, history, life, profiles] = [null, null, null, []];
  let [stored, streamed, events, eventsError] = [[], [], [], null];
  let hasOffered = false;
  const [title, summary, alerts, side, eventsCard] = [
    h(".stack"),
    h(""),
    h(""),
    h(".side"),
    h("section.card.events"),
  ];
  const layout = h(".pack", { hidden: true }, side, eventsCard);

  const refreshState = poll({
    load: (round) => get(packPath(pack), {}, round),
    show(answer) {
      state = answer;
      draw();
    },
    fail(error) {
      if (state) return;
      const search = h(
        "p",
        h("a", { href: href("events", { pack, start: "0" }) }, "Search its stored events"),
      );
      patch(title, h("h1", pack), trouble(error, "Live state"), error.status === 404 && search);
    },
    everyS: 1.5,
    signal,
  });
  const refreshAlerts = poll({
    load: (round) => get("alerts", { pack, status: "open" }, round),
    show: ({ items }) =>
      patch(alerts, items.length > 0 && alertList(items, { onChange: refreshAlerts, showPack: false })),
    everyS: 5,
    signal,
  });
  const refreshEvents = poll({
    load: (round) => get("events", { pack, limit: SHOWN_EVENTS }, round),
    show({ items }) {
      const mayBeOnItsWay = ({ event, heardTs }) =>
        now() - heardTs < STORING_S || !(event.ts <= items[0]?.ts);
      [stored, streamed, eventsError] = [items, streamed.filter(mayBeOnItsWay), null];
      drawEvents();
    },
    fail(error) {
      eventsError = error;
      drawEvents();
    },
    everyS: 15,
    signal,
  });
  poll({
    load: (round) => getAll("profiles", {}, round),
    show(items) {
      profiles = items;
      if (state) draw();
    },
    everyS: Infinity,
    signal,
  });

  const catchUp = soon(() => {
    refreshState();
    refreshAlerts();
  }, 1000);
  const onEvent = (event) => {
    if (event.amendment !== "withdrawn")
      streamed = [{ event, heardTs: now() }, ...streamed].slice(0, SHOWN_EVENTS);
    drawEvents();
    catchUp();
  };
  follow({ pack }, onEvent, signal);

  const rebuilds = rebuildNotice({ pack }, onRebuilt, signal);
  const form = rebuildForm({ pack }, rebuilds.started, signal);

  function onRebuilt() {
    streamed = [];
    for (const refresh of [refreshState, refreshAlerts, refreshEvents, life?.reload]) refresh?.();
  }

  function offerRebuild() {
    hasOffered = true;
    form.open("The pack's profile has changed. Its past events and its life record follow from the old one.");
  }

  /** Whether stored events are of another profile, as after a change that was made elsewhere. */
  function isOutdated() {
    const latest = rebuilds.latest();
    if (latest === null || (latest?.reason === "request" && latest.profile === state.profile)) return false;
    return stored.some(({ profile = null }) => profile !== state.profile);
  }

  function onAssigned() {
    offerRebuild();
    refreshState();
  }

  function drawEvents() {
    events = merged(
      streamed.map(({ event }) => event),
      stored,
    ).slice(0, SHOWN_EVENTS);
    patch(
      eventsCard,
      heading("Events", h("a", { href: href("events", { pack, start: "0" }) }, "See all")),
      trouble(eventsError),
      events.length ? timeline(events) : !eventsError && empty("Nothing has happened to this pack yet."),
    );
  }

  function draw() {
    if (!history) {
      [history, life] = [historyCard(state, signal), lifeCard(pack, signal)];
      side.after(history.element, life.element);
      layout.hidden = false;
    }
    const limits = limitTable(state);
    patch(title, titleRow(state, profiles, onAssigned, form));
    patch(summary, readings(state));
    if (session.role === "admin" && !hasOffered && isOutdated()) offerRebuild();
    patch(
      side,
      card("Forecast", forecastList(state)),
      card("Cells", cellBars(state)),
      card("Chips", chipStates(state)),
      limits && card("Limits", limits),
    );
    history.update(state, events);
    life.update(
      state,
      profiles.find(({ name }) => name === state.profile),
    );
  }

  return [title, rebuilds.element, form.element, summary, alerts, layout];
}

function titleRow(state, profiles, onAssigned, form) {
  const tripped = [state.protector, state.charger].flatMap((chip) => chip?.tripped ?? []);
  const activity = state.online && flow(state.current);
  const assign = (profile) =>
    attempt(
      () => send("PUT", `${packPath(state.pack)}/profile`, { profile: profile || null }).then(onAssigned),
      "Profile set",
    );
  const choices = [
    ["", state.profile ? "By name pattern" : "None"],
    ...profiles.map(({ name }) => [name, name]),
  ];
  const editable = session.role === "admin" && profiles.length > 0;
  return h(
    ".title-row",
    h("h1", state.pack),
    conditionTags(state, tripped),
    activity && tag("plain", activity),
    h("span.muted.grow", "Last sample ", age(state.ts)),
    editable
      ? profileForm(choices, state.profile, assign)
      : h("span.muted", state.profile ? ["Profile ", profileLink(state.profile)] : "No profile"),
    session.role === "admin" && form.opener(),
  );
}

/** A change of profile makes the twin forget what it has learnt, so choosing one is not yet applying it. */
function profileForm(choices, current, assign) {
  const onsubmit = (event) => {
    event.preventDefault();
    assign(event.target.elements.profile.value);
    event.target.reset();
  };
  return h(
    "form.profile",
    { onsubmit, "data-key": current },
    h(
      "label.muted",
      "Profile",
      select(choices, current, () => {}, { name: "profile" }),
    ),
    h("button", "Apply"),
  );
}

function readings({ cells, current, temps, spread_mv, soc, soh }) {
  const totalV = cells.includes(null) ? null : cells.reduce((sum, volts) => sum + volts, 0);
  const values = {
    Charge: percent(soc),
    Voltage: reading(totalV, 2, "V"),
    Current: reading(current, 2, "A"),
    "Cell spread": reading(spread_mv, 0, "mV"),
    Temperature: reading(highest(temps), 1, "°C"),
    Health: soh == null ? h("span.unknown", "Not known") : percent(soh),
  };
  return h(
    "dl.readings.card",
    Object.entries(values).map(([name, value]) => h("", h("dt", name), h("dd", value))),
  );
}
