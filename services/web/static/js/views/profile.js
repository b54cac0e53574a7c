// One profile, and what its packs have taught each other.

import { get, getAll, profilePath, session } from "../lib/api.js";
import { h, patch } from "../lib/dom.js";
import {
  count,
  cycles,
  design,
  duration,
  label,
  percent,
  plural,
  reading,
  readingDigits,
} from "../lib/format.js";
import { poll } from "../lib/live.js";
import { href } from "../lib/route.js";
import { CHARGE, CYCLES } from "../parts/axes.js";
import { card, facts, figure, packLink, table, trouble, unknownFigure } from "../parts/basics.js";
import { Charts } from "../parts/charts.js";
import { healthPanel } from "../parts/life-chart.js";
import { rebuildForm } from "../parts/rebuild-form.js";
import { rebuildNotice } from "../parts/rebuilds.js";

const NOT_MEASURED = "Not known yet: no pack has cycled deep enough to show its cells.";

export function profileView({ id: name, signal }) {
  const [title, top, side, ageingNote] = [h(".stack"), h(".stack"), h(".side"), h("")];
  const rebuilds = rebuildNotice({ profile: name }, () => refresh(), signal);
  const form = rebuildForm({ profile: name }, rebuilds.started, signal);
  const ocv = new Charts("Open-circuit voltage", CHARGE, signal);
  const ageing = new Charts("Ageing", CYCLES, signal);
  const layout = h(
    ".pack",
    { hidden: true },
    h(
      ".stack",
      card("Open-circuit voltage, by state of charge", ocv.element),
      card("Ageing, by cycles", ageing.element, ageingNote),
    ),
    side,
  );

  const refresh = poll({
    load: (round) =>
      Promise.all([get(`${profilePath(name)}/learnt`, {}, round), getAll("profiles", {}, round)]),
    show([report, profiles]) {
      const profile = profiles.find((each) => each.name === name);
      layout.hidden = false;
      patch(title, titleRow(profile, form));
      patch(top, whyNothing(report, profile), keyFigures(report, profile));
      patch(
        side,
        card("Cells at 25 °C", cellSpread(report)),
        card("Heat", heat(report)),
        card("Forecast ranges", calibration(report)),
        card("Left out", leftOut(report)),
      );
      patch(ageingNote, report.ageing && h("p.caption", "The health of a pack with the median life."));
      ocv.draw(ocvScene(report));
      ageing.draw(ageingScene(report, profile));
    },
    fail: (error) => layout.hidden && patch(title, h("h1", name), trouble(error, "What was learnt")),
    everyS: 5,
    signal,
  });
  return [title, rebuilds.element, form.element, top, layout];
}

const titleRow = (profile, form) =>
  h(
    ".title-row",
    h("h1", profile.name),
    h("span.muted.grow", design(profile)),
    h("a", { href: href("", { profile: profile.name, sort: "soh" }) }, "See its packs"),
    session.role === "admin" && form.opener(),
  );

function whyNothing(report, profile) {
  if (report.packs) return null;
  return h(
    "p.notice.info",
    profile.capacity_ah
      ? "No pack is teaching yet. Each begins by itself, once it has measured its own cells."
      : "Its packs cannot teach each other without their rated capacity. Add capacity_ah to the profile.",
  );
}

function keyFigures({ packs, measured_packs, ageing }, { end_of_life }) {
  const end = end_of_life ? `${percent(end_of_life)} health` : "the end of life";
  const life = ({ packs, life_cycles: { p10, p50, p90 } }) =>
    figure(
      "Life",
      `${count(p50)} cycles`,
      `${count(p10)} to ${count(p90)} (80\u00a0% range) until ${end}, from ${plural(packs, "pack")}`,
    );
  return h(
    "dl.key-figures.card",
    figure("Learnt from", plural(packs, "pack"), "A new pack starts from what these have shown"),
    figure("Cells measured in", plural(measured_packs, "pack"), "Those that have cycled deep enough"),
    ageing ? life(ageing) : unknownFigure("Life", `No pack has gone from new to near ${end}.`),
  );
}

function cellSpread({ capacity_ah, resistance_mohm, measured_packs }) {
  if (!capacity_ah) return h("p.muted", NOT_MEASURED);
  const shown = measured_packs > 1 ? { p10: "Low", p50: "Median", p90: "High" } : { p50: "One pack" };
  const row = (name, spread) => [
    name,
    ...Object.keys(shown).map((key) => reading(spread[key], readingDigits(spread.p50))),
  ];
  return [
    table(
      ["", ...Object.values(shown)],
      [row("Capacity, Ah", capacity_ah), row("Resistance, mΩ", resistance_mohm)],
    ),
    h(
      "p.caption",
      "Capacity is that of a pack's weakest cell.",
      measured_packs > 1 && " A tenth of the packs are under Low, and a tenth over High.",
    ),
  ];
}

function heat({ heat_capacity_j_per_k, cooling_s }) {
  if (cooling_s == null) {
    return h(
      "p.muted",
      "Not known yet: it takes a measured pack whose probe has followed it warming and cooling.",
    );
  }
  return facts([
    ["Heat capacity of a cell", reading(heat_capacity_j_per_k, 0, "J/K")],
    ["Cooling time constant", duration(cooling_s)],
  ]);
}

function calibration({ interval_scale }) {
  const scales = Object.entries(interval_scale);
  if (!scales.length) return h("p.muted", "Not calibrated yet: too few forecasts have met their outcome.");
  return [
    facts(scales.map(([outcome, scale]) => [label(outcome), `×\u00a0${reading(scale, 2)}`])),
    h("p.caption", "The model's ranges are stretched by this, so that 80\u00a0% of outcomes fall in them."),
  ];
}

function leftOut({ left_out }) {
  const reasons = Object.entries(left_out);
  if (!reasons.length) return h("p.muted", "No pack has been left out.");
  const row = ([pack, reason]) =>
    h("li", { "data-key": pack }, packLink(pack), h("p", `${reason[0].toUpperCase()}${reason.slice(1)}.`));
  return [
    h("ul.left-out", reasons.map(row)),
    h(
      "p.caption",
      "A pack that is unlike the rest does not teach. It may be faulty, or under the wrong profile.",
    ),
  ];
}

const ocvScene = ({ ocv }) => ({
  points: (ocv ?? []).map(([soc, volts]) => ({ x: soc * 100, volts })),
  start: -2,
  end: 102,
  panels: [
    {
      name: "Open-circuit voltage",
      lines: [{ name: "At rest", colour: "line-1", read: (point) => point.volts }],
      unit: "V",
      digits: 3,
      leastSpan: 0.5,
      height: 230,
    },
  ],
  caption: ({ x }) => `${reading(x, 0, "%")} charge`,
  whenEmpty: NOT_MEASURED,
});

function ageingScene({ ageing }, profile) {
  const points = (ageing?.soh ?? []).map(([x, soh]) => ({ x, soh }));
  return {
    points,
    start: 0,
    end: points.at(-1)?.x,
    panels: [{ ...healthPanel(profile.end_of_life), height: 230 }],
    caption: ({ x }) => `${cycles(x)} cycles`,
    whenEmpty: "Not known yet: it takes a pack that was seen from new, and has lived most of its life.",
  };
}
