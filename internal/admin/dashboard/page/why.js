// The dialog that says what becomes of a name, and lets it through or blocks it.

import * as api from "./api.js";
import { account, onSubmit, perform } from "./changes.js";
import { byId, field, html, setText } from "./dom.js";
import { counted, facts, timestamp } from "./format.js";

/** @import {Explanation, Query, Rule} from "./types.js" */
/** @typedef {{name: string} & Partial<Query>} Subject a name, or a query from the log */

const dialog = /** @type {HTMLDialogElement} */ (byId("why"));
const body = byId("why-body");

/** @type {Record<string, string>} */
const headlines = { blocked: "Blocked", local: "Answered by the relay", refused: "Refused", invalid: "Turned down" };

/** Counts the questions, so that a late answer never replaces a newer one. */
let asked = 0;

export const isOpen = () => dialog.open;

/** Returns the attribute that makes a click on an element ask about subject. @param {Subject} subject */
export const asksWhy = (subject) => ({ "data-why": JSON.stringify(subject) });

export function connectWhy() {
  byId("main").addEventListener("click", ({ target }) => {
    const text = /** @type {Element} */ (target).closest("[data-why]")?.getAttribute("data-why");
    const subject = /** @type {Subject | null} */ (JSON.parse(text ?? "null"));
    if (subject?.name) open(subject);
  });
  onSubmit(byId("ask"), async () => {
    const name = hostOf(field("ask-name").value.trim());
    if (!name) return;
    // It may be blocked for one device only.
    const blocked = await api.blockedLately(name).catch(() => []);
    open(blocked.find((query) => query.name === name.toLowerCase()) ?? { name });
  });
}

/** Takes the name out of a pasted link. @param {string} text */
function hostOf(text) {
  if (!/[/:]/.test(text)) return text;
  try {
    return new URL(text.includes("://") ? text : `http://${text}`).hostname;
  } catch {
    return text; // the relay says what is wrong with it
  }
}

/** @param {Subject} subject */
function open(subject) {
  setText("why-title", subject.name);
  body.replaceChildren(html("p", { class: "quiet" }, "Asking the relay…"));
  dialog.showModal();
  show(subject);
}

/** @param {Subject} subject @param {string} [done] what the user has just done @param {string} [made] the action of that */
async function show(subject, done = "", made = "") {
  const question = ++asked;
  let parts;
  try {
    const asker = subject.device_key?.startsWith("id:") ? subject.device_key : subject.client;
    const e = await api.explain(subject.name, subject.type ?? "", asker ?? "");
    parts = [verdict(e, subject), done && html("p", { class: "done" }, done), ...remedies(e, subject, made), details(e, subject)];
  } catch (error) {
    parts = [html("p", { class: "error" }, `No explanation: ${api.describe(error)}.`)];
  }
  if (question !== asked) return;
  const hadFocus = body.contains(document.activeElement);
  body.replaceChildren(...parts);
  if (hadFocus) dialog.querySelector("button")?.focus();
}

/** @param {Explanation} e @param {Subject} subject */
function verdict(e, subject) {
  /** @type {(tone: string, headline: string) => Element} */
  const box = (tone, headline) => html("div", { class: `verdict ${tone}` }, html("h3", {}, headline), html("p", {}, e.verdict));
  if (e.outcome in headlines) return box(e.outcome, headlines[e.outcome]);
  if (subject.outcome === "failed") return box("failed", "Not blocked, but this query failed");
  if (e.paused) return box("stale", "Not blocked during the pause");
  return box("up", subject.outcome === "blocked" ? "Blocked then, but not now" : "Not blocked");
}

/** @param {Rule} loser @param {Rule | null} winner */
function agrees(loser, winner) {
  if (loser.action !== winner?.action) return false;
  return loser.action === "record" ? loser.text === winner.text : `${loser.addresses}` === `${winner.addresses}`;
}

/** @param {Explanation} e @param {Subject} subject */
function details(e, { time, outcome = "", rcode = "", source = "", reason = "" }) {
  /** @type {(label: string, ...content: (Node | string)[]) => Element[]} */
  const entry = (label, ...content) => (content[0] ? [html("dt", { class: "quiet" }, label), html("dd", {}, ...content)] : []);
  /** @type {(label: string, r?: Rule | null) => Element[]} */
  const rule = (label, r) => (r ? entry(label, `${r.source}, line ${r.line}`, html("code", { class: "line" }, r.text)) : []);
  /** @type {(label: string, items?: string[]) => Element[]} */
  const list = (label, items = []) => entry(label, items.join(", "));
  return html("dl", {},
    ...rule("Rule", e.rule),
    ...list("Addresses", e.rule?.addresses),
    ...e.overridden.flatMap((r) => rule(agrees(r, e.rule) ? "Also matches" : "Overrides", r)),
    ...rule("Route", e.route?.rule),
    ...list("Upstreams", e.route?.upstreams),
    ...list("Fallback", e.route?.fallback),
    ...entry("Proxy", e.route?.proxy ?? ""),
    ...(e.chain ?? []).flatMap((link) => entry("Leads to", link.verdict)),
    ...list("Not loaded yet", e.not_considered),
    ...(time ? entry(`At ${timestamp(time)}`, facts(outcome, rcode, source, reason)) : []));
}

/** A device can ask for any name, and one such as "*" would mean much more as a rule. */
const plainName = /^[\w-]+(\.[\w-]+)*$/;

/** @param {Explanation} e @param {Subject} subject @param {string} made */
function remedies(e, subject, made) {
  const action = e.outcome === "blocked" ? "allow" : "block";
  /** @type {(attributes: Record<string, string>, label: string, act: () => Promise<string>) => Element} */
  const button = (attributes, label, act) => {
    const element = html("button", { type: "button", ...attributes }, label);
    element.addEventListener("click", () => perform(element, act, (text) => show(subject, text, "value" in attributes ? action : "")));
    return element;
  };
  /** @type {(client: string, duration: string) => () => Promise<string>} */
  const rule = (client, duration) => async () =>
    `${account(await api.addRule(action, e.name, client, duration))} A device may remember the old answer for a little while.`;
  /** @type {(id: string, who: string, client: string) => Element} */
  const choice = (id, who, client) =>
    html("section", { id, role: "group", "aria-labelledby": `${id}-title` },
      html("h3", { id: `${id}-title` }, action === "allow" ? "Unblock for " : "Block for ", html("bdi", {}, who)),
      html("div", { class: "field" },
        button({ value: "1h", class: action === "allow" ? "primary" : "" }, "For an hour", rule(client, "1h")),
        button({ value: "" }, "For good", rule(client, ""))));

  if (made && made !== action) return []; // it worked, and a second tap must not undo it
  const client = subject.device_key || subject.client;
  const ruled = plainName.test(e.name) && (e.outcome === "blocked" || e.route !== null);
  return [
    ruled && client ? choice("for-device", e.device || subject.device || subject.client || client, client) : "",
    ruled ? choice("for-everyone", "everyone", "") : "",
    e.route ? button({ id: "flush-name" }, "Flush it from the cache", async () => `Flushed ${counted((await api.flush(e.name)).entries, "answer")}.`) : "",
  ];
}
