// Keeps the page current, and decides between the dashboard, the sign-in and the news that the relay is gone.

import * as api from "./api.js";
import { onSubmit, toast } from "./changes.js";
import { connectControls } from "./controls.js";
import { connectDevices, refreshDevices } from "./devices.js";
import { byId, field, setText } from "./dom.js";
import { clock, facts } from "./format.js";
import { connectLists, refreshLists } from "./lists.js";
import { connectLog, refreshLog } from "./log.js";
import { networkTitle, showNetwork } from "./network.js";
import { connectOverview, refreshOverview } from "./overview.js";
import { currentPage, showPage } from "./pages.js";
import { connectRules } from "./rules.js";
import { showStatus } from "./status.js";
import { connectWhy } from "./why.js";

const interval = 1000;
/** After a slow update the page rests this many times as long, so that it never keeps a small machine busy. */
const rest = 3;
const longestRest = 10000;

const refreshers = { overview: refreshOverview, queries: refreshLog, devices: refreshDevices, lists: refreshLists };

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
  const took = performance.now() - started;
  timer = setTimeout(refresh, again ? 0 : Math.min(longestRest, Math.max(interval, rest * took)));
}

async function update() {
  const status = await api.status();
  if (byId("main").hidden) {
    byId("sign-out").hidden = !(await api.session()).signed_in;
    showView("dashboard"); // first, as the chart needs its size
  }
  showStatus(status);
  showNetwork(status.network, status.now);
  document.title = facts(networkTitle(status.network) ?? "", status.blocking.paused && "Paused", "dnsrelay");
  await refreshers[currentPage().page](status);
  lastHeard = Date.now();
  showView("dashboard");
}

/** @param {"dashboard" | "login"} view */
function showView(view) {
  byId("login").hidden = view !== "login";
  for (const id of ["main", "search", "nav", "banners", "footer"]) byId(id).hidden = view !== "dashboard";
  byId("gone").hidden = true;
  byId("main").classList.remove("outdated");
}

function closeDialogs() {
  for (const dialog of document.querySelectorAll("dialog")) dialog.close();
}

function askForToken() {
  closeDialogs();
  locked = true;
  showView("login");
  document.title = "dnsrelay";
  field("token").focus();
}

async function signIn() {
  setText("login-error", "");
  const token = field("token").value.trim();
  field("token").value = "";
  let refusal = "The relay did not accept that token.";
  try {
    await api.signIn(token);
    refusal = "The token is right, but the browser did not keep the cookie. Allow cookies for this address.";
    await api.session();
  } catch (error) {
    return setText("login-error", error instanceof api.Refusal && error.status === 401 ? refusal : `That failed: ${api.describe(error)}.`);
  }
  wake();
}

/** Tries again even if locked, as another tab may have signed in. */
function wake() {
  locked = false;
  refresh();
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

onSubmit(byId("login"), signIn);
connectControls();
connectOverview();
connectLog();
connectDevices();
connectLists();
connectRules();
connectWhy();
document.addEventListener("visibilitychange", wake);
document.addEventListener("outdated", refresh);
addEventListener("hashchange", () => {
  closeDialogs();
  toast("");
  showPage();
  refresh();
});
showPage();
refresh();
