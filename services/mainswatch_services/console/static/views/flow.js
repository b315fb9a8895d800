// A district's net flow against what was expected, and its night flow against its usual band.

import { chart, sparkline } from "../chart.js";
import { DateRange } from "../date_range.js";
import { h } from "../dom.js";
import * as format from "../format.js";
import { section } from "../parts.js";

const HOUR_MS = 3600e3;
const DAY_MS = 24 * HOUR_MS;
const FEWEST_NIGHTS = 28;
const usualRange = new DateRange("Week");
const shown = (flow) => format.shown("flow", flow);

export const UNMETERED = "It needs a meter on every inflow, and a level in every tank.";

/** With a preset, the nights reach four weeks back at least, since a few say nothing of what is usual. */
export async function loadFlow(app, range = usualRange) {
  const loaded = await range.load("flow", async (query) => {
    const flow = await app.api.get("flow", query);
    // A night belongs to the range if its small hours do.
    const until = format.localDate(Date.parse(flow.until) - 1);
    const dates = { since: [format.localDate(Date.parse(flow.since) + 21 * HOUR_MS), until].sort()[0], until };
    const since = range.isPreset ? [dates.since, format.daysAfter(until, 1 - FEWEST_NIGHTS)].sort()[0] : dates.since;
    return { flow, dates, nightDates: { since, until }, nights: (await app.api.all("night-flow", { since, until })).reverse() };
  });
  return { ...loaded, range };
}

/** What stands in place of the map. */
export function flowCharts(app, { flow, nights, nightDates, range }, marks = []) {
  const size = app.chartSize;
  return [
    h(".block", range.control(app, flow)),
    section("Net flow", netFlowChart(flow, { marks, ...size }), h("p.quiet", "The inflow, less outlets, metered customers and what tanks stored. A burst lifts it above what was expected. A slow rise shows better in the night flow.")),
    section("Night flow", nightFlowChart(nights, { dates: nightDates, ...size }), h("p.quiet", "The net flow in the lowest hour between midnight and 06:00.")),
  ];
}

export function netFlowChart({ since, until, step_s: step, means }, options) {
  const span = [since, until].map(Date.parse);
  const line = (name, style, field) => ({
    name,
    style,
    gap: 1.9 * step * 1e3,
    points: means.filter((mean) => mean[field] != null).map((mean) => [Math.max(Date.parse(mean.at) - step * 500, span[0]), shown(mean[field])]),
  });
  const over = step <= 3600 ? "" : step === 86400 ? ", daily means" : `, means of ${step / 86400} days`;
  const lines = [line("Measured", "first", "measured_m3h"), line("Expected", "second", "expected_m3h")];
  return chart({ title: `Net flow, ${format.unit("flow")}${over}`, span, lines, ...options });
}

export const isHigh = ({ minimum_m3h: flow, usual_high_m3h: high }) => flow != null && high != null && flow > high;

export const usualBand = ({ usual_low_m3h: low, usual_high_m3h: high }) => (low == null || high == null ? null : `${format.number(shown(low))} to ${format.number(shown(high))}`);

/** A chart of something that each date has once. `draw(x)` returns its lines and band, where `x(date)` places a date. */
export function dailyChart(draw, { dates, ...options }) {
  const offset = dates ? format.offsetMs(Date.parse(dates.until)) : 0;
  const x = (day) => Date.parse(day) - offset + 3 * HOUR_MS;
  const span = dates && [x(dates.since) - DAY_MS / 2, x(dates.until) + DAY_MS / 2];
  return chart({ ...draw(x), span, daily: true, ...options });
}

export const dailyLine = (name, points) => ({ name, style: "first", points, dots: points.length <= 100, gap: 1.5 * DAY_MS });

function nightFlowParts(nights, x) {
  const point = (night) => [x(night.day), shown(night.minimum_m3h)];
  const high = nights.filter(isHigh).map(point);
  // Each night's band is a day wide, so that a single one shows too.
  const edges = (night) => [-0.5, 0.5].map((side) => [x(night.day) + side * DAY_MS, shown(night.usual_low_m3h), shown(night.usual_high_m3h)]);
  return {
    lines: [dailyLine("Minimum", nights.filter(({ minimum_m3h: flow }) => flow != null).map(point)), ...(high.length ? [{ name: "Above it", style: "high", points: high, dots: true, gap: 0 }] : [])],
    band: { name: "Usual band", gap: 1.2 * DAY_MS, points: nights.filter(usualBand).flatMap(edges) },
  };
}

/** The nights come the oldest first. */
export const nightFlowChart = (nights, options) => dailyChart((x) => nightFlowParts(nights, x), { title: `Minimum night flow, ${format.unit("flow")}`, ...options });

export function nightFlowSparkline(nights) {
  const last = Date.parse(nights.at(-1).day);
  const recent = nights.filter(({ day }) => last - Date.parse(day) < FEWEST_NIGHTS * DAY_MS);
  const label = `Night flow was above its usual band on ${recent.filter(isHigh).length} of ${format.count(recent.length, "night")}`;
  return sparkline({ ...nightFlowParts(recent, Date.parse), span: [last - (FEWEST_NIGHTS - 0.5) * DAY_MS, last + DAY_MS / 2], label });
}
