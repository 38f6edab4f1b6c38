// Makes a change to the relay, and says how that went.

import * as api from "./api.js";
import { setText } from "./dom.js";

/** @import {Change} from "./types.js" */

const toastTime = 4000;
const timePerLetter = 40;
let toastTimer = 0;

/** Asks for the page to be updated at once. */
export const outdate = () => void document.dispatchEvent(new Event("outdated"));

/** @param {string} text */
export function toast(text) {
  setText("toast", text);
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => setText("toast", ""), toastTime + text.length * timePerLetter);
}

/** @param {string} text */
const sentence = (text) => text.replace(/\.?$/, ".");

/** @param {Change} change */
export const account = ({ message, warnings }) => [message, ...warnings].map(sentence).join(" ");

/**
 * Runs act, and keeps its button from being pressed again meanwhile. A disabled one would lose the focus.
 * @param {Element} button @param {() => Promise<string>} act returns what is now so
 * @param {(text: string) => void} [done] @param {(text: string) => void} [failed]
 */
export async function perform(button, act, done = toast, failed = done) {
  if (button.ariaBusy) return;
  button.ariaBusy = "true";
  await act().then(done, (error) => failed(sentence(`That failed: ${api.describe(error)}`)));
  button.ariaBusy = null;
  outdate();
}

/**
 * Calls handle with the button that submits a form.
 * @param {HTMLElement} form @param {(button: HTMLButtonElement) => void} handle
 */
export function onSubmit(form, handle) {
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    const button = event.submitter ?? form.querySelector("button");
    if (button instanceof HTMLButtonElement) handle(button);
  });
}

/**
 * Calls handle for a click on a button with this data-action, which may come and go.
 * @param {string} action @param {(button: HTMLButtonElement) => void} handle
 */
export function onAction(action, handle) {
  document.addEventListener("click", ({ target }) => {
    if (target instanceof HTMLButtonElement && target.dataset.action === action) handle(target);
  });
}
