// Small pieces that several views share.

import { h } from "../lib/dom.js";
import { ago, label, moment, seconds } from "../lib/format.js";
import { packHref, profileHref } from "../lib/route.js";

export const tag = (level, text) => h("span.tag", { class: level }, text);

/** Why a pack gives no power or no news. Run flat and put away, it is in no trouble. */
export function conditionTags({ online, sleeping, alerts }, tripped) {
  const isRoutine = sleeping && alerts.some(({ rule, severity }) => rule === "trip" && severity === "info");
  const name = (protection) => (protection === "unknown" ? "Tripped, cause unknown" : label(protection));
  return [
    !online && (sleeping ? tag("plain", "Asleep") : tag("warning", "Offline")),
    ...tripped.map((protection) => tag(isRoutine ? "info" : "critical", name(protection))),
  ];
}

export const packLink = (pack) => h("a.name", { href: packHref(pack) }, pack);

export const profileLink = (profile, attributes = {}) =>
  h(
    "a",
    { href: profileHref(profile), title: "What this profile's packs have learnt", ...attributes },
    profile,
  );

export const time = (iso) => h("time", { datetime: iso, title: iso }, moment(seconds(iso)));

export const age = (iso) => h("time", { datetime: iso, title: moment(seconds(iso)) }, ago(iso));

export const empty = (...text) => h("p.empty", text);

export const heading = (title, ...tools) => h(".heading", h("h2", title), tools);

export const card = (title, ...content) => h("section.card", heading(title), content);

/** Terms and their values, leaving out rows that are absent. */
export const facts = (rows) =>
  h(
    "dl.facts",
    rows.filter(Boolean).map(([term, value]) => h("", h("dt", term), h("dd", value))),
  );

/** One of the entries in a `dl.key-figures`. */
export const figure = (name, value, remark, level) =>
  h("", h("dt", name), h("dd.value", { class: level }, value), h("dd.remark", remark));

export const unknownFigure = (name, why) => figure(name, "Not known yet", why, "unknown");

/** The first column is text; the others are figures. */
export function table(names, rows) {
  const row = (tag, values) =>
    h(
      "tr",
      values.map((value, index) => h(tag, { class: index > 0 && "number" }, value)),
    );
  return h(
    "table.compact",
    h("thead", row("th", names)),
    h(
      "tbody",
      rows.map((values) => row("td", values)),
    ),
  );
}

/** Why a request failed. When the whole service is down, the banner says so instead. */
export function trouble(error, subject = "History") {
  if (!error?.status) return null;
  return h(
    "p.notice.warning",
    error.status === 503 && h("strong", `${subject} is unavailable: `),
    error.message,
  );
}

export const field = (name, control) => h("label.field", h("span", name), control);

/** A drop-down of `[value, text]` choices. A value from elsewhere, such as a link, is offered too. */
export function select(choices, chosen, onChoose, attributes = {}) {
  const offered = choices.some(([value]) => value === (chosen ?? ""))
    ? choices
    : [...choices, [chosen, chosen]];
  return h(
    "select",
    { ...attributes, onchange: (event) => onChoose(event.target.value, event.target) },
    offered.map(([value, text]) => h("option", { value, selected: value === (chosen ?? "") }, text)),
  );
}

/** A row of `[value, text]` buttons, of which one is pressed. */
export function switcher(name, choices, chosen, onChoose) {
  const button = ([value, text]) =>
    h("button", { "aria-pressed": String(value === chosen), onclick: () => onChoose(value) }, text);
  return h(".switcher", { role: "group", "aria-label": name }, choices.map(button));
}
