// The rules that people have made, for everyone or for a device.

import * as api from "./api.js";
import { account, onAction, onSubmit, perform, toast } from "./changes.js";
import { badge, byId, field, html, setText } from "./dom.js";
import { facts, moment } from "./format.js";

/** @import {PersonalRule} from "./types.js" */

/** @param {PersonalRule} rule @param {string} [whose] */
export function ruleRow({ name, action, client, until }, whose = "") {
  return html("li", { "data-key": `${client} ${name}`, class: "item" },
    html("div", {},
      html("strong", {}, name),
      html("p", { class: "quiet" }, badge(action === "block" ? "blocked" : "up", action), " ", facts(whose, until ? `until ${moment(until)}` : "for good"))),
    html("button", { type: "button", "data-action": "remove-rule", "data-client": client, value: name, "aria-label": `Remove the rule for ${name}` }, "Remove"));
}

export function connectRules() {
  onAction("remove-rule", (button) => perform(button, () => api.removeRule(button.value, button.dataset.client ?? "").then(account)));
  onSubmit(byId("add-rule"), (button) => {
    const action = button.value === "allow" ? "allow" : "block";
    setText("rule-error", "");
    perform(button, () => api.addRule(action, field("rule-name").value.trim(), "", "").then(account), (text) => {
      field("rule-name").value = "";
      toast(text);
    }, (text) => setText("rule-error", text));
  });
}
