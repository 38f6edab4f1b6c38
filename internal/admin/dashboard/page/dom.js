// Builds and updates elements. A string only ever becomes a text node or an attribute's value.

/** @typedef {Node | string} Child */

/** @param {string} id */
export const byId = (id) => /** @type {HTMLElement} */ (document.getElementById(id));

/** @param {string} id */
export const field = (id) => /** @type {HTMLInputElement} */ (byId(id));

/**
 * @template {Element} E
 * @param {E} element @param {Record<string, string | number>} attributes @param {Child[]} children
 */
function build(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, `${value}`);
  element.append(...children.filter((child) => child !== ""));
  return element;
}

/** @param {string} tag @param {Record<string, string | number>} attributes @param {Child[]} children */
export const html = (tag, attributes, ...children) => build(document.createElement(tag), attributes, children);

/** @param {string} tag @param {Record<string, string | number>} attributes @param {Child[]} children */
export const svg = (tag, attributes, ...children) =>
  build(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/** @param {string} tone an outcome, or an upstream's state @param {string} [text] */
export const badge = (tone, text = tone) => html("span", { class: `badge ${tone}` }, text);

/** Leaves equal text alone, so that a screen reader does not repeat it. @param {string} id @param {string} text */
export function setText(id, text) {
  if (byId(id).textContent !== text) byId(id).textContent = text;
}

/**
 * Makes rows the children of parent. A row already there under the same data-key is
 * updated in place, and the one with the focus is neither moved nor removed.
 * @param {Element} parent @param {Element[]} rows
 */
export function fill(parent, rows) {
  /** @type {(row: Element, index: number) => string | number} */
  const key = (row, index) => row.getAttribute("data-key") ?? index;
  const present = [...parent.children];
  const known = new Map(present.map((row, i) => [key(row, i), row]));
  const next = rows.map((row, i) => {
    const old = known.get(key(row, i));
    known.delete(key(row, i));
    return old && patch(old, row) ? old : row;
  });
  const focused = present.find((row) => row.contains(document.activeElement));
  if (focused && !next.includes(focused)) next.splice(-1, 1, focused);

  for (const row of present) if (!next.includes(row)) row.remove();
  next.forEach((row, i) => {
    if (row === focused) while (parent.children[i] !== row) parent.children[i].remove();
    if (parent.children[i] !== row) parent.insertBefore(row, parent.children[i] ?? null);
  });
}

/** Makes old equal to fresh, if they have the same shape. @param {Node} old @param {Node} fresh */
function patch(old, fresh) {
  if (old.isEqualNode(fresh)) return true;
  if (!(old instanceof Element && fresh instanceof Element)) return false;
  if (old.tagName !== fresh.tagName || old.childNodes.length !== fresh.childNodes.length) return false;
  for (const name of old.getAttributeNames()) if (!fresh.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of fresh.attributes) old.setAttribute(name, value);
  [...fresh.childNodes].forEach((child, i) => {
    if (!patch(old.childNodes[i], child)) old.childNodes[i].replaceWith(child);
  });
  return true;
}
