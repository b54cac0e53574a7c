// A view and its filters live in the address, after the #, so that any screen can be linked to.

import { queryString } from "./api.js";

export const href = (view, query, id) =>
  `#/${view}${id ? `/${encodeURIComponent(id)}` : ""}${queryString(query)}`;

export const packHref = (pack) => href("packs", {}, pack);

export const profileHref = (profile) => href("profiles", {}, profile);

export function currentRoute() {
  const [, view, id = "", query] = location.hash.match(/^#?\/?([^/?]*)(?:\/([^?]*))?\??(.*)$/);
  return { view, id: decoded(id), query: Object.fromEntries(new URLSearchParams(query)) };
}

/** Record a view's filters without drawing it again or adding a step to the browser's history. */
export function rememberQuery(query) {
  const { view, id } = currentRoute();
  history.replaceState(null, "", href(view, query, id));
}

function decoded(text) {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}
