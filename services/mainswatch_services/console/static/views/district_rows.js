// The overview's table: a row for each district.

import { districtUrl } from "../api.js";
import { h } from "../dom.js";
import * as format from "../format.js";
import { judgedTimes, verdict } from "../freshness.js";
import { chip } from "../parts.js";
import { isHigh, nightFlowSparkline, usualBand } from "./flow.js";
import { normalised } from "./leakage_text.js";

export const ATTENTION = {
  critical_leak: { label: "Critical leak", tone: "critical" },
  leak: { label: "Leak", tone: "warning" },
  not_watched: { label: "Not watched", tone: "warning" },
  high_night_flow: { label: "High night flow", tone: "warning" },
  rising_leakage: { label: "Rising leakage", tone: "warning" },
  alert: { label: "Other alert", tone: "info" },
  learning: { label: "Learning", tone: "plain" },
  none: { label: "Nothing to do", tone: "plain" },
};
const COLUMNS = { District: name, "Open incidents": incidents, "Night flow, 28 nights": nightFlow, Leakage: leakage, Coverage: coverage, Readings: readings };
const DAY_MS = 86400e3;

/** Without `inContact`, no district is called live. */
export function districtTable(districts, inContact) {
  const row = (district) => {
    format.useTimeZone(district.timezone);
    return h("tr", { "data-key": district.name }, Object.entries(COLUMNS).map(([label, cell]) => h("td", { "data-label": label }, cell(district, inContact))));
  };
  return h("table.districts", h("thead", h("tr", Object.keys(COLUMNS).map((label) => h("th", { scope: "col" }, label)))), h("tbody", districts.map(row)));
}

const note = (...text) => h("p.quiet.small", text);

function name({ name, attention }) {
  const { label, tone } = ATTENTION[attention];
  return [h("p", h("a.name", { href: districtUrl(name) }, name)), attention !== "none" && h("p", chip(label, tone))];
}

function incidents({ name, alerts, open_alerts: open }) {
  const item = (alert) => {
    const title = alert.kind === "leak" ? `Leak of ${format.quantity("flow", alert.flow_m3h)}${alert.pipe ? ` near ${alert.pipe}` : ""}` : alert.summary;
    const handled = alert.assignee ? `assigned to ${alert.assignee}` : alert.acknowledged_by ? "acknowledged" : alert.silenced_by && "silenced";
    const standing = handled || (alert.severity !== "info" && h("span.urgent", "not acknowledged"));
    return h("li", h("a.clamped", { href: districtUrl(name, "incidents", alert.id) }, title), note(format.time(alert.opened_at), standing && [", ", standing]));
  };
  return open ? h("ul.plain", alerts.map(item), open > alerts.length && h("li.quiet", `and ${open - alerts.length} more`)) : h("span.quiet", "None");
}

function nightFlow({ name, nights, readings_to: judgedTo }) {
  const last = nights.find(({ minimum_m3h: flow }) => flow != null);
  if (!last) return h("span.quiet", "Not measured");
  const isOld = Date.parse(judgedTo) - Date.parse(last.day) > 2 * DAY_MS;
  return h(
    "a.night",
    { href: districtUrl(name, "leakage") },
    nightFlowSparkline(nights.toReversed()),
    h("div", h(`p.${isHigh(last) ? "urgent" : ""}`, isHigh(last) && "▲ ", format.quantity("flow", last.minimum_m3h)), note(isOld ? `on ${format.date(last.day)}` : usualBand(last) && `usually ${usualBand(last)}`)),
  );
}

function leakage({ leakage: rate, trend }) {
  if (!rate) return h("span.quiet", "–");
  const direction = { rising: h("span.urgent", " rising"), falling: h("span.quiet", " falling") }[trend.direction];
  return [h("p", format.quantity("daily volume", rate.m3_per_day), direction), note(normalised(rate.m3_per_km_day, rate.l_per_connection_day).join(", "))];
}

function coverage({ coverage, learned, has_model: hasModel, freshness }) {
  if (!coverage) return h("span.quiet", learned < 1 && freshness !== "waiting" ? `Learning: ${format.percent(learned)}` : "–");
  const { median } = coverage.detectable_m3h;
  return [
    h("p", coverage.warning && h("span.urgent", "Poor: "), median === null ? "no burst seen" : `${format.quantity("flow", median)} or more`),
    note(hasModel ? "in half of the mains" : "by the meters, with no model"),
  ];
}

function readings(district, inContact) {
  const { word, tone } = inContact ? verdict(district) : { word: "Offline", tone: "bad" };
  return [h(`p.pulse.${tone}`, h("b", word)), judgedTimes(district).map((text) => note(text))];
}
