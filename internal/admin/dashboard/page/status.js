// The relay's state: totals, upstreams, lists, and the banners for a pause, a reload and validation.

import { badge, byId, fill, html, setText } from "./dom.js";
import { count, countdown, counted, facts, latency, percent, period, secondsBetween } from "./format.js";

/** @import {List, Reload, Status, Upstream} from "./types.js" */

/** Times are compared with the relay's own clock, as the browser's may differ. @param {Status} status */
export function showStatus(status) {
  const { now, blocking } = status;
  setText("about", facts(status.listen.join(", "), `up ${period(secondsBetween(status.started, now))}`));
  byId("about").title = `Version ${status.version}`;
  fill(byId("tiles"), tiles(status));
  fill(byId("upstreams"), status.upstreams.map(upstream));
  fill(byId("lists"), status.lists.map((l) => list(l, now)));

  if (!blocking.paused && document.activeElement === byId("resume")) byId("pause").focus({ preventScroll: true });
  byId("paused").hidden = !blocking.paused;
  setText("countdown", countdown(secondsBetween(now, blocking.resumes ?? now)));

  const trouble = [...degraded(status), reloadTrouble(status.last_reload)].filter(Boolean).join(" ");
  byId("reload").hidden = !trouble;
  setText("reload", trouble);

  const problems = status.dnssec?.problems ?? [];
  byId("validation").hidden = problems.length === 0;
  setText("validation", problems.map((p) => `DNSSEC validation fails: ${p.text}; ${p.remedy}.`).join(" "));
}

/** @param {Status} status */
function tiles({ queries, cache, dnssec }) {
  const { total, outcomes: { blocked = 0, failed = 0 }, latency: { p50_ms, p95_ms, p99_ms } } = queries;
  /** @type {(id: string, label: string, figure: string, note: string) => Element} */
  const tile = (id, label, figure, note) =>
    html("div", { class: "card" },
      html("dt", { class: "quiet" }, label), html("dd", { id, class: "figure" }, figure), html("dd", { class: "quiet" }, note));
  return [
    tile("total", "Queries", count(total), facts("since the start", failed && `${count(failed)} failed`)),
    tile("blocked", "Blocked", count(blocked), total ? `${percent(blocked / total)} of all` : "none yet"),
    tile("hit-rate", "Cache hit rate", total ? percent(queries.hit_rate) : "–", `${counted(cache.entries, "answer")} held`),
    tile("latency", "Median latency", total ? latency(p50_ms) : "–", total ? facts(`p95\u00a0${latency(p95_ms)}`, `p99\u00a0${latency(p99_ms)}`) : "none measured yet"),
    ...dnssec ? [tile("dnssec", "DNSSEC secure", count(dnssec.secure), facts(`${count(dnssec.insecure)}\u00a0insecure`, `${count(dnssec.bogus)}\u00a0bogus`))] : [],
  ];
}

/** @param {string} name @param {Element} mark @param {string} details @param {string} error */
function row(name, mark, details, error) {
  return html("li", {},
    html("p", { class: "pair" }, html("strong", {}, name), mark),
    html("p", { class: "quiet" }, details),
    error && html("p", { class: "error" }, `Last error: ${error}`));
}

/** @param {Upstream} u */
function upstream(u) {
  const details = facts(
    u.roles.join(", "), u.round_trip_ms && `${latency(u.round_trip_ms)} round trip`,
    counted(u.queries, "query", "queries"), u.failures && `${count(u.failures)} failed`);
  return row(u.name, badge(u.state, u.state === "unknown" ? "unused" : u.state), details, u.error);
}

/** @param {List} l @param {string} now */
function list(l, now) {
  const details = l.loaded
    ? facts(counted(l.rules, "rule"), l.skipped && `${count(l.skipped)} skipped`, `loaded ${period(secondsBetween(l.loaded, now))} ago`)
    : "No copy yet, so it is not in force.";
  return row(l.name, badge(l.error ? "failed" : "unknown", l.kind), details, l.error);
}

/** How a service falls short of its settings. @param {Status} status */
function degraded({ last_good, lists }) {
  const missing = lists.filter((l) => !l.remote && !l.loaded).map((l) => `The relay runs without ${l.name} until it is back: ${l.error}.`);
  if (!last_good) return missing;
  return [`The relay runs on the last settings that worked, until a good reload, because the present ones failed: ${last_good.error}.`, ...missing];
}

/** @param {Reload | null} reload */
function reloadTrouble(reload) {
  if (!reload) return "";
  if (!reload.ok) return `The last reload failed, and the old settings were kept: ${reload.error}`;
  return reload.needs_restart.length ? `Restart the relay to apply: ${reload.needs_restart.join(", ")}.` : "";
}
