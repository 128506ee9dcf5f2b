// The current page and its filters, kept after the `#` in the URL so that a view can be bookmarked.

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

/** Write a page's filters to the URL, without reloading the page. */
export function rememberQuery(query) {
  history.replaceState(null, "", (location.hash.split("?")[0] || "#/") + queryOf(query));
}
