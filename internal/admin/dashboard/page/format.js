// Numbers and times as people read them.

const whole = new Intl.NumberFormat("en");
const short = new Intl.NumberFormat("en", { notation: "compact" });
const withSeconds = new Intl.DateTimeFormat("en", { timeStyle: "medium", hourCycle: "h23" });
const dayOfYear = new Intl.DateTimeFormat("en", { month: "short", day: "numeric" });

/** @param {number} n */
export const count = (n) => whole.format(n);

/** @param {number} n */
export const compact = (n) => short.format(n);

/** @param {number} n @param {string} one @param {string} [many] */
export const counted = (n, one, many = `${one}s`) => `${count(n)} ${n === 1 ? one : many}`;

/** @param {number} share from 0 to 1 */
export const percent = (share) => `${(share * 100).toFixed(1)}%`;

/** @param {string | number} time */
export const clock = (time) => withSeconds.format(new Date(time));

/** @param {string} time */
export const date = (time) => dayOfYear.format(new Date(time));

/** Gives the time of day, after the date unless that is today's. @param {string} time */
export const timestamp = (time) => (new Date(time).toDateString() === new Date().toDateString() ? "" : `${date(time)} `) + clock(time);

/** Is a timestamp without the seconds. @param {string} time */
export const moment = (time) => timestamp(time).slice(0, -3);

/** @param {string} from @param {string} to */
export const secondsBetween = (from, to) => Math.max(0, (Date.parse(to) - Date.parse(from)) / 1000);

/** @param {number} ms */
export function latency(ms) {
  if (ms < 0.1) return "<0.1\u00a0ms";
  return ms < 1000 ? `${ms.toFixed(ms < 10 ? 1 : 0)}\u00a0ms` : `${(ms / 1000).toFixed(1)}\u00a0s`;
}

/** @param {number} seconds */
export function period(seconds) {
  if (seconds < 60) return `${Math.floor(seconds)} s`;
  if (seconds < 2 * 3600) return `${Math.floor(seconds / 60)} min`;
  return seconds < 2 * 86400 ? `${Math.floor(seconds / 3600)} hours` : `${Math.floor(seconds / 86400)} days`;
}

/** @param {number} seconds */
export function countdown(seconds) {
  const s = Math.ceil(seconds);
  const parts = [Math.floor(s / 3600), Math.floor(s / 60) % 60, s % 60].slice(s < 3600 ? 1 : 0);
  return parts.map((part, i) => `${part}`.padStart(i ? 2 : 1, "0")).join(":");
}

/** Joins the facts that are there. @param {(string | false | 0)[]} parts */
export const facts = (...parts) => parts.filter(Boolean).join(" · ");
