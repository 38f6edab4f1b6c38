// Keeps the page current, and decides between the dashboard, the token prompt and the news that the relay is gone.

import * as api from "./api.js";
import { showChart } from "./chart.js";
import { connectControls } from "./controls.js";
import { byId, field, setText } from "./dom.js";
import { clock, facts } from "./format.js";
import { connectLog, refreshLog } from "./log.js";
import { networkTitle, showNetwork } from "./network.js";
import { showJustBlocked, showRankings } from "./rankings.js";
import { showStatus } from "./status.js";
import { connectWhy } from "./why.js";

const interval = 1000;

let span = "5m";
let timer = 0;
let busy = false;
let again = false;
let locked = false;
let lastHeard = 0;

/** Updates the page now and from then on. Only one update runs at a time, and none in a hidden tab. */
async function refresh() {
  clearTimeout(timer);
  again = busy;
  if (busy || locked || document.hidden) return;
  busy = true;
  const started = performance.now();
  try {
    await update();
  } catch (error) {
    if (error instanceof api.Refusal && error.status === 401) askForToken();
    else showGone(error);
  }
  busy = false;
  timer = setTimeout(refresh, again ? 0 : Math.max(interval / 2, interval - (performance.now() - started)));
}

async function update() {
  const status = await api.status(); // alone, so that a wrong token is tried once
  const [activity, blocked] = await Promise.all([api.activity(span), api.queries("blocked", 100), refreshLog()]);
  const unlocking = !byId("login").hidden;
  lastHeard = Date.now();
  showView("dashboard");
  showStatus(status);
  showNetwork(status.network, status.now);
  showChart(activity);
  showRankings(activity);
  showJustBlocked(blocked);
  document.title = facts(networkTitle(status.network) ?? "", status.blocking.paused && "Paused", "dnsrelay");
  if (unlocking) byId("ask-name").focus();
}

/** @param {"dashboard" | "login"} view */
function showView(view) {
  byId("login").hidden = view !== "login";
  byId("main").hidden = byId("controls").hidden = view !== "dashboard";
  byId("banners").hidden = view !== "dashboard";
  byId("gone").hidden = true;
  byId("main").classList.remove("outdated");
}

function askForToken() {
  locked = true;
  showView("login");
  document.querySelector("dialog")?.close();
  document.title = "dnsrelay";
  setText("login-error", api.hasToken() ? "The relay did not accept that token." : "");
  api.setToken("");
  field("token").focus();
}

/** @param {unknown} error */
function showGone(error) {
  const cause = error instanceof api.Refusal ? `The reply was: ${error.message}.` : "Check that it is running.";
  const age = lastHeard ? ` What you see is from ${clock(lastHeard)}.` : "";
  setText("gone-detail", `${cause}${age} This page keeps trying.`);
  byId("banners").hidden = byId("gone").hidden = false;
  byId("paused").hidden = byId("notice").hidden = true;
  byId("main").classList.add("outdated");
  document.title = "Not answering · dnsrelay";
}

byId("login").addEventListener("submit", (event) => {
  event.preventDefault();
  api.setToken(field("token").value.trim());
  field("token").value = "";
  setText("login-error", "");
  locked = false;
  refresh();
});

const spans = byId("spans").querySelectorAll("button");
for (const button of spans) {
  button.addEventListener("click", () => {
    span = button.value;
    for (const other of spans) other.setAttribute("aria-pressed", `${other === button}`);
    refresh();
  });
}

document.addEventListener("visibilitychange", refresh);
connectControls(refresh);
connectLog(refresh);
connectWhy();
refresh();
