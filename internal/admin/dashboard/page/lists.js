// The page of lists and rules.

import * as api from "./api.js";
import { account, onAction, onSubmit, perform, toast } from "./changes.js";
import { badge, byId, field, fill, html, setText } from "./dom.js";
import { count, counted, facts, period, secondsBetween } from "./format.js";
import { ruleRow } from "./rules.js";

/** @import {CatalogueList, List, Status} from "./types.js" */

/** @type {CatalogueList[] | undefined} */
let catalogue;

/** @param {Status} status */
export async function refreshLists({ now }) {
  const [{ lists }, { rules, saved }] = await Promise.all([api.lists(), api.rules()]);
  catalogue ??= (await api.catalogue()).lists;
  byId("lists-unsaved").hidden = saved;
  fill(byId("lists"), lists.map((l) => listRow(l, now)));
  fill(byId("rules"), rules.map((rule) => ruleRow(rule, rule.client_name || rule.client || "everyone")));
  fill(byId("catalogue"), catalogue.map((c) => offer(c, lists.some((l) => l.name === c.name || l.name === c.url))));
}

/** @param {List} l @param {string} now */
function listRow(l, now) {
  const details = l.loaded
    ? facts(counted(l.rules, "rule"), l.skipped && `${count(l.skipped)} skipped`, `loaded ${period(secondsBetween(l.loaded, now))} ago`)
    : "No copy yet, so it is not in force.";
  const hits = l.kind === "blocklist" || l.hits > 0;
  return html("li", { "data-key": `${l.kind} ${l.name}`, class: "item" },
    html("div", {},
      html("strong", {}, l.name),
      html("p", { class: "quiet" }, badge(l.error ? "failed" : "unknown", l.kind), " ", details),
      hits ? html("p", { class: "quiet" }, `${counted(l.hits, "hit")}, ${count(l.unique_hits)} by this list alone`) : "",
      l.error && html("p", { class: "error" }, `Last error: ${l.error}`)),
    l.added ? html("button", { type: "button", "data-action": "remove-list", value: l.name, "aria-label": `Remove ${l.name}` }, "Remove") : "");
}

/** @param {CatalogueList} c @param {boolean} inUse */
function offer(c, inUse) {
  return html("li", { "data-key": c.name, class: "item" },
    html("div", {}, html("strong", {}, c.name), html("p", { class: "quiet" }, facts(c.description, c.licence))),
    inUse ? badge("up", "in use") : html("button", { type: "button", "data-action": "add-list", value: c.name, "aria-label": `Add ${c.name}` }, "Add"));
}

export function connectLists() {
  onAction("add-list", (button) => perform(button, () => api.addList(button.value, "blocklist").then(account)));
  onAction("remove-list", (button) => perform(button, () => api.removeList(button.value).then(account)));
  onSubmit(byId("add-list"), (button) => {
    setText("list-error", "");
    perform(button, () => api.addList(field("list-url").value.trim(), field("list-kind").value).then(account), (text) => {
      field("list-url").value = "";
      toast(text);
    }, (text) => setText("list-error", text));
  });
}
