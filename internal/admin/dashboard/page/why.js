// The dialog that says what becomes of a name, and how to let it through.

import * as api from "./api.js";
import { byId, field, html, setText } from "./dom.js";
import { clock, counted, facts } from "./format.js";

/** @import {Explanation, List, Query, Rule} from "./types.js" */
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
  byId("ask").addEventListener("submit", (event) => {
    event.preventDefault();
    const name = hostOf(field("ask-name").value.trim());
    if (name) open({ name });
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

/** @param {Subject} subject @param {string} [done] what the user has just done */
async function show(subject, done = "") {
  const question = ++asked;
  let parts;
  try {
    const [e, { lists }] = await Promise.all([api.explain(subject.name, subject.type ?? "", subject.client ?? ""), api.status()]);
    parts = [verdict(e, subject), details(e, subject), remedy(e, subject, lists), done && html("p", {}, done)];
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
  return box("up", subject.outcome === "blocked" ? "Blocked then, but no rule matches now" : "Not blocked");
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
    ...e.overridden.flatMap((r) => rule("Overrides", r)),
    ...rule("Route", e.route?.rule),
    ...list("Upstreams", e.route?.upstreams),
    ...list("Fallback", e.route?.fallback),
    ...entry("Proxy", e.route?.proxy ?? ""),
    ...(e.chain ?? []).flatMap((link) => entry("Leads to", link.verdict)),
    ...list("Not loaded yet", e.not_considered),
    ...(time ? entry(`At ${clock(time)}`, facts(outcome, rcode, source, reason)) : []));
}

/** @param {Explanation} e @param {Subject} subject @param {List[]} lists */
function remedy(e, subject, lists) {
  /** @type {(label: string, act: () => Promise<string>) => Element} */
  const button = (label, act) => {
    const element = html("button", { type: "button", class: e.outcome === "blocked" ? "primary" : "" }, label);
    element.addEventListener("click", async () => show(subject, await act().catch((error) => `That failed: ${api.describe(error)}.`)));
    return element;
  };
  if (e.outcome === "blocked") {
    const files = lists.filter((l) => l.kind === "allowlist" && !l.remote).map((l) => l.name);
    return html("section", {},
      html("h3", {}, "Let it through"),
      button("Pause all blocking for 5 minutes", async () => {
        await api.pause("5m");
        return "Reload the site. A device may remember the block for a little while.";
      }),
      html("p", {}, files.length
        ? `Or for good: add this line to your allowlist (${files.join(", ")}). No restart is needed.`
        : "Or for good: put this line in a file, and give that to the relay as --allowlist."),
      html("code", { class: "line" }, e.name));
  }
  if (!e.route) return "";
  return html("section", {},
    html("p", { class: "quiet" }, "A site often needs other names too: look at “Just blocked” after you reload it. If its address has changed, flush it."),
    button("Flush it from the cache", async () => `Flushed ${counted((await api.flush(e.name)).entries, "answer")}.`));
}
