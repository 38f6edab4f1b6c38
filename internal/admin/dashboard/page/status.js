// The relay's state: totals, upstreams, and the banners for a pause and for whatever has failed.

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

  const idle = blocking.rules === 0 && !blocking.paused;
  byId("no-rules").hidden = !idle;
  byId("pause").hidden = byId("pause-for").hidden = idle;

  if (!blocking.paused && document.activeElement === byId("resume")) byId("pause").focus({ preventScroll: true });
  byId("paused").hidden = !blocking.paused;
  setText("countdown", countdown(secondsBetween(now, blocking.resumes ?? now)));

  const trouble = [lastGood(status), reloadTrouble(status.last_reload), ...storageTrouble(status)].filter(Boolean).join(" ");
  byId("reload").hidden = !trouble;
  setText("reload", trouble);

  const failed = status.lists.filter((l) => l.error);
  byId("list-failed").hidden = failed.length === 0;
  setText("list-failure", failed.length ? listTrouble(failed) : "");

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

/** @param {Upstream} u */
function upstream(u) {
  const details = facts(
    u.roles.join(", "), u.round_trip_ms && `${latency(u.round_trip_ms)} round trip`,
    counted(u.queries, "query", "queries"), u.failures && `${count(u.failures)} failed`);
  return html("li", {},
    html("p", { class: "pair" }, html("strong", {}, u.name), badge(u.state, u.state === "unknown" ? "unused" : u.state)),
    html("p", { class: "quiet" }, details),
    u.error && html("p", { class: "error" }, `Last error: ${u.error}`));
}

/** @param {List[]} failed */
function listTrouble([first, ...others]) {
  const state = first.loaded ? `The relay uses an old copy of ${first.name}` : `The relay runs without ${first.name} until it is back`;
  return `${state}: ${first.error}.${others.length ? ` ${counted(others.length, "more list")} failed too.` : ""}`;
}

/** @param {Status} status */
function lastGood({ last_good }) {
  return last_good ? `The relay runs on the last settings that worked, until a good reload, because the present ones failed: ${last_good.error}.` : "";
}

/** @param {Status} status */
function storageTrouble({ history, rules_error }) {
  return [rules_error && `The relay runs without its saved rules: ${rules_error}.`, history?.error && `The history is not being kept: ${history.error}.`];
}

/** @param {Reload | null} reload */
function reloadTrouble(reload) {
  if (!reload) return "";
  if (!reload.ok) return `The last reload failed, and the old settings were kept: ${reload.error}`;
  return reload.needs_restart.length ? `Restart the relay to apply: ${reload.needs_restart.join(", ")}.` : "";
}
