// Rebuilds under way, and late data that is not examined yet.

import { get } from "../lib/api.js";
import { h, patch } from "../lib/dom.js";
import { count, label, percent, plural } from "../lib/format.js";
import { poll } from "../lib/live.js";
import { href } from "../lib/route.js";
import { empty, packLink, tag, time } from "./basics.js";

const LEVELS = { failed: "warning", running: "info", waiting: "plain", done: "good" };

export const unfinished = ({ waiting, running }) => waiting + running;

/** Pass `show` the rebuilds that match `query`, oftener while some are unfinished. Returns `poll`'s function. */
export function watchRebuilds(query, show, signal) {
  let busy = false;
  return poll({
    async load(round) {
      const page = await get("rebuilds", query, round);
      busy = unfinished(page.totals) > 0 && Boolean(query.pack ?? query.profile);
      return page;
    },
    show,
    everyS: () => (busy ? 1 : 5),
    signal,
  });
}

/**
 * How the rebuilds of `target`, `{ pack }` or `{ profile }`, stand. `onEnd` is called when some have ended.
 * Call `started` after asking for one: only then is a good ending announced. `latest` gives `null` until the
 * service has answered, and `undefined` if there has been no rebuild.
 */
export function rebuildNotice(target, onEnd, signal) {
  const element = h(".stack", { role: "status" });
  let [latest, asked, lastEnding] = [null, false, null];

  function show({ items, totals }) {
    latest = items[0];
    patch(element, latest && (target.pack ? ofPack(latest, asked) : ofProfile(target, totals, asked)));
    const ending = unfinished(totals) ? "" : JSON.stringify(totals);
    if (ending && lastEnding !== null && ending !== lastEnding) onEnd();
    lastEnding = ending;
  }

  const refresh = watchRebuilds({ ...target, limit: 1 }, show, signal);
  function started() {
    [asked, lastEnding] = [true, ""];
    refresh();
  }
  return { element, started, latest: () => latest };
}

function ofPack(rebuild, asked) {
  const { pack, state, late_samples, start, progress, cause } = rebuild;
  const late = late_samples > 0 && [
    `${plural(late_samples, "late sample")} ${late_samples === 1 ? "is" : "are"} stored but not examined yet`,
    start && [", so events since ", time(start), " may be missing"],
    ". ",
  ];
  if (state === "failed")
    return notice("warning", h("strong", "The rebuild failed. "), late, sentence(cause));
  if (state === "done") {
    if (!asked && !cause && !late) return null;
    const ran = `Rebuilt from ${plural(rebuild.samples, "sample")}: `;
    return notice("plain", ran, outcome(rebuild, { pack }), late, sentence(cause));
  }
  const doing = state === "running" ? "Rebuilding. " : "A rebuild is waiting. ";
  return notice("info", late || doing, sentence(cause), bar(progress));
}

function ofProfile(target, totals, asked) {
  const { done, failed, progress } = totals;
  const packs = plural(unfinished(totals) + done + failed, "pack");
  const failures = failed > 0 && [
    h("a", { href: href("service") }, `${plural(failed, "rebuild")} failed`),
    ". ",
  ];
  if (asked && unfinished(totals)) {
    return notice("info", `Rebuilding: ${count(done + failed)} of ${packs}. `, failures, bar(progress));
  }
  if (asked) {
    const ran = `Rebuilt ${plural(done, "pack")}: `;
    return notice(failed ? "warning" : "plain", ran, outcome(totals, target), failures);
  }
  const link = backlogLink(totals);
  return link && notice(failed ? "warning" : "info", link, unfinished(totals) > 0 && bar(progress));
}

function outcome({ added, superseded }, filters) {
  const all = href("events", { ...filters, start: "0", superseded: true });
  const old = superseded ? h("a", { href: all }, `${count(superseded)} superseded`) : "none superseded";
  return [`${plural(added, "event")} added, `, old, ". "];
}

/** What is outstanding, in a few words that lead to the list of it. */
export function backlogLink(totals) {
  const { late_packs, failed } = totals;
  const others = unfinished(totals) - late_packs;
  const parts = [
    late_packs > 0 && `Late data of ${plural(late_packs, "pack")} is not examined yet`,
    others > 0 && `${plural(others, "pack")} to rebuild`,
    failed > 0 && `${plural(failed, "rebuild")} failed`,
  ].filter(Boolean);
  return parts.length > 0 && h("a", { href: href("service") }, parts.join(" · "));
}

/** The first of the rebuilds, as the service orders them: trouble first. */
export function rebuildList({ items, next, totals }) {
  if (!items.length) return empty("No pack has had late data or a rebuild.");
  const row = (rebuild) =>
    h(
      "li",
      { "data-key": rebuild.pack },
      packLink(rebuild.pack),
      h("span", tag(LEVELS[rebuild.state], label(rebuild.state))),
      h(
        "p",
        rebuild.reason === "late_data" ? "For late data: " : "On request: ",
        rebuild.state === "done"
          ? outcome(rebuild, { pack: rebuild.pack })
          : [
              rebuild.late_samples > 0 && `${plural(rebuild.late_samples, "sample")} not examined, `,
              `${percent(rebuild.progress)} done. `,
            ],
        sentence(rebuild.cause),
      ),
    );
  const all = unfinished(totals) + totals.done + totals.failed;
  return [
    h("ol.timeline", items.map(row)),
    h("p.caption", "Each pack's latest", next && `, for ${count(items.length)} of ${count(all)} packs`, "."),
  ];
}

const notice = (level, ...content) => h("p.notice", { class: level }, content);

const bar = (share) => h("progress", { value: share, "aria-label": "Rebuild" });

const sentence = (text) => text && `${text[0].toUpperCase()}${text.slice(1).replace(/\.?$/, ".")} `;
