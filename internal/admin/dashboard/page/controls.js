// The buttons that change the relay.

import * as api from "./api.js";
import { byId, field, setText } from "./dom.js";
import { counted } from "./format.js";

const toastTime = 4000;
let toastTimer = 0;

/** @param {string} text */
function toast(text) {
  setText("toast", text);
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => setText("toast", ""), toastTime);
}

/** @param {() => void} refresh */
export function connectControls(refresh) {
  /** @param {string} id @param {() => Promise<string>} act @param {string} [verb] */
  const on = (id, act, verb = id) => byId(id).addEventListener("click", async () => {
    toast(await act().catch((error) => `Could not ${verb}: ${api.describe(error)}.`));
    refresh();
  });
  on("pause", () => api.pause(field("pause-for").value).then(() => "Blocking is paused."));
  on("resume", () => api.resume().then(() => "Blocking is on again."));
  on("portal-open", () => api.openPortal().then(() => "The portal is open."), "open the portal");
  on("portal-close", () => api.closePortal().then(() => "The portal is closed."), "close the portal");
  on("flush", () => api.flush().then(({ entries }) => `Flushed ${counted(entries, "answer")}.`));
}
