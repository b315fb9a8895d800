// The alerts, most urgent first, and the one that is being looked at.

import { path } from "../api.js";
import { isCurrent } from "../bar.js";
import { h } from "../dom.js";
import * as format from "../format.js";
import { furthest, judgedFacts, loggersTrail } from "../freshness.js";
import { callout, chip, empty, facts, heading, link, row, section, severityChip } from "../parts.js";
import { changeAdvice, changeEvidence, changeScene, changeSize } from "./changes.js";
import { detectable } from "./coverage.js";
import { flowCharts, loadFlow } from "./flow.js";
import { actions, history, standing } from "./handling.js";
import { leakEvidence, leakMarks, leakSummary, leakTitle, loadLeak } from "./leak.js";
import { candidateLabels, leakLegend, leakLines, leakMarker, sensorLegend, sensorMarkers, valveMarkers } from "./scenes.js";

const ADVICE = {
  sensor_fault: ["Have the sensor checked.", "Detection goes on without it, and takes it back once it reads well."],
  quiet_gateway: ["Check the gateway's power and link.", "Until it is back, leaks near its sensors are harder to see."],
  quiet_network: ["No leak can be seen now.", "Check the gateways, the broker and the ingest service."],
};
/** Ended changes are listed apart, so that a week of hydrant flushing does not push the leaks out of sight. */
const ENDED = [
  { name: "Ended", kind: ["leak", "sensor_fault", "quiet_gateway", "quiet_network", "poor_coverage", "unrecorded_findings"], shown: 10 },
  { name: "Ended network changes", kind: "network_change", shown: 5 },
];
let followed = null;

export async function load(app) {
  const pages = ENDED.map(({ kind, shown }) => app.api.get("alerts", { state: "ended", kind, limit: shown }));
  const [open, ...ended] = await Promise.all([app.api.all("alerts", { state: "open" }), ...pages]);
  // With nothing chosen the most urgent leak is shown, and stays, so that no button changes under a finger.
  if (app.route.id || !open.some(({ id }) => id === followed)) followed = open.find(({ incident }) => incident)?.id;
  const id = app.route.id ?? followed;
  const alert = id && (await app.api.find(path`alerts/${id}`));
  const leak = alert?.incident && (await loadLeak(app, alert));
  return { open, ended, alert, leak, flow: !app.network.has_model && (leak?.flow ?? (await loadFlow(app))) };
}

export function render(app, { open, ended, alert, leak, flow }) {
  const panels = {
    list: list(app, open, ended, alert),
    detail: alert ? detail(app, alert, leak) : app.route.id && empty("No such alert.", "It may belong to another network."),
  };
  if (flow) return { ...panels, charts: flowCharts(app, flow, leak ? leakMarks(alert.incident) : []) };
  const leaks = [...open.filter(({ id }) => id !== alert?.id), alert].filter((one) => one?.incident);
  const pins = leaks.map((one) => ({ ...leakMarker(app.atlas, one), href: app.href("incidents", one.id) }));
  const named = app.sensors.filter(({ id }) => alert?.sensors.includes(id)).map((one) => app.atlas.sensorPoint(one));
  const pipes = leak ? [...(alert.search_area?.pipes ?? []), ...alert.incident.candidates.map(({ pipe }) => pipe)] : [];
  const valves = valveMarkers(app.atlas, leak?.isolation);
  const labels = leak ? candidateLabels(app.atlas, alert) : [];
  const changes = changeScene(app, open, alert);
  return {
    ...panels,
    scene: {
      lines: [...changes.lines, ...(leak ? leakLines(alert) : [])],
      markers: [...sensorMarkers(app, alert?.incident?.signature), ...valves, ...named.map((point) => ({ point, shape: "selected" })), ...changes.markers, ...labels, ...pins],
    },
    legend: [
      ...(leak ? leakLegend : []),
      leak && alert.incident.signature.length > 0 && ["signature", "Sensor past its threshold"],
      valves.length > 0 && ["valve", "Valve to shut"],
      ...changes.legend,
      ...sensorLegend(app),
    ],
    frame: alert && { key: `${alert.id} ${alert.incident?.pipe ?? alert.change?.element}`, points: [...app.atlas.pointsOf(pipes), ...named, ...changes.points], metresAPixel: leak || alert.change ? 1.7 : 6 },
  };
}

function title(alert) {
  if (alert.incident) return leakTitle(alert);
  if (alert.change || alert.kind === "unrecorded_findings") return alert.summary;
  if (alert.kind === "poor_coverage") return "Coverage is poor";
  if (alert.kind === "sensor_fault") return `Sensor ${alert.sensors[0]} is ${format.words(alert.fault ?? "faulty")}`;
  return alert.kind === "quiet_gateway" ? `Gateway ${alert.gateway} is quiet` : "The network is quiet";
}

function list(app, open, ended, chosen) {
  const item = (alert) =>
    row(
      app.href("incidents", alert.id),
      alert.id === chosen?.id,
      h(".line", h("b", title(alert)), !alert.ended_at && severityChip(alert.severity)),
      h(".line.quiet", h("span", format.time(alert.opened_at)), alert.incident && h("span", format.quantity("flow", alert.incident.flow_m3h)), alert.change && h("span", changeSize(alert))),
      h(`.line.${alert.acknowledged_at || alert.ended_at || alert.silenced_by || alert.severity === "info" ? "quiet" : "urgent"}`, standing(alert)),
    );
  const past = (group, place) => {
    const { total, items, next_offset: next } = ended[place];
    const more = () => {
      group.shown = Math.min(group.shown + 50, 1000);
      app.refresh(true);
    };
    return total > 0 && section(group.name, h(".rows", items.map(item)), next && group.shown < 1000 && link("Show more", more));
  };
  const files = (label, name) => h("p.block.files", label, Object.entries({ csv: "CSV", ...(app.network.has_model && { geojson: "GeoJSON" }) }).map(([type, text]) => h("a", { href: app.api.url(`${name}.${type}`), download: true }, text)));
  const [changes, others] = [open.filter(({ change }) => change), open.filter(({ change }) => !change)];
  return [
    section("Open", others.length ? h(".rows", others.map(item)) : calm(app)),
    changes.length > 0 && section("Network changes", h(".rows", changes.map(item))),
    others.length > 0 && section("Network", watch(app, open)),
    ENDED.map(past),
    others.length + ended[0].total > 0 && files("Export all leaks: ", "incidents"),
    changes.length + ended[1].total > 0 && files("Export all changes: ", "network-changes"),
  ];
}

const healthy = ({ sensors }) => sensors.filter(({ state }) => state === "healthy").length;

/** How far everything has been judged, if that is hours ago. The demo's own dates are its present. */
function upTo({ demo, network: { freshness, meters, loggers } }) {
  const last = loggers ?? meters;
  return last && (last.state !== "current" || (freshness === "replay" && !demo)) && format.time(last.judged_to);
}

/** How far the alerts can be believed. */
function watch(app, open) {
  const { network, sensors } = app;
  const flows = open.filter(({ incident }) => incident).map(({ incident }) => incident.flow_m3h);
  const blind = !isCurrent(app) || open.some(({ kind }) => kind === "quiet_network");
  const none = blind ? "Not known" : network.learned < 1 ? `Still learning: ${format.percent(network.learned)}` : network.coverage?.warning ? h("span.urgent", "None found, but coverage is poor") : upTo(app) ? `None found up to ${upTo(app)}` : "None found";
  const median = network.coverage?.detectable_m3h.median;
  return facts([
    ["Leaks", flows.length ? `${flows.length}, losing ${format.quantity("flow", flows.reduce((a, b) => a + b))}` : none],
    ["Sensors", h("a", { href: app.href("fleet") }, `${healthy(app)} of ${sensors.length} healthy`)],
    network.coverage && ["Detects", network.has_model ? h("a", { href: app.href("coverage") }, median === null ? "Nothing in half of the mains" : `${detectable(median)} in half of the mains`) : detectable(median)],
    network.has_model && ["Mains", format.length(network.length_m)],
    ...(upTo(app) ? judgedFacts(network) : []),
  ]);
}

/** An empty list means "no leak" only while detection is at work. */
function calm(app) {
  const { network, sensors } = app;
  if (network.freshness === "waiting") return empty("Waiting for readings", "Detection has judged none yet.");
  if (!isCurrent(app)) return empty("Nothing is known", "There was no alert when the data was last current.");
  if (network.learned < 1) return [empty("Learning what is normal", `${format.percent(network.learned)} done. No leak is reported until then.`), h("progress.wide", { value: network.learned, "aria-label": "Learning" })];
  const { warning, detectable_m3h: { median } = {} } = network.coverage ?? {};
  if (warning) return callout("wait", "A leak may have been missed.", "None was found, but coverage is poor.");
  const burst = network.has_model ? [" In half of the mains, a burst of ", h("a", { href: app.href("coverage") }, detectable(median ?? null))] : ` A burst of ${detectable(median ?? null)}`;
  const watched = network.has_model ? `${format.length(network.length_m)} of mains` : "the district";
  const watching = [`${healthy(app)} of ${format.count(sensors.length, "sensor")} ${healthy(app) === 1 ? "is" : "are"} watching ${watched}.`, median != null && [burst, " would be seen within a day."]];
  if (!upTo(app)) return empty("✓ No leak found", watching);
  const since = loggersTrail(network)
    ? `The meters show no burst up to ${format.time(furthest(network).judged_to)}. A smaller leak would show only once the loggers' readings are judged.`
    : `A leak that began since then would not show until ${network.freshness === "replay" ? "detection catches up" : "the sensors upload"}.`;
  return [callout("calm", `No leak found up to ${upTo(app)}`, since), h("p.quiet", watching)];
}

function detail(app, alert, leak) {
  const chips = [!alert.ended_at && severityChip(alert.severity), chip(standing(alert)), alert.escalations > 0 && !alert.acknowledged_at && chip("Escalated")];
  return h(
    "article",
    { "data-key": alert.id },
    h(".block", heading(app, chips, title(alert)), leak ? leakSummary(app, alert) : advice(app, alert), actions(app, alert)),
    leak ? leakEvidence(app, alert, leak) : alert.change ? changeEvidence(app, alert) : affected(app, alert),
    history(alert),
  );
}

function advice(app, alert) {
  if (alert.change) return changeAdvice(alert);
  if (alert.kind === "poor_coverage") {
    const where = app.network.has_model && h("a", { href: app.href("coverage") }, "Show the map of coverage");
    return alert.ended_at ? h("p", alert.summary) : callout("wait", "Leaks may go unseen.", [alert.summary, " ", where]);
  }
  return !alert.ended_at && callout("wait", ...(ADVICE[alert.kind] ?? [alert.summary]));
}

function affected(app, alert) {
  const sensors = alert.sensors.map((id, place) => [place > 0 && ", ", h("a", { href: app.href("fleet", id) }, id)]);
  return section("Affected", facts([["Since", format.time(alert.opened_at)], sensors.length > 0 && ["Sensors", sensors]]));
}
