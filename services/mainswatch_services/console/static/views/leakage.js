// A district's leakage by its minimum night flow, beside the flows that it rests on.

import { pageUrl } from "../api.js";
import { DateRange } from "../date_range.js";
import { h } from "../dom.js";
import * as format from "../format.js";
import { chip, empty, facts, figure, heading, section, table } from "../parts.js";
import { dailyChart, dailyLine, flowCharts, isHigh, loadFlow, UNMETERED, usualBand } from "./flow.js";
import { METHOD, trendText, withCost } from "./leakage_text.js";

const NIGHTS_LISTED = 31;
const FACTOR_FROM = { setting: "from the settings", gauges: "from the pressure gauges", assumed: "assumed" };
const range = new DateRange("Month");

export const hidesMap = true;

export async function load(app) {
  const flow = await loadFlow(app, range);
  return { flow, leakage: await range.load(`leakage ${flow.dates.since} ${flow.dates.until}`, () => app.api.find("leakage", flow.dates)) };
}

export function render(app, { flow, leakage }) {
  const daily = (x) => ({ lines: [dailyLine("Leakage", leakage.days.map((one) => [x(one.day), format.shown("daily volume", one.m3_per_day)]))] });
  const options = { title: `Each night's estimate, ${format.unit("daily volume")}`, dates: flow.nightDates, fromZero: true, legend: false, ...app.chartSize };
  return {
    list: list(flow.nights),
    detail: leakage ? detail(app, leakage, flow.dates) : empty("Leakage is not known", `No night flow was measured on these dates. ${app.network.meters ? "" : UNMETERED}`),
    charts: [flowCharts(app, flow), leakage && section("Leakage", dailyChart(daily, options))],
  };
}

function list(nights) {
  const cells = (night) => [format.date(night.day, false), h(`span.${isHigh(night) ? "urgent" : ""}`, isHigh(night) && "▲ ", night.minimum_m3h == null ? "–" : format.number(format.shown("flow", night.minimum_m3h))), usualBand(night) ?? "–"];
  const report = (period) => h("a", { href: pageUrl("report.html", { period }) }, format.capital(period));
  return [
    h("p.block.files", "Report: ", report("daily"), report("weekly")),
    nights.length > 0 && section(`Latest nights, ${format.unit("flow")}`, table(["Night", ">Minimum", ">Usual"], nights.slice(-NIGHTS_LISTED).reverse().map(cells))),
  ];
}

function detail(app, leakage, dates) {
  const { current, trend, currency } = leakage;
  const rate = (label, kind, value) => figure(label, value == null ? "–" : format.number(format.shown(kind, value)), format.unit(kind));
  const water = (name) => withCost(leakage[`${name}_m3`], leakage[`${name}_cost`], currency);
  return h(
    "article",
    { "data-key": "leakage" },
    h(
      ".block",
      heading(app, [chip(`Week to ${format.date(current.day)}`), trend.direction === "rising" && chip("Rising", "warning")], "Leakage"),
      h("dl.figures", rate("In all", "daily volume", current.m3_per_day), rate("By length", "by length", current.m3_per_km_day), rate("By connection", "by connection", current.l_per_connection_day)),
      facts([["Trend", format.capital(trendText(trend))], current.cost_per_day != null && ["Cost a day", format.money(current.cost_per_day, currency)]]),
    ),
    section(
      "How it is worked out",
      facts([
        ["Night flow", `${format.quantity("flow", current.minimum_night_flow_m3h)}, the 20th percentile of the week's minimums`],
        ["Less night use", format.quantity("flow", leakage.night_use_m3h)],
        ["Night leakage", format.quantity("flow", current.night_leakage_m3h)],
        ["Hour-day factor", `× ${format.number(current.hour_day_factor)} h, ${FACTOR_FROM[current.hour_day_factor_from]}`],
        leakage.mains_km && ["Mains", format.length(leakage.mains_km * 1000)],
        leakage.connection_count && ["Connections", format.number(leakage.connection_count, 0)],
      ]),
    ),
    section(
      `From ${format.date(dates.since)} to ${format.date(dates.until)}`,
      facts([
        ["All leakage", `${water("lost")}, on ${format.count(leakage.days.length, "measured day")}`],
        ["Detected leaks", `${water("incidents_lost")} since they began`],
        ["Saved", water("saved")],
      ]),
    ),
    section("Assumptions", h("ul.plain.spaced", leakage.assumptions.map((text) => h("li", text))), h("p.quiet.small", METHOD)),
  );
}
