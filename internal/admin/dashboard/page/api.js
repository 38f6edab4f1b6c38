// Calls to the relay, and the token that they carry.

/** @import {Activity, Explanation, Query, Status} from "./types.js" */

const timeout = 5000;
const tokenKey = "dnsrelay-token";

/** A Refusal is an error that the relay itself gave. */
export class Refusal extends Error {
  /** @param {number} status @param {string} message */
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

let token = "";
try {
  token = sessionStorage.getItem(tokenKey) ?? "";
} catch {
  // Storage is turned off, so the token lasts until the page is reloaded.
}

export const hasToken = () => token !== "";

/** @param {string} value */
export function setToken(value) {
  token = value;
  try {
    sessionStorage.setItem(tokenKey, value);
  } catch {
    // As above.
  }
}

/**
 * @template Result the JSON that the API promises for path
 * @param {"GET" | "POST"} method @param {string} path @param {Record<string, string>} [params]
 * @returns {Promise<Result>}
 */
async function call(method, path, params = {}) {
  const query = new URLSearchParams(Object.entries(params).filter(([, value]) => value));
  // A header takes bytes, one to a character.
  const bearer = String.fromCharCode(...new TextEncoder().encode(token));
  const response = await fetch(`api/v1/${path}?${query}`, {
    method,
    headers: token ? { Authorization: `Bearer ${bearer}` } : {},
    cache: "no-store",
    signal: AbortSignal.timeout(timeout),
  });
  if (response.ok) return /** @type {Result} */ (await response.json());
  const body = /** @type {{error?: string} | null} */ (await response.json().catch(() => null));
  throw new Refusal(response.status, body?.error ?? `HTTP status ${response.status}`);
}

/** @param {unknown} error */
export const describe = (error) => (error instanceof Refusal ? error.message : "the relay is not answering");

/** @returns {Promise<Status>} */
export const status = () => call("GET", "status");

/** @param {string} span @returns {Promise<Activity>} */
export const activity = (span) => call("GET", "activity", { span });

/** @param {string} search @param {number} limit @returns {Promise<Query[]>} the newest first */
export const queries = async (search, limit) =>
  /** @type {{queries: Query[]}} */ (await call("GET", "queries", { search, limit: `${limit}` })).queries.reverse();

/** @param {string} name @param {string} type @param {string} client @returns {Promise<Explanation>} */
export const explain = (name, type, client) => call("GET", "explain", { name, type, client });

/** @param {string} [name] @returns {Promise<{entries: number}>} */
export async function flush(name = "") {
  /** @type {{entries: number, shared?: {error: string}}} */
  const flushed = await call("POST", "flush", { name });
  if (flushed.shared?.error) throw new Refusal(502, `Redis was not cleared: ${flushed.shared.error}`);
  return flushed;
}

/** @param {string} duration */
export const pause = (duration) => call("POST", "pause", { duration });

export const resume = () => call("POST", "resume");

export const openPortal = () => call("POST", "portal/open");

export const closePortal = () => call("POST", "portal/close");
