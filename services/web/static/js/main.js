// Signs in, watches the service's health, and shows the view that the address names.

import { get, session } from "./lib/api.js";
import { h } from "./lib/dom.js";
import { poll } from "./lib/live.js";
import { currentRoute } from "./lib/route.js";
import { showServiceDown, showServiceUp } from "./parts/status.js";
import { alertsView } from "./views/alerts.js";
import { eventView } from "./views/event.js";
import { eventsView } from "./views/events.js";
import { fleetView } from "./views/fleet.js";
import { packView } from "./views/pack.js";
import { profileView } from "./views/profile.js";
import { profilesView } from "./views/profiles.js";
import { serviceView } from "./views/service.js";
import { signInView } from "./views/sign-in.js";

const main = document.querySelector("main");
const signOutButton = document.getElementById("sign-out");

let signedIn = new AbortController();
let visit = new AbortController();
let overview = null; // the latest answer from /fleet
let overviewWatcher = null;

function start() {
  signedIn = new AbortController();
  poll({
    async load(signal) {
      session.role ??= (await get("access", {}, signal)).role;
      return get("fleet", {}, signal);
    },
    show(fleet) {
      const first = !overview;
      overview = fleet;
      showServiceUp(fleet);
      if (first) showView();
      else overviewWatcher?.(fleet);
    },
    fail: showServiceDown,
    everyS: 3,
    signal: signedIn.signal,
  });
}

function signOut() {
  for (const controller of [signedIn, visit]) controller.abort();
  session.end();
  overview = null;
  showServiceUp(null);
  present(null, "Sign in", signInView(start));
  main.querySelector("input").focus();
}

function showView() {
  if (!overview) return;
  visit.abort();
  visit = new AbortController();
  overviewWatcher = null;
  const { view, id, query } = currentRoute();
  const [section, title, build] = chooseView(view, id);
  const watchOverview = (watcher) => (overviewWatcher = watcher)(overview);
  present(section, title, build({ id, query, watchOverview, signal: visit.signal }));
}

function chooseView(view, id) {
  if (view === "packs" && id) return ["fleet", id, packView];
  if (view === "events") return id ? ["events", "Event", eventView] : ["events", "Events", eventsView];
  if (view === "alerts") return ["alerts", "Alerts", alertsView];
  if (view === "profiles") return id ? ["profiles", id, profileView] : ["profiles", "Profiles", profilesView];
  if (view === "service") return ["service", "Service", serviceView];
  return ["fleet", "Fleet", fleetView];
}

function present(section, title, content) {
  document.title = `${title} · packtwin`;
  document.querySelector("nav").hidden = !section;
  signOutButton.hidden = !session.token;
  for (const link of document.querySelectorAll("nav a")) {
    link.ariaCurrent = link.dataset.section === section ? "page" : null;
  }
  main.replaceChildren(h(".view", content));
  main.focus({ preventScroll: true });
  scrollTo(0, 0);
}

addEventListener("hashchange", showView);
addEventListener("signedout", () => signedIn.signal.aborted || signOut());
signOutButton.addEventListener("click", signOut);
addEventListener("keydown", (event) => {
  const search = main.querySelector("input[type=search]");
  if (event.key !== "/" || !search || event.target.matches("input, select")) return;
  event.preventDefault();
  search.focus();
});
start();
