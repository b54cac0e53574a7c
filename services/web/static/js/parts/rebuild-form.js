// The card in which an admin asks for a rebuild, or first tries something in a dry run.

import { ApiError, packPath, profilePath, request, send } from "../lib/api.js";
import { h, patch } from "../lib/dom.js";
import { count, date, label, plural, seconds } from "../lib/format.js";
import { field, heading, select, table, trouble } from "./basics.js";
import { PERIODS } from "./period.js";
import { attempt } from "./status.js";

const WHAT_THEY_DO =
  "A rebuild examines stored samples again under the present profile. It supersedes the events that no " +
  "longer follow from them, and corrects the life record. A dry run changes nothing.";

/** `target` is `{ pack }` or `{ profile }`. Returns the card, which is hidden until `open` is called. */
export function rebuildForm(target, onStarted, signal) {
  const path = target.pack ? packPath(target.pack) : profilePath(target.profile);
  const [lead, result] = [h(""), h(".dry-run", { role: "status" })];
  let running = new AbortController();

  const period = select(PERIODS, "0", forget);
  const part = h("input", { placeholder: "As it is", spellcheck: "false" });
  const sense = h("input", { type: "number", min: 0, step: "any", placeholder: "As it is" });
  const keys = h("input", {
    placeholder: "uv_v=2.8, …",
    pattern: String.raw`(\s*\w+\s*=[^,=]+(,|$))*\s*`,
    title: "Keys and values, such as uv_v=2.8, c_doct1_uf=0.22",
    autocapitalize: "none",
    spellcheck: "false",
  });
  const rebuildButton = h("button.primary", { type: "button", onclick: rebuild }, "Rebuild");
  const start = () => (period.value === "0" ? null : period.value);
  const isTrial = () => [part, sense, keys].some((input) => input.value.trim());

  function forget() {
    running.abort();
    patch(result);
    rebuildButton.disabled = isTrial();
    rebuildButton.title = isTrial() ? "A rebuild goes by the present profile, not by what is tried here" : "";
  }

  async function dryRun(event) {
    event.preventDefault();
    running.abort();
    running = new AbortController();
    const own = AbortSignal.any([signal, running.signal]);
    const changes = isTrial() ? { protector: protectorKeys(part.value, sense.value, keys.value) } : {};
    patch(result, h("p.muted", "Running the stored samples…"));
    try {
      const body = { start: start(), changes };
      const response = await request(`${path}/dry-run`, { method: "POST", body, signal: own });
      patch(result, report(await response.json(), isTrial()));
    } catch (error) {
      if (own.aborted) return;
      if (!(error instanceof ApiError)) throw error;
      patch(result, trouble(error, "The dry run"));
    }
  }

  function rebuild() {
    attempt(async () => {
      const queued = await (await send("POST", `${path}/rebuild`, { start: start() })).json();
      if (queued.packs === 0) throw new ApiError(404, "No pack is under this profile.");
      close();
      onStarted();
    });
  }

  /** `why` makes it an offer, which leaves the focus where it is. */
  function open(why) {
    patch(lead, why && h("p.notice.info", why));
    form.reset();
    forget();
    element.hidden = false;
    if (!why) period.focus();
  }

  function close() {
    running.abort();
    element.hidden = true;
  }

  const form = h(
    "form.filters",
    { onsubmit: dryRun, oninput: forget },
    field("Period", period),
    field("Try a protector", part),
    field("Sense resistor, mΩ", sense),
    field("Its other keys", keys),
    h(".actions", h("button", "Dry run"), rebuildButton),
  );
  const title = target.pack ? "Rebuild or dry run" : "Rebuild or dry run, for all its packs";
  const element = h(
    "section.card.rebuild",
    { hidden: true, "aria-label": title },
    heading(title, h("button.quiet", { onclick: close }, "Close")),
    lead,
    h("p.muted", WHAT_THEY_DO),
    form,
    result,
  );
  return { element, open, opener: () => h("button", { onclick: () => open() }, "Rebuild…") };
}

function protectorKeys(part, senseMohm, others) {
  const pairs = others.split(",").map((pair) => pair.split("=").map((piece) => piece.trim()));
  const given = [...pairs, ["part", part.trim()], ["sense_mohm", senseMohm]].filter(([, value]) => value);
  return Object.fromEntries(given.map(([key, value]) => [key, isFinite(value) ? Number(value) : value]));
}

function report({ answer, trips, protections, caveats, samples, packs, first_ts, last_ts }, isTrial) {
  const row = (each) => [
    label(each.protection),
    count(each.recorded),
    count(each.present),
    ...(isTrial ? [range(each)] : []),
  ];
  const preview = `A rebuild would find ${plural(trips.present, "trip")}, against ${count(trips.recorded)} recorded.`;
  const doubts = protections.flatMap((each) =>
    each.cannot_tell.map((why) => `${label(each.protection)}: ${why}`),
  );
  const days = samples > 0 && [...new Set([first_ts, last_ts].map((iso) => date(seconds(iso))))];
  return [
    h("p", h("strong", isTrial || !samples ? answer : preview)),
    protections.length > 0 &&
      table(["Trips", "Recorded", "Present profile", ...(isTrial ? ["Tried"] : [])], protections.map(row)),
    [...doubts, ...caveats].map((text) => h("p", text)),
    days &&
      h(
        "p.caption",
        `From ${plural(samples, "sample")}`,
        packs > 1 && ` of ${plural(packs, "pack")}`,
        `, ${days.join(" to ")}.`,
      ),
  ];
}

function range({ at_least, at_most }) {
  if (at_most == null) return `${count(at_least)} or more`;
  return at_least === at_most ? count(at_least) : `${count(at_least)} to ${count(at_most)}`;
}
