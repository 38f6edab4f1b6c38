// Queries over time, as bars stacked by outcome.

import { byId, fill, html, svg } from "./dom.js";
import { clock, compact, count, counted, date, latency, percent, period, timestamp } from "./format.js";

/** @import {Activity, Interval} from "./types.js" */

/** From the foot of a bar up. Outcomes that are not named here go on top. */
const stacking = ["cached", "relayed", "local", "stale", "blocked", "failed"];
const margin = { left: 38, top: 8, bottom: 22 };
const labelWidth = 70;
/** The seconds between two labels, so that they fall on round times. */
const labelSteps = [1, 2, 10, 20, 30, 180, 360, 720, 1440, 2880].map((minutes) => minutes * 60);

/** @param {Activity} activity */
export function showChart({ intervals, step_seconds: step }) {
  const outcomes = [...new Set([...stacking, ...intervals.flatMap((i) => Object.keys(i.outcomes))])];
  const chart = byId("chart");
  const { width, height } = chart.getBoundingClientRect();
  if (width <= margin.left) return;

  const peak = Math.max(0, ...intervals.map((i) => i.total));
  const top = 2 * roundUp(peak / 2);
  const slot = (width - margin.left) / Math.max(1, intervals.length);
  const floor = height - margin.bottom;
  const unit = (floor - margin.top) / top;

  const grid = (peak ? [0, top / 2, top] : [0]).flatMap((value) => {
    const y = Math.round(floor - value * unit) + 0.5;
    return [
      svg("line", { x1: margin.left, x2: width, y1: y, y2: y }),
      svg("text", { x: margin.left - 6, y: y + 4, "text-anchor": "end" }, compact(value)),
    ];
  });
  const bars = intervals.map((interval, i) => {
    let y = floor;
    const parts = occurring(outcomes, interval).map((outcome) => {
      const size = interval.outcomes[outcome] * unit;
      y -= size;
      return svg("rect", { class: outcome, x: margin.left + i * slot, y, width: slot * 0.8, height: size });
    });
    return svg("g", {}, svg("title", {}, summary(outcomes, interval)), ...parts);
  });
  const every = labelSteps.find((seconds) => (seconds / step) * slot >= labelWidth) ?? Infinity;
  const times = intervals.flatMap(({ start }, i) => {
    const x = margin.left + i * slot;
    const fits = localSeconds(start) % every < step && x + labelWidth / 3 < width;
    return fits ? svg("text", { x, y: height - 5, "text-anchor": "middle" }, every < 86400 ? clock(start).slice(0, 5) : date(start)) : [];
  });
  const notice = peak ? [] : [svg("text", { x: "50%", y: "45%", "text-anchor": "middle" }, "No queries in this time.")];
  fill(chart, [...grid, ...bars, ...times, ...notice]);

  const legend = outcomes.flatMap((outcome) => {
    const sum = intervals.reduce((n, i) => n + (i.outcomes[outcome] ?? 0), 0);
    return sum ? html("li", { class: outcome }, `${outcome} `, html("span", { class: "quiet" }, count(sum))) : [];
  });
  fill(byId("legend"), peak ? [...legend, html("li", { class: "quiet scale" }, `${period(step)} a bar`)] : []);
}

/** @param {string[]} outcomes @param {Interval} interval */
const occurring = (outcomes, interval) => outcomes.filter((outcome) => interval.outcomes[outcome] > 0);

/** @param {string[]} outcomes @param {Interval} interval */
function summary(outcomes, interval) {
  return [
    `${timestamp(interval.start)}: ${counted(interval.total, "query", "queries")}`,
    ...occurring(outcomes, interval).map((outcome) => `${count(interval.outcomes[outcome])} ${outcome}`),
    `hit rate ${percent(interval.hit_rate)}, 95% within ${latency(interval.latency.p95_ms)}`,
  ].join("\n");
}

/** Returns a round whole number, at least n, for the axis. @param {number} n */
function roundUp(n) {
  const power = 10 ** Math.floor(Math.log10(Math.max(1, n)));
  return Math.ceil(power * ([1, 1.5, 2, 3, 4, 5, 6, 8].find((m) => m * power >= n) ?? 10));
}

/** Counts seconds so that a local midnight is a whole number of days. @param {string} time */
function localSeconds(time) {
  return Date.parse(time) / 1000 - new Date(time).getTimezoneOffset() * 60;
}
