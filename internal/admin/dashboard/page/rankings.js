// The names and clients that come up most, and the names blocked last.

import { byId, fill, html } from "./dom.js";
import { count } from "./format.js";
import { asksWhy } from "./why.js";

/** @import {Activity, Count, Query} from "./types.js" */

const ranked = 8;
const justBlocked = 4;

/** @param {Activity} activity */
export function showRankings(activity) {
  /** @param {string} name */
  const why = (name) => ({ ...asksWhy({ name }), title: `Why? ${name}` });
  rank("top-names", activity.top_names, why);
  rank("top-blocked", activity.top_blocked, why);
  rank("top-clients", activity.top_clients, (client) => ({ "data-search": client, title: `Show the queries of ${client}` }));
}

/** @param {string} id @param {Count[]} counts @param {(name: string) => Record<string, string>} action */
function rank(id, counts, action) {
  fill(byId(id), counts.slice(0, ranked).map(({ name, count: n }) =>
    html("li", { "data-key": name },
      html("p", { class: "pair" },
        html("button", { type: "button", class: "link clip", ...action(name) }, name),
        html("span", { class: "quiet" }, count(n))),
      html("progress", { max: counts[0].count, value: n, "aria-hidden": "true" }))));
}

/** @param {Query[]} queries the newest first */
export function showJustBlocked(queries) {
  const list = byId("just-blocked");
  if (list.querySelector(":hover") && matchMedia("(hover: hover)").matches) return; // a moving target is hard to hit
  const latest = queries
    .filter((query) => query.outcome === "blocked")
    .filter((query, i, all) => all.findIndex(({ name }) => name === query.name) === i);
  fill(list, latest.slice(0, justBlocked).map((query) =>
    html("li", { "data-key": query.name },
      html("button", { type: "button", class: "chip clip blocked", title: `Why? ${query.name}`, ...asksWhy(query) }, query.name))));
}
