// The machine's networks: their card, and the notice of a portal or an outage.

import { badge, byId, fill, html, setText } from "./dom.js";
import { countdown, secondsBetween } from "./format.js";

/** @import {Link, Network} from "./types.js" */

/** @type {Record<string, {tone: string, title?: string, headline?: string, advice?: string}>} */
const states = {
  online: { tone: "up" },
  portal: {
    tone: "stale", title: "Sign in", headline: "Sign in to this network.",
    advice: "If the page does not load, open the portal. Every name then goes to this network, in the clear.",
  },
  offline: {
    tone: "down", title: "Offline", headline: "No upstream can be reached.",
    advice: "If you need to sign in here, open the portal. Every name then goes to this network, in the clear.",
  },
};

/** Returns a word for the tab's title, unless all is well. @param {Network | null} network */
export const networkTitle = (network) => (network?.open_until ? "In the clear" : states[network?.state ?? ""]?.title);

/** @param {Network | null} network @param {string} now */
export function showNetwork(network, now) {
  byId("network").hidden = !network;
  byId("notice").hidden = !networkTitle(network);
  if (!network) return;
  showNotice(network, now);
  fill(byId("network-state"), network.state ? [badge(states[network.state]?.tone ?? "unknown", network.state)] : []);
  setText("nat64", network.nat64_prefix && `NAT64 ${network.nat64_prefix}`);
  fill(byId("links"), network.links.map(link));
  fill(byId("network-problems"), network.problems.map((problem) => html("li", { class: "error" }, problem)));
}

/** @param {Network} network @param {string} now */
function showNotice({ state, sign_in_page, open_until }, now) {
  const { tone = "", headline = "", advice = "" } = states[state] ?? {};
  byId("notice").className = `banner ${open_until ? "failed" : tone}`;
  setText("notice-headline", open_until ? "Every name now goes to this network, in the clear." : headline);
  setText("notice-advice", open_until
    ? `That ends in ${countdown(secondsBetween(now, open_until))}, or as soon as an upstream answers.`
    : advice);
  fill(byId("sign-in"), sign_in_page ? [signInPage(sign_in_page)] : []);

  const [shown, other] = (open_until ? ["portal-close", "portal-open"] : ["portal-open", "portal-close"]).map(byId);
  shown.hidden = false;
  if (document.activeElement === other) shown.focus({ preventScroll: true });
  other.hidden = true;
}

/**
 * The address is the network's own text, so only a web page becomes a link. It is shown
 * as the browser reads it, and without a login that could pass for the host.
 * @param {string} text
 */
function signInPage(text) {
  const url = URL.canParse(text) ? new URL(text) : null;
  if (url?.protocol !== "http:" && url?.protocol !== "https:") return html("span", { class: "clip" }, text);
  url.username = url.password = "";
  return html("a", { class: "clip", href: url.href, title: url.href, target: "_blank", rel: "noopener noreferrer" }, url.href);
}

/** @param {Link} l */
function link(l) {
  /** @type {(label: string, items: string[]) => Element | string} */
  const line = (label, items) => (items.length ? html("p", { class: "quiet" }, `${label}: ${items.join(", ")}`) : "");
  return html("li", {},
    html("p", { class: "pair" }, html("strong", {}, l.name), l.vpn ? badge("local", "VPN") : ""),
    line("Servers", l.servers),
    line("Domains", l.domains),
    line("After an upstream's NXDOMAIN", l.public_domains),
    line("Ignored", l.ignored_domains));
}
