// The live log. It asks for the newest rows rather than follow the stream of
// all queries, so a flood costs the page no more than a trickle.

import * as api from "./api.js";
import { badge, byId, field, fill, html, setText } from "./dom.js";
import { clock, facts, latency } from "./format.js";
import { asksWhy, isOpen } from "./why.js";

/** @import {Query} from "./types.js" */

const length = 100;
const rows = byId("log");
const search = field("search");

/** The search that the rows are for. @type {string | null} */
let shown = null;

const wanted = () => search.value.trim();

// A touch leaves :hover behind, so only a mouse counts.
const inUse = () => rows.contains(document.activeElement) || (rows.matches(":hover") && matchMedia("(hover: hover)").matches);

export async function refreshLog() {
  const text = wanted();
  const queries = await api.queries(text, length);
  if (text !== wanted()) return;
  const held = text === shown && (inUse() || isOpen());
  byId("held").hidden = !held;
  if (held) return;
  if (text !== shown) byId("log-view").scrollTop = 0;
  shown = text;
  fill(rows, queries.map(row));
  byId("log-empty").hidden = queries.length > 0;
  setText("log-empty", text ? `No recent query matches “${text}”.` : "No queries yet. They appear here as devices ask the relay.");
}

/** The mark stands before the name, where a long one cannot push it out of sight. @param {Query} q */
function verdict({ dnssec }) {
  if (!dnssec) return "";
  const label = `DNSSEC: ${dnssec}`;
  return html("span", { class: `mark ${dnssec}`, role: "img", title: label, "aria-label": label });
}

/** @param {Query} q */
function row(q) {
  return html("tr", { "data-key": `${q.time} ${q.name} ${q.type}`, ...asksWhy(q) },
    html("td", { class: "time quiet" }, clock(q.time)),
    html("td", { class: "name clip", title: q.name }, verdict(q), q.name),
    html("td", { class: "type quiet clip" }, q.type),
    html("td", { class: "client quiet clip", title: q.client }, q.client),
    html("td", { class: "outcome", title: facts(q.rcode, q.source, q.reason) }, badge(q.outcome)),
    html("td", { class: "took quiet clip" }, latency(q.duration_ms)),
    html("td", { class: "action" }, q.name && html("button", { type: "button", class: "link", "aria-label": `why? ${q.name}` }, "why?")));
}

/** @param {() => void} refresh */
export function connectLog(refresh) {
  search.addEventListener("input", refresh);
  byId("top-clients").addEventListener("click", ({ target }) => {
    if (!(target instanceof HTMLElement) || !target.dataset.search) return;
    search.value = target.dataset.search;
    search.focus();
    refresh();
  });
  rows.addEventListener("keydown", (event) => {
    const current = document.activeElement?.closest("tr");
    const next = { ArrowDown: current?.nextElementSibling, ArrowUp: current?.previousElementSibling }[event.key];
    if (event.key === "Escape") search.focus();
    if (!next) return;
    event.preventDefault();
    next.querySelector("button")?.focus();
  });
}
