// The pack view's Life card: health and cycles, their course over the days of use, the cells, and the
// pack's treatment.

import { h, patch } from "../lib/dom.js";
import { cycles, date, duration, percent, reading, seconds } from "../lib/format.js";
import { profileHref } from "../lib/route.js";
import { facts, figure, heading, unknownFigure } from "./basics.js";
import { cellLives } from "./life-cells.js";
import { lifeChart } from "./life-chart.js";

/** Returns the card, and a function to call with each new state and the pack's profile, if that is known. */
export function lifeCard(pack, signal) {
  let [state, profile, showsAllCells] = [null, null, false];
  const [top, details, chart] = [h(""), h(".life-details"), lifeChart(pack, signal)];

  function toggleCells() {
    showsAllCells = !showsAllCells;
    update(state, profile);
  }

  function update(newState, newProfile) {
    [state, profile] = [newState, newProfile];
    const { life } = state;
    const fleetLink =
      state.profile && h("a", { href: profileHref(state.profile) }, "What its fleet has learnt");
    patch(
      top,
      heading("Life", fleetLink),
      life
        ? h("dl.key-figures", health(state, profile), cyclesDone(life), cyclesLeft(state, profile))
        : h("p.muted", whyNoLife(state, profile)),
    );
    patch(
      details,
      life && [
        h("section", h("h3", "Cells at 25 °C"), cellLives(state, profile, showsAllCells, toggleCells)),
        h("section", h("h3", "Treatment"), treatment(state)),
      ],
    );
    chart.update(state, profile);
  }

  const element = h("section.card.life", { "aria-label": "Life" }, top, chart.element, details);
  return { element, update, reload: chart.reload };
}

function whyNoLife(state, profile) {
  if (!state.profile) return "Health and cycles need a profile that gives the pack's rated capacity.";
  if (profile && !profile.capacity_ah) {
    return "Health and cycles need the rated capacity. Add capacity_ah to the pack's profile.";
  }
  return state.current == null
    ? "Health and cycles are counted from the current, which this pack does not report."
    : "Health and cycles are counted from the current and the cells' voltages. No sample has had usable readings of both.";
}

function health({ soh, life }, profile) {
  if (soh == null) {
    return unknownFigure(
      "Health",
      "It takes a deep charge or discharge, or several partial ones with rests.",
    );
  }
  const rating = profile?.capacity_ah ? `its rated ${profile.capacity_ah}\u00a0Ah` : "its rating";
  const remark = `Of ${rating}${life.cells.length > 1 ? ", in the weakest cell" : ""}`;
  return figure("Health", percent(soh), remark, soh < profile?.end_of_life && "critical");
}

const cyclesDone = (life) =>
  figure("Cycles", cycles(life.cycles), `Rated capacities used since ${date(seconds(life.since))}`);

function cyclesLeft({ soh, life: { cycles_left: left } }, profile) {
  const name = "Cycles left";
  const end = profile?.end_of_life ? `${percent(profile.end_of_life)} health` : "its end of life";
  if (!left) return unknownFigure(name, whyNoCyclesLeft(soh, profile));
  if (left.p90 === 0) return figure(name, "None", `It has reached ${end}`, "critical");
  const [fewest, most] = [Math.floor(left.p10), Math.ceil(left.p90)].map((whole) => cycles(whole, 0));
  const likeliest = left.p50 < 1 ? "Under 1" : cycles(left.p50, 0);
  return figure(name, likeliest, `${fewest} to ${most} (80\u00a0% range), until ${end}`);
}

function whyNoCyclesLeft(soh, profile) {
  if (soh == null) return "Its health must be known first.";
  return soh < profile?.end_of_life
    ? `Its health is under ${percent(profile.end_of_life)} now. More use will show if it stays there.`
    : "It shows no clear fade so far, and has learnt no length of life from its fleet.";
}

function treatment({ life: { treatment } }) {
  const { depth_of_discharge: depth, peak_discharge_a: peakA, hottest_c: hottestC } = treatment;
  const absent = (why) => h("span.muted", why);
  const spent = (totalS) => (totalS ? duration(totalS) : "Never");
  const probed = (text) => (hottestC == null ? absent("No probe") : text);
  const charge = (ah) => reading(ah, ah < 10 ? 2 : ah < 100 ? 1 : 0, "Ah");
  return facts([
    ["Hot, over 45\u00a0°C", probed(spent(treatment.hot_s))],
    ["Flat, under 10\u00a0% charge", spent(treatment.flat_s)],
    ["Charged under 5\u00a0°C", probed(spent(treatment.cold_charging_s))],
    ["Hottest", probed(reading(hottestC, 1, "°C"))],
    ["Peak load", peakA ? reading(peakA, 2, "A") : absent("None yet")],
    ["Mean depth of discharge", depth == null ? absent("None yet") : percent(depth)],
    ["Discharged", charge(treatment.discharged_ah)],
    ["Charged", charge(treatment.charged_ah)],
  ]);
}
