// The daily or weekly report on all districts, to read or to print.

import { Api, districtUrl } from "./api.js";
import { pollCriticalLeaks } from "./critical_leaks.js";
import { choice, field } from "./dialogs.js";
import { h, update } from "./dom.js";
import * as format from "./format.js";
import { figure, section, table } from "./parts.js";
import { isHigh, usualBand } from "./views/flow.js";
import { METHOD, normalised } from "./views/leakage_text.js";

const NAMED = 8;
const api = new Api();
const page = document.querySelector("main");
const note = (...text) => h("p.quiet.small", text);

async function start() {
  const given = new URLSearchParams(location.search);
  const query = { period: given.get("period") === "daily" ? "daily" : "weekly", date: given.get("date") };
  page.className = "report";
  try {
    const report = await api.get("report", query);
    query.date = report.period.last_day;
    update(page, controls(query, true), sheet(report));
  } catch (error) {
    if (error.status === undefined) throw error;
    update(page, controls(query, false), h("p.problem", format.capital(error.message)));
  }
  page.querySelector("select").value = query.period;
}

function controls(query, loaded) {
  const onsubmit = (event) => {
    event.preventDefault();
    location.search = new URLSearchParams(new FormData(event.target));
  };
  const file = (name) => h("a", { href: api.url(`report/${name}.csv`, query), download: true }, `CSV of ${name}`);
  return h(
    "form.controls",
    { onsubmit },
    choice("Period", "period", { daily: "Daily", weekly: "Weekly" }),
    field("Last day", "date", { type: "date", required: true, value: query.date }),
    h("button", "Show"),
    h("p", h("a", { href: districtUrl() }, "All districts"), loaded && [file("districts"), file("leaks")]),
  );
}

function sheet({ period, totals, districts, leaks, assumptions }) {
  const [first, last] = [period.first_day, period.last_day].map((day) => format.date(day));
  const title = first === last ? "Daily leakage report" : "Weekly leakage report";
  const dates = first === last ? last : `${first} to ${last}`;
  const water = (label, name) => figure(label, format.quantity("volume", totals[`${name}_m3`], 0), cost(totals, name));
  const assumption = ({ text, districts: names }) => h("li", text, names.length < districts.length && h("span.quiet", ` For ${names.slice(0, NAMED).join(", ")}${names.length > NAMED ? ` and ${names.length - NAMED} more` : ""}.`));
  document.title = `${title}, ${dates}`;
  return [
    h("header", h("div", h("p.quiet", `Mainswatch · ${dates}`), h("h1", title)), h("button.primary", { onclick: () => print() }, "Print")),
    h("p", h("b", `${format.number(totals.needing_attention, 0)} of ${format.count(totals.districts, "district")} ${totals.needing_attention === 1 ? "needs" : "need"} attention.`), ` Leaks: ${totals.leaks_opened} opened, ${totals.leaks_ended} ended, ${totals.leaks_open} open at the end.`),
    h("dl.figures", figure("Leakage", format.quantity("daily volume", totals.leakage_m3_per_day, 0), totals.without_leakage > 0 && `without ${format.count(totals.without_leakage, "district")} with no night flow`), water("Water lost", "lost"), water("Lost by detected leaks", "leaks_lost"), water("Saved", "saved")),
    section("Districts", h(".scrolls", table(["District", ">Night flow", ">Leakage", ">Water lost", ">Open leaks", ">Detects"], districts.map(districtCells)))),
    leaks.length > 0 && section("Leaks", h(".scrolls", table(["District", "Opened", "State", ">Flow", ">Lost", ">Saved"], leaks.map(leakCells)))),
    section("Assumptions", h("ul.plain.spaced", assumptions.map(assumption)), note(METHOD, " Days and times are each district's own.")),
  ];
}

const cost = (row, name) => row[`${name}_cost`] != null && format.money(row[`${name}_cost`], row.currency);
const volume = (row, name) => [format.quantity("volume", row[`${name}_m3`], 0), note(cost(row, name))];

function districtCells(row) {
  const high = isHigh({ ...row, minimum_m3h: row.night_flow_m3h });
  const moving = ["rising", "falling"].includes(row.trend?.direction);
  return [
    [h("a", { href: districtUrl(row.district, "leakage") }, h("b", row.district)), row.attention.map((text) => h("p.small", text)), row.readings === "unmetered" && note("Night flow is not measured")],
    [h(`span.${high ? "urgent" : ""}`, high && "▲ ", format.quantity("flow", row.night_flow_m3h)), note(usualBand(row) && `usually ${usualBand(row)}`), note(["partial", "too_few"].includes(row.readings) && format.count(row.nights_measured, "night"))],
    [format.quantity("daily volume", row.leakage_m3_per_day, 0), moving && `, ${row.trend.direction}`, normalised(row.leakage_m3_per_km_day, row.leakage_l_per_connection_day).map((text) => note(text))],
    volume(row, "lost"),
    [`${row.leaks_open}`, note(row.leaks_opened > 0 && `${row.leaks_opened} opened`), note(row.leaks_ended > 0 && `${row.leaks_ended} ended`)],
    format.quantity("flow", row.detectable_m3h),
  ];
}

function leakCells(leak) {
  format.useTimeZone(leak.timezone);
  const place = [leak.pipe && `pipe ${leak.pipe}`, leak.zone && `zone ${leak.zone}`, leak.nearest_gauge && `nearest gauge ${leak.nearest_gauge}`].filter(Boolean);
  return [
    [h("a", { href: districtUrl(leak.district, "incidents", leak.id) }, leak.district), note(place.join(", "))],
    format.time(leak.opened_at),
    [format.capital(format.words(leak.state)), leak.state === "open" && `, ${leak.severity}`, note(leak.assignee)],
    format.quantity("flow", leak.flow_m3h),
    volume(leak, "lost"),
    leak.saved_m3 ? volume(leak, "saved") : "–",
  ];
}

pollCriticalLeaks();
start();
