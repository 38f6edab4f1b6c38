// The buttons that act on the whole relay.

import * as api from "./api.js";
import { perform } from "./changes.js";
import { byId, field } from "./dom.js";
import { counted } from "./format.js";

export function connectControls() {
  /** @param {string} id @param {() => Promise<string>} act */
  const on = (id, act) => byId(id).addEventListener("click", () => perform(byId(id), act));
  on("pause", () => api.pause(field("pause-for").value).then(() => "Blocking is paused."));
  on("resume", () => api.resume().then(() => "The pause is over."));
  on("portal-open", () => api.openPortal().then(() => "The portal is open."));
  on("portal-close", () => api.closePortal().then(() => "The portal is closed."));
  on("flush", () => api.flush().then(({ entries }) => `Flushed ${counted(entries, "answer")}.`));
  on("sign-out", () => api.signOut().then(() => "You are signed out."));
}
