// The first page: what was just blocked, the chart, and the names and devices that come up most.

import * as api from "./api.js";
import { outdate } from "./changes.js";
import { showChart } from "./chart.js";
import { askerOf, loadDevices } from "./devices.js";
import { byId, fill, html } from "./dom.js";
import { clock, count } from "./format.js";
import { linkTo } from "./pages.js";
import { asksWhy } from "./why.js";

/** @import {Count, Query, Status} from "./types.js" */

const ranked = 8;
const justBlocked = 6;

let span = "5m";

/** @param {Status} status */
export async function refreshOverview({ history }) {
  byId("span-week").hidden = !history;
  if (!history && span === "7d") span = "24h";
  for (const button of byId("spans").querySelectorAll("button")) button.ariaPressed = `${button.value === span}`;
  const [activity, blocked] = await Promise.all([api.activity(span), api.blockedLately(""), loadDevices()]);
  showChart(activity);
  showJustBlocked(blocked);
  rank("top-names", activity.top_names, nameButton);
  rank("top-blocked", activity.top_blocked, nameButton);
  rank("top-clients", activity.top_clients, ({ name, device, device_key }) =>
    html("a", { class: "link clip", href: linkTo("queries", { client: device_key || name }), title: `Show the queries of ${name}` }, device || name));
}

/** A blocked name comes with a client for whom it was, as it may not be for others. @param {Count} count */
const nameButton = ({ name, client }) =>
  html("button", { type: "button", class: "link clip", title: `Why? ${name}`, ...asksWhy(client ? { name, client, outcome: "blocked" } : { name }) }, name);

/** @param {string} id @param {Count[]} counts @param {(count: Count) => Element} control */
function rank(id, counts, control) {
  fill(byId(id), counts.slice(0, ranked).map((c) =>
    html("li", { "data-key": c.name },
      html("p", { class: "pair" }, control(c), html("span", { class: "quiet" }, count(c.count))),
      html("progress", { max: counts[0].count, value: c.count, "aria-hidden": "true" }))));
}

/** @param {Query[]} queries the newest first */
function showJustBlocked(queries) {
  const list = byId("just-blocked");
  if (list.querySelector(":hover") && matchMedia("(hover: hover)").matches) return; // a moving target is hard to hit
  /** @param {Query} q */
  const key = (q) => `${q.name} ${q.device_key || q.client}`;
  const latest = queries.filter((q, i) => queries.findIndex((other) => key(other) === key(q)) === i);
  // A new one goes on top. The others keep their order however often they are asked again, or a finger would miss.
  const order = [...list.children].map((item) => item.getAttribute("data-key"));
  fill(list, latest.slice(0, justBlocked).sort((a, b) => order.indexOf(key(a)) - order.indexOf(key(b))).map((q) =>
    html("li", { "data-key": key(q) },
      html("button", { type: "button", class: "chip blocked", title: `Why? ${q.name}`, ...asksWhy(q) },
        html("span", { class: "name clip" }, q.name),
        html("span", { class: "quiet clip" }, askerOf(q)),
        html("span", { class: "quiet" }, clock(q.time))))));
}

export function connectOverview() {
  for (const button of byId("spans").querySelectorAll("button")) {
    button.addEventListener("click", () => {
      span = button.value;
      outdate();
    });
  }
}
