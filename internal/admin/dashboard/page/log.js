// The page of queries. It asks for the newest rows rather than follow the stream of
// all queries, so a flood costs the page no more than a trickle.

import * as api from "./api.js";
import { outdate, perform } from "./changes.js";
import { askerOf, labelOf, loadDevices } from "./devices.js";
import { badge, byId, field, fill, html, setText } from "./dom.js";
import { facts, latency, moment, timestamp } from "./format.js";
import { currentPage, linkTo, showPage } from "./pages.js";
import { asksWhy, isOpen } from "./why.js";

/** @import {Device, Query, Status} from "./types.js" */

const length = "100";
const rows = byId("log");
const search = field("search");

/** Each has a field with this id, and is a parameter in the page's address. */
const filters = ["search", "client", "when", "outcome"];

/** What the rows are: the address they are for, the request for older ones, and whether new ones are left out. */
let shown = { address: "", older: /** @type {Record<string, string>} */ ({}), still: false };

// A touch leaves :hover behind, so only a mouse counts. Rows that move would also spoil reading further down.
const inUse = () =>
  rows.querySelector(":focus-visible") !== null || rows.getBoundingClientRect().top < 0 ||
  (rows.matches(":hover") && matchMedia("(hover: hover)").matches);

/** @param {number} daysAgo */
function midnight(daysAgo) {
  const now = new Date();
  return new Date(now.getFullYear(), now.getMonth(), now.getDate() - daysAgo).toISOString();
}

/** @param {URLSearchParams} params @returns {Record<string, string>} */
function request(params) {
  const [text, client, when, outcome] = filters.map((name) => params.get(name) ?? "");
  const since = { today: midnight(0), yesterday: midnight(1) }[when] ?? "";
  return { limit: length, search: text, client, outcome, since, until: when === "yesterday" ? midnight(0) : "" };
}

/** @param {Status} status */
export async function refreshLog(status) {
  const address = location.hash;
  const { page, params } = currentPage();
  if (page !== "queries") return;
  showHistory(status);
  const fresh = address !== shown.address;
  const held = () => !fresh && (shown.still || inUse() || isOpen());
  if (!held()) {
    const asked = request(params);
    const [found, known] = await Promise.all([find(asked), fresh ? loadDevices() : null]);
    if (address !== location.hash || held()) return;
    if (known) showClients(known, asked.client);
    shown = { address, older: { ...asked, before: found.next ?? "" }, still: asked.until !== "" };
    fill(rows, found.queries.map(row));
    byId("older").hidden = !found.next;
    byId("log-empty").hidden = found.queries.length > 0;
    setText("log-empty", found.error || (params.size ? "No query matches." : "No queries yet. They appear here as devices ask the relay."));
  }
  byId("held").hidden = !held() || shown.still;
  byId("newest").hidden = !shown.still || shown.older.until !== "";
}

/**
 * A filter that the relay turns down is shown in place of the rows.
 * @param {Record<string, string>} asked @returns {Promise<{queries: Query[], next?: string, error?: string}>}
 */
const find = (asked) => api.queries(asked).catch((error) => {
  if (error instanceof api.Refusal && error.status !== 401) return { queries: [], error: error.message };
  throw error;
});

/** @param {Status} status */
function showHistory({ history }) {
  byId("history-off").hidden = Boolean(history);
  setText("history-reach", history?.oldest ? `The history goes back to ${moment(history.oldest)}.` : "");
}

/** @param {Device[]} devices @param {string} chosen which may be a client that the relay no longer knows */
function showClients(devices, chosen) {
  const labels = new Map([["", "All devices"]]);
  for (const d of devices) labels.set(d.key, labelOf(d));
  if (!labels.has(chosen)) labels.set(chosen, chosen);
  fill(byId("client"), [...labels].map(([value, label]) => html("option", { value }, label)));
  field("client").value = chosen;
}

async function showOlder() {
  const page = shown;
  page.still = true;
  const { queries, next = "" } = await api.queries(page.older);
  if (page !== shown) return "";
  page.older.before = next;
  rows.append(...queries.map(row));
  byId("older").hidden = !next;
  return "";
}

/** The mark stands before the name, where a long one cannot push it out of sight. @param {Query} q */
function verdict({ dnssec }) {
  if (!dnssec) return "";
  const label = `DNSSEC: ${dnssec}`;
  return html("span", { class: `mark ${dnssec}`, role: "img", title: label, "aria-label": label });
}

/** @param {Query} q */
function row(q) {
  return html("tr", { "data-key": `${q.time} ${q.client} ${q.name} ${q.type}`, ...asksWhy(q) },
    html("td", { class: "time quiet" }, timestamp(q.time)),
    html("td", { class: "name clip", title: q.name }, verdict(q), q.name),
    html("td", { class: "type quiet clip" }, q.type),
    html("td", { class: "client quiet clip", title: facts(q.client, q.client_name ?? "") }, askerOf(q)),
    html("td", { class: "outcome", title: facts(q.rcode, q.source, q.reason) }, badge(q.outcome)),
    html("td", { class: "took quiet clip" }, latency(q.duration_ms)),
    html("td", { class: "action" }, q.name && html("button", { type: "button", class: "link", "aria-label": `why? ${q.name}` }, "why?")));
}

/** Sets the fields from the address, and drops the rows of another one. */
function readAddress() {
  const { page, params } = currentPage();
  for (const name of filters) field(name).value = (page === "queries" && params.get(name)) || "";
  shown = { address: "", older: {}, still: false };
  rows.replaceChildren();
  byId("older").hidden = byId("log-empty").hidden = true;
}

/** Sets the address from the fields. Only the step from another page is one that Back undoes. */
function writeAddress() {
  const address = linkTo("queries", Object.fromEntries(filters.map((name) => [name, field(name).value.trim()])));
  if (currentPage().page === "queries") history.replaceState(null, "", address);
  else history.pushState(null, "", address);
  showPage();
  outdate();
}

export function connectLog() {
  readAddress();
  addEventListener("hashchange", readAddress);
  for (const name of filters) field(name).addEventListener("input", writeAddress);
  byId("older").addEventListener("click", () => perform(byId("older"), showOlder));
  byId("newest").addEventListener("click", () => {
    shown.still = false;
    outdate();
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
