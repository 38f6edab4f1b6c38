// Calls to the relay. The browser adds the session's cookie, which no script can read.

/** @import {Activity, CatalogueList, Change, Device, Explanation, List, PersonalRule, Query, Status} from "./types.js" */

/** The status tells whether the relay is there. A search of the history or a download may take longer. */
const statusTimeout = 5000;
const timeout = 200000;

/** A Refusal is an error that the relay itself gave. */
export class Refusal extends Error {
  /** @param {number} status @param {string} message */
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

/**
 * @template Result the JSON that the API promises for path
 * @param {"GET" | "POST"} method @param {string} path @param {Record<string, string>} [params]
 * @returns {Promise<Result>}
 */
async function call(method, path, params = {}) {
  const form = new URLSearchParams(Object.entries(params).filter(([, value]) => value));
  const response = await fetch(method === "GET" ? `api/v1/${path}?${form}` : `api/v1/${path}`, {
    method,
    body: method === "GET" ? null : form,
    cache: "no-store",
    // Under the page's own policy a POST would have "Origin: null", which the relay refuses.
    referrerPolicy: "same-origin",
    signal: AbortSignal.timeout(path === "status" ? statusTimeout : timeout),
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

/** Gives the newest first. @param {Record<string, string>} filters */
export async function queries(filters) {
  /** @type {{queries: Query[], next?: string}} */
  const page = await call("GET", "queries", filters);
  page.queries.reverse();
  return page;
}

/** @param {string} search */
export const blockedLately = async (search) => (await queries({ search, outcome: "blocked", since: "1h", limit: "100" })).queries;

/** @param {string} name @param {string} type @param {string} client @returns {Promise<Explanation>} */
export const explain = (name, type, client) => call("GET", "explain", { name, type, client });

/** @param {string} [name] @returns {Promise<{entries: number}>} */
export async function flush(name = "") {
  /** @type {{entries: number, shared?: {error: string}}} */
  const flushed = await call("POST", "flush", { name });
  if (flushed.shared?.error) throw new Refusal(502, `Redis was not cleared: ${flushed.shared.error}`);
  return flushed;
}

/** @param {string} duration @param {string} [client] */
export const pause = (duration, client = "") => call("POST", "pause", { duration, client });

/** @param {string} [client] */
export const resume = (client = "") => call("POST", "resume", { client });

export const openPortal = () => call("POST", "portal/open");

export const closePortal = () => call("POST", "portal/close");

/** @returns {Promise<{signed_in: boolean}>} */
export const session = () => call("GET", "session");

/** @param {string} token */
export const signIn = (token) => call("POST", "session", { token });

export const signOut = () => call("POST", "session/end");

/** @returns {Promise<{devices: Device[], clients: Device[]}>} */
export const devices = () => call("GET", "devices");

/** @param {string} client @param {string} name @returns {Promise<Change>} */
export const nameDevice = (client, name) => call("POST", "devices/name", { client, name });

/** @param {string} client @param {string} from @param {string} to @param {string[]} days @returns {Promise<Change>} */
export const setBedtime = (client, from, to, days) => call("POST", "devices/bedtime", { client, from, to, days: days.join(",") });

/** @returns {Promise<{rules: PersonalRule[], saved: boolean}>} */
export const rules = () => call("GET", "rules");

/**
 * @param {"allow" | "block"} action @param {string} name @param {string} client empty for everyone
 * @param {string} duration empty for good @returns {Promise<Change>}
 */
export const addRule = (action, name, client, duration) => call("POST", action, { name, client, for: duration });

/** @param {string} name @param {string} client @returns {Promise<Change>} */
export const removeRule = (name, client) => call("POST", "rules/remove", { name, client });

/** @returns {Promise<{lists: List[]}>} */
export const lists = () => call("GET", "lists");

/** @returns {Promise<{lists: CatalogueList[]}>} */
export const catalogue = () => call("GET", "lists/catalogue");

/** @param {string} list @param {string} kind @returns {Promise<Change>} */
export const addList = (list, kind) => call("POST", "lists/add", { list, kind });

/** @param {string} list @returns {Promise<Change>} */
export const removeList = (list) => call("POST", "lists/remove", { list });
