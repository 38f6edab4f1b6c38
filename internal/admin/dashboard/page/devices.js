// The page of devices, and the forms that change one.

import * as api from "./api.js";
import { account, onAction, onSubmit, perform, toast } from "./changes.js";
import { badge, byId, field, fill, html, setText } from "./dom.js";
import { facts, moment } from "./format.js";
import { linkTo } from "./pages.js";
import { ruleRow } from "./rules.js";

/** @import {Bedtime, Device, PersonalRule, Query} from "./types.js" */

const dialog = /** @type {HTMLDialogElement} */ (byId("edit"));
const nights = [...byId("bedtime-days").querySelectorAll("input")];

/** @type {Device[]} */
let known = [];

/** The key of the device that the open form is for. */
let edited = "";

/** Reports whether d is an entry of the config file, which has its name from there. @param {Device} d */
const isEntry = (d) => d.key.startsWith("client:");

/** @param {Device} d */
export const labelOf = (d) => (isEntry(d) ? d.client_name : d.name || d.addresses[0] || d.key);

/** Gives the present name of the device that asked, which may be newer than the query. @param {Query} q */
export const askerOf = (q) => known.find((d) => d.key === (q.device_key || q.client))?.name || q.device || q.client;

export async function loadDevices() {
  const { devices, clients } = await api.devices();
  return (known = [...devices, ...clients]);
}

export async function refreshDevices() {
  const [all, { rules, saved }] = await Promise.all([loadDevices(), api.rules()]);
  const [devices, clients] = [all.filter((d) => !isEntry(d)), all.filter(isEntry)];
  byId("devices-unsaved").hidden = saved;
  byId("groups-heading").hidden = clients.length === 0;
  fill(byId("devices"), devices.map((d) => card(d, rules)));
  fill(byId("groups"), clients.map((d) => card(d, rules)));
}

/** @param {Bedtime} b */
const hours = (b) => facts(`${b.from}–${b.to}`, b.days.join(", "));

/** @param {Device} d @param {PersonalRule[]} rules */
function card(d, rules) {
  const label = labelOf(d);
  /** @type {(action: string, text: string) => Element} */
  const button = (action, text) => html("button", { type: "button", "data-action": action, value: d.key, "aria-label": `${text}: ${label}` }, text);
  /** @type {(when: string, text: string) => Element} */
  const log = (when, text) => html("a", { class: "button", href: linkTo("queries", { client: d.key, when }), "aria-label": `${text}: ${label}` }, text);
  const details = [...new Set([...d.addresses, isEntry(d) ? "" : d.key, d.mac])].filter((text) => text !== label);
  return html("li", { "data-key": d.key, class: "card device" },
    html("h3", {}, html("bdi", {}, label)),
    html("p", { class: "quiet" }, facts(...details, !isEntry(d) && d.client_name && `in ${d.client_name}`)),
    html("p", { class: "states" },
      d.paused_until ? badge("stale", `Blocking paused until ${moment(d.paused_until)}`) : "",
      d.bedtime ? badge(d.bedtime.active ? "blocked" : "local", `${d.bedtime.active ? "Bedtime now" : "Bedtime"} ${hours(d.bedtime)}`) : ""),
    html("div", { class: "actions" },
      button("block", "Block a site"), button("bedtime", "Bedtime"),
      d.paused_until ? button("resume", "End the pause") : button("pause", "Pause blocking"),
      log("", "Queries"), log("yesterday", "Yesterday"), isEntry(d) ? "" : button("name", "Name")),
    html("ul", { class: "rows" }, ...rules.filter((r) => r.client === d.key || d.addresses.includes(r.client)).map((r) => ruleRow(r))));
}

/**
 * Connects the devices' buttons for action with the form that has the id edit-ACTION.
 * @param {string} action @param {(d: Device) => void} prepare fills the form in
 * @param {(choice: string) => Promise<string>} save takes the value of the button that was pressed
 */
function connectForm(action, prepare, save) {
  const form = /** @type {HTMLFormElement} */ (byId(`edit-${action}`));
  onAction(action, (button) => {
    const device = known.find((d) => d.key === button.value);
    if (!device) return;
    edited = device.key;
    for (const other of dialog.querySelectorAll(".edit")) other.toggleAttribute("hidden", other !== form);
    setText("edit-title", labelOf(device));
    setText("edit-error", "");
    form.reset();
    prepare(device);
    dialog.showModal();
    const input = form.querySelector("input:not([type])");
    if (input instanceof HTMLInputElement) {
      input.focus(); // within the tap, or a phone would not show its keyboard
      input.select();
    }
  });
  onSubmit(form, (button) => perform(button, () => save(button.value), (text) => {
    dialog.close();
    toast(text);
  }, (text) => setText("edit-error", text)));
}

/** @param {Device} device */
function prepareBedtime({ bedtime }) {
  byId("bedtime-remove").hidden = !bedtime;
  if (!bedtime) return;
  field("bedtime-from").value = bedtime.from;
  field("bedtime-to").value = bedtime.to.replace("24:", "00:");
  for (const night of nights) night.checked = bedtime.days.length === 0 || bedtime.days.includes(night.value);
}

/** With no night ticked there is no bedtime; to the relay, no days would mean all. @param {string} choice */
function saveBedtime(choice) {
  const days = nights.filter((night) => night.checked).map((night) => night.value);
  if (choice === "remove" || days.length === 0) return api.setBedtime(edited, "", "", []).then(account);
  return api.setBedtime(edited, field("bedtime-from").value, field("bedtime-to").value, days.length < nights.length ? days : []).then(account);
}

export function connectDevices() {
  const asItIs = () => {};
  connectForm("name", (d) => (field("device-name").value = d.name), () => api.nameDevice(edited, field("device-name").value.trim()).then(account));
  connectForm("block", asItIs, (duration) => api.addRule("block", field("block-name").value.trim(), edited, duration).then(account));
  connectForm("pause", asItIs, (duration) => api.pause(duration, edited).then(() => "Blocking is paused for this device."));
  connectForm("bedtime", prepareBedtime, saveBedtime);
  onAction("resume", (button) => perform(button, () => api.resume(button.value).then(() => "The pause is over for this device.")));
}
