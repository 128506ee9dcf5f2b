// The place in the dashboard, kept after the `#` so that it can be bookmarked and shared.

import { queryOf } from "./api.js";

export function currentAddress() {
  const [path, query] = location.hash.replace(/^#\/?/, "").split("?");
  const [name, id] = path.split("/");
  return { name, id: id ? decoded(id) : undefined, query: Object.fromEntries(new URLSearchParams(query)) };
}

function decoded(text) {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

export const pageHref = (name, query = {}) => `#/${name}${queryOf(query)}`;
export const siteHref = (site, query = {}) => pageHref(`sites/${encodeURIComponent(site)}`, query);

/** Note a page's filters in the address, without loading the page again. */
export function rememberQuery(query) {
  history.replaceState(null, "", (location.hash.split("?")[0] || "#/") + queryOf(query));
}
