// Which page is shown. It is in the address, as in #/queries?client=…, so that Back and a bookmark work.

import { byId } from "./dom.js";

const pages = /** @type {const} */ (["overview", "queries", "devices", "lists"]);

/** @typedef {typeof pages[number]} Page */

export function currentPage() {
  const [, name, query = ""] = /^#\/(\w+)(?:\?(.*))?$/.exec(location.hash) ?? [];
  return { page: pages.find((page) => page === name) ?? "overview", params: new URLSearchParams(query) };
}

/** @param {Page} page @param {Record<string, string>} params */
export function linkTo(page, params) {
  const query = new URLSearchParams(Object.entries(params).filter(([, value]) => value));
  return `#/${page}${query.size ? "?" : ""}${query}`;
}

export function showPage() {
  const { page: current } = currentPage();
  if (byId(`${current}-page`).hidden) scrollTo(0, 0);
  for (const page of pages) {
    byId(`${page}-page`).hidden = page !== current;
    byId(`to-${page}`).ariaCurrent = page === current ? "page" : null;
  }
}
