// The configured profiles.

import { getAll } from "../lib/api.js";
import { h, patch } from "../lib/dom.js";
import { design } from "../lib/format.js";
import { poll } from "../lib/live.js";
import { empty, profileLink, trouble } from "../parts/basics.js";

export function profilesView({ signal }) {
  const list = h("section.card");
  const row = (profile) =>
    h(
      "li",
      profileLink(profile.name, { class: "name" }),
      h("code", profile.packs.join(" ")),
      h("p.muted", design(profile)),
    );
  poll({
    load: (round) => getAll("profiles", {}, round),
    show: (profiles) =>
      patch(
        list,
        profiles.length
          ? h("ol.timeline.profiles", profiles.map(row))
          : empty("There is no profile yet. Describe your packs under [profiles] in packtwin.toml."),
      ),
    fail: (error) => error.status && patch(list, trouble(error, "The list of profiles")),
    everyS: Infinity,
    signal,
  });
  return [
    h("h1", "Profiles"),
    h("p.muted", "The packs of a profile teach each other. Open one to see what they have learnt."),
    list,
  ];
}
