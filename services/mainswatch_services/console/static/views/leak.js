// One leak: where, how large, how sure and what to do next, and below that the evidence.

import { path } from "../api.js";
import { DateRange } from "../date_range.js";
import { h } from "../dom.js";
import * as format from "../format.js";
import { furthest } from "../freshness.js";
import { callout, figure, link, section, table } from "../parts.js";
import { evidence } from "./evidence.js";
import { loadFlow, netFlowChart } from "./flow.js";
import { isolationSummary } from "./isolation.js";

const FEW = 6;
const HOUR_MS = 3600e3;
const chosenSensor = new Map();
const ranges = new Map();
const unfolded = new Set();

/** The query for a chart of the whole leak, and of some time before it. */
export function leakSpan(network, { incident, ended_at: ended }) {
  const until = ended && new Date(Math.min(Date.parse(ended), Date.parse(incident.updated_at)) + 6 * HOUR_MS).toISOString();
  const lasted = (Date.parse(until ?? furthest(network)?.judged_to ?? incident.updated_at) - Date.parse(incident.began_at)) / HOUR_MS;
  // The meters are judged by the hour against other days, so a leak of theirs needs whole days beside it.
  return { until, hours: Math.ceil(Math.max(lasted, 4) + (incident.candidates.length ? 8 : Math.max(48, lasted / 2))) };
}

export const leakMarks = ({ opened_at: opened, located_at: located }) =>
  [["Alarm", opened], ["Located", located]].filter(([, at]) => at).map(([name, at]) => ({ name, x: Date.parse(at) }));

export async function loadLeak(app, alert) {
  const { incident, search_area: area } = alert;
  const sensor = chosenSensor.get(alert.id) ?? incident.nearest_gauge ?? (!alert.loggers_awaited && tellingSensor(app, alert));
  const range = ranges.get(alert.id) ?? ranges.set(alert.id, new DateRange("Leak")).get(alert.id);
  range.extra = { Leak: leakSpan(app.network, alert) };
  const [flow, readings, isolation] = await Promise.all([
    loadFlow(app, range),
    // The leak must be shown even while the store is down.
    sensor && range.load(`sensor ${sensor}`, (query) => app.api.get("history", { sensor, ...query }).catch(() => null)),
    // Valves are named only once there is a place to go to, and until the leak ends.
    area && incident.pipe && !alert.ended_at && app.network.has_valves && app.api.find("isolation", { pipe: area.pipe }),
  ]);
  return { sensor, flow, readings, isolation };
}

/** The pressure sensor that has moved furthest, or if none has passed its threshold, the nearest. */
function tellingSensor({ sensors, atlas }, { incident, search_area: area }) {
  const loggers = sensors.filter(({ logger, state }) => logger && state !== "faulty");
  const [x, y] = atlas.middle(area?.pipe) ?? [0, 0];
  const far = (sensor) => Math.hypot(atlas.sensorPoint(sensor)[0] - x, atlas.sensorPoint(sensor)[1] - y);
  const moved = incident.signature.find((id) => loggers.some((one) => one.id === id));
  return moved ?? incident.signature[0] ?? loggers.sort((a, b) => far(a) - far(b))[0]?.id;
}

export function leakTitle({ incident, repaired_pipe: repaired }) {
  if (repaired) return `Leak on ${repaired}`;
  if (!incident.locatable) return incident.zone ? `Leak in zone ${incident.zone}` : "Leak in the district";
  return incident.pipe ? `Leak near ${incident.pipe}` : "Leak, not located";
}

export function leakSummary(app, alert) {
  const { incident, search_area: area } = alert;
  const lostOver = Date.parse(incident.updated_at) - Date.parse(incident.began_at);
  const moved = incident.pipe && incident.pipe !== incident.best_pipe;
  const near = moved ? "or more, in the search area" : [`within ${format.length(area?.reach_m ?? 0)} of `, h("span.whole", incident.best_pipe)];
  return [
    h(
      "dl.figures",
      figure("How large", format.quantity("flow", incident.flow_m3h), incident.growing ? "and growing" : "estimated flow"),
      incident.locatable && figure("How sure", area ? format.chance(incident.probability_within_reach) : "–", area ? near : alert.loggers_awaited ? "no place yet" : "no place stands out"),
      incident.nearest_gauge && !incident.locatable && figure("Nearest gauge", incident.nearest_gauge, "its pressure fell furthest"),
      figure("Water lost", format.quantity("volume", incident.water_lost_m3, 0), [`in ${format.duration(lostOver)} from `, h("span.whole", `${format.day(incident.began_at)} ${format.clock(incident.began_at)}`)]),
    ),
    nextStep(alert),
  ];
}

export function whereToSurvey({ nearest_gauge: gauge, note }) {
  const start = gauge ? `Start near gauge ${gauge}, with listening or a step test.` : "Narrow it down with listening or a step test.";
  return `${start} ${note || "The district has no model, so the meters give the leak's size but not its place."}`;
}

function awaitingLoggers({ incident, loggers_awaited: { judged_to: judgedTo, sensors, due_at: due } }) {
  const coming = sensors.length ? `${format.count(sensors.length, "sensor has", "sensors have")} yet to upload since the alarm, and ${sensors.length === 1 ? "is" : "are"} due` : "Their next upload is due";
  const found = `The meters found this leak${incident.zone ? ` in zone ${incident.zone}` : ""}. The loggers have been judged up to ${format.time(judgedTo)}.`;
  return callout("wait", "Its place waits for the loggers.", [found, due && ` ${coming} by ${format.time(due)}.`]);
}

function nextStep(alert) {
  const { incident, search_area: area } = alert;
  if (alert.closed_as) return null;
  if (alert.ended_at) return callout("calm", "The leak has stopped.", "Close the incident to record what it was.");
  if (alert.silenced_by) return callout("calm", "This may be planned work.", "A silence covers it, so nobody has been notified. Check with the crew on site.");
  if (!incident.locatable) {
    const where = incident.zone ? `zone ${incident.zone}` : "the district";
    return callout("act", alert.assignee ? `${alert.assignee} is to survey ${where}.` : `Send a crew to survey ${where}.`, whereToSurvey(incident));
  }
  if (alert.loggers_awaited) return awaitingLoggers(alert);
  if (!incident.pipe) {
    const why = incident.note || (area ? "The place is not yet sure enough for a crew. It narrows with every half hour of readings." : "No pipe explains the readings yet.");
    return callout("wait", incident.note ? "This leak cannot be located." : "Do not dig yet.", why);
  }
  // One place only: the one that was notified. The likeliest pipe and the latest estimate are under "Ranked pipes".
  const search = area ? `Listen along ${format.count(area.pipes.length, "pipe")} (${format.length(area.length_m)}), as the work order lists them.` : "";
  const order = alert.assignee ? `${alert.assignee} is to search from ${incident.pipe}.` : `Send a crew to ${incident.pipe}.`;
  return callout("act", order, `${search} ${incident.note}`);
}

/** The ranking is fixed once a crew is sent, but the estimate goes on. `named` makes a pipe's link. */
export function laterEstimate({ incident: { pipe, best_pipe: best }, search_area: area }, named) {
  return pipe && best !== pipe && area?.pipes.includes(best) && h("p", "Later readings favour ", named(best), ". The search area includes the pipes around it.");
}

export function leakEvidence(app, alert, { sensor, flow, readings, isolation }) {
  const { incident } = alert;
  const marks = leakMarks(incident);
  const hasPipes = incident.locatable && !alert.loggers_awaited;
  // Without a model, the flow and the choice of dates stand in place of the map.
  const hasMap = app.network.has_model;
  const netFlow = hasMap && flow.flow.means.length > 0 && section("Evidence from the meters", netFlowChart(flow.flow, { marks }));
  const file = (type, text) => h("a", { href: app.api.url(path`alerts/${alert.id}/pipes.${type}`), download: true }, text);
  return [
    sensor && h("section.block", { "data-key": "evidence" }, h("h3", `Evidence from ${sensor}`), readings ? evidence(readings, marks) : h("p.quiet", "Its readings cannot be read just now.")),
    netFlow,
    hasMap && (sensor || netFlow) && h(".block", { "data-key": "dates" }, flow.range.control(app, flow.flow)),
    hasPipes && section("Ranked pipes", ranking(app, alert), laterEstimate(alert, (pipe) => link(pipe, () => app.map.showPipe(pipe))), h("p.files", "Export: ", file("csv", "CSV"), file("geojson", "GeoJSON"))),
    (hasPipes || incident.changes.length > 0) && section("Signature", signature(app, alert, sensor)),
    isolation && section(`To isolate ${isolation.pipe}`, isolationSummary(isolation)),
  ];
}

/** The first few rows, and a button for the rest. */
function folded(app, key, items, draw) {
  const open = unfolded.has(key);
  const toggle = () => {
    if (!unfolded.delete(key)) unfolded.add(key);
    app.render();
  };
  const most = Math.min(items.length, 200);
  return [
    draw(items.slice(0, open ? most : FEW)),
    items.length > FEW && link(open ? "Show fewer" : `Show ${most < items.length ? `${most} of` : "all"} ${items.length}`, toggle, { "aria-expanded": open }),
  ];
}

function ranking(app, { id, incident }) {
  const { candidates } = incident;
  if (!candidates.length) return h("p.quiet", "No pipe can be ranked.");
  const cells = ({ pipe, probability }) => {
    const { length_m: length, diameter_m: diameter } = app.atlas.links.get(pipe) ?? {};
    return [
      length == null ? pipe : link(pipe, () => app.map.showPipe(pipe)),
      format.quantity("diameter", diameter, 0),
      format.quantity("length", length, 0),
      [h("progress", { value: probability, "aria-hidden": true }), h("span.share", format.chance(probability))],
    ];
  };
  return folded(app, `${id} pipes`, candidates, (some) => table(["Pipe", ">Bore", ">Length", ">Probability"], some.map(cells)));
}

function signature(app, { id, incident }, shown) {
  if (!incident.changes.length) return h("p.quiet", "No sensor is past its threshold. This leak was found from many small changes that agree.");
  const choose = (sensor) => {
    chosenSensor.set(id, sensor);
    app.refresh(true);
    document.querySelector('[data-key="evidence"]')?.scrollIntoView({ block: "nearest" });
  };
  const cells = ({ sensor, change, threshold, unit }) => {
    const kind = app.sensors.find((one) => one.id === sensor)?.quantity ?? (unit === "m" ? "pressure" : "flow");
    return [link(sensor, () => choose(sensor), { "aria-pressed": sensor === shown }), format.signed(kind, change), `±${format.quantity(kind, threshold, 2)}`];
  };
  return folded(app, `${id} sensors`, incident.changes, (some) => table(["Sensor", ">Change", ">Threshold"], some.map(cells)));
}
