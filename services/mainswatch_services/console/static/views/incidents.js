// The alerts, most urgent first, and the one that is being looked at.

import { path } from "../api.js";
import { isCurrent } from "../bar.js";
import { h } from "../dom.js";
import * as format from "../format.js";
import { callout, chip, empty, facts, heading, link, row, section, severityChip } from "../parts.js";
import { actions, history, standing } from "./handling.js";
import { leakEvidence, leakSummary, leakTitle, loadLeak } from "./leak.js";
import { candidateLabels, leakLegend, leakLines, leakMarker, sensorLegend, sensorMarkers, valveMarkers } from "./scenes.js";

const ADVICE = {
  sensor_fault: ["Have the sensor checked.", "Detection goes on without it, and takes it back once it reads well."],
  quiet_gateway: ["Check the gateway's power and link.", "Until it is back, leaks near its sensors are harder to see."],
  quiet_network: ["No leak can be seen now.", "Check the gateways, the broker and the ingest service."],
};
let endedShown = 10;
let followed = null;

export async function load(app) {
  const [open, ended] = await Promise.all([app.api.all("alerts", { state: "open" }), app.api.get("alerts", { state: "ended", limit: endedShown })]);
  // With nothing chosen the most urgent leak is shown, and stays, so that no button changes under a finger.
  if (app.route.id || !open.some(({ id }) => id === followed)) followed = open.find(({ incident }) => incident)?.id;
  const id = app.route.id ?? followed;
  const alert = id && (await app.api.find(path`alerts/${id}`));
  return { open, ended, alert, leak: alert?.incident && (await loadLeak(app, alert)) };
}

export function render(app, { open, ended, alert, leak }) {
  const leaks = [...open.filter(({ id }) => id !== alert?.id), alert].filter((one) => one?.incident);
  const pins = leaks.map((one) => ({ ...leakMarker(app.atlas, one), href: app.href("incidents", one.id) }));
  const named = app.sensors.filter(({ id }) => alert?.sensors.includes(id)).map((one) => app.atlas.sensorPoint(one));
  const pipes = leak ? [...(alert.search_area?.pipes ?? []), ...alert.incident.candidates.map(({ pipe }) => pipe)] : [];
  const valves = valveMarkers(app.atlas, leak?.isolation);
  const labels = leak ? candidateLabels(app.atlas, alert) : [];
  return {
    list: list(app, open, ended, alert),
    detail: alert ? detail(app, alert, leak) : app.route.id && empty("No such alert.", "It may belong to another network."),
    scene: {
      lines: leak ? leakLines(alert) : [],
      markers: [...sensorMarkers(app, alert?.incident?.signature), ...valves, ...named.map((point) => ({ point, shape: "selected" })), ...labels, ...pins],
    },
    legend: [
      ...(leak ? leakLegend : []),
      leak && alert.incident.signature.length > 0 && ["signature", "Sensor past its threshold"],
      valves.length > 0 && ["valve", "Valve to shut"],
      ...sensorLegend(app),
    ],
    frame: alert && { key: `${alert.id} ${alert.incident?.pipe}`, points: [...app.atlas.pointsOf(pipes), ...named], metresAPixel: leak ? 1.7 : 6 },
  };
}

function title(alert) {
  if (alert.incident) return leakTitle(alert);
  if (alert.kind === "sensor_fault") return `Sensor ${alert.sensors[0]} is ${format.words(alert.fault ?? "faulty")}`;
  return alert.kind === "quiet_gateway" ? `Gateway ${alert.gateway} is quiet` : "The network is quiet";
}

function list(app, open, ended, chosen) {
  const item = (alert) =>
    row(
      app.href("incidents", alert.id),
      alert.id === chosen?.id,
      h(".line", h("b", title(alert)), !alert.ended_at && severityChip(alert.severity)),
      h(".line.quiet", h("span", format.time(alert.opened_at)), alert.incident && h("span", format.quantity("flow", alert.incident.flow_m3h))),
      h(`.line.${alert.acknowledged_at || alert.ended_at || alert.silenced_by || alert.severity === "info" ? "quiet" : "urgent"}`, standing(alert)),
    );
  const more = () => {
    endedShown = Math.min(endedShown + 50, 1000);
    app.refresh(true);
  };
  const file = (type, text) => h("a", { href: app.api.url(`incidents.${type}`), download: true }, text);
  return [
    section("Open", open.length ? h(".rows", open.map(item)) : calm(app)),
    open.length > 0 && section("Network", watch(app, open)),
    ended.total > 0 && section("Ended", h(".rows", ended.items.map(item)), ended.next_offset && endedShown < 1000 && link("Show more", more)),
    open.length + ended.total > 0 && h("p.block.files", "Export all leaks: ", file("csv", "CSV"), file("geojson", "GeoJSON")),
  ];
}

const healthy = ({ sensors }) => sensors.filter(({ state }) => state === "healthy").length;

/** How far the alerts can be believed. */
function watch(app, open) {
  const { network, sensors } = app;
  const flows = open.filter(({ incident }) => incident).map(({ incident }) => incident.flow_m3h);
  const blind = !isCurrent(app) || open.some(({ kind }) => kind === "quiet_network");
  const none = blind ? "Not known" : network.learned < 1 ? `Still learning: ${format.percent(network.learned)}` : "None found";
  return facts([
    ["Leaks", flows.length ? `${flows.length}, losing ${format.quantity("flow", flows.reduce((a, b) => a + b))}` : none],
    ["Sensors", h("a", { href: app.href("fleet") }, `${healthy(app)} of ${sensors.length} healthy`)],
    ["Mains", format.length(network.length_m)],
  ]);
}

/** An empty list means "no leak" only while detection is at work. */
function calm(app) {
  const { network, sensors } = app;
  if (network.freshness === "waiting") return empty("Waiting for readings", "Detection has judged none yet.");
  if (!isCurrent(app)) return empty("Nothing is known", "There was no alert when the data was last current.");
  if (network.learned < 1) return [empty("Learning what is normal", `${format.percent(network.learned)} done. No leak is reported until then.`), h("progress.wide", { value: network.learned, "aria-label": "Learning" })];
  return empty("✓ No leak found", `${healthy(app)} of ${format.count(sensors.length, "sensor")} are watching ${format.length(network.length_m)} of mains.`);
}

function detail(app, alert, leak) {
  const chips = [!alert.ended_at && severityChip(alert.severity), chip(standing(alert)), alert.escalations > 0 && !alert.acknowledged_at && chip("Escalated")];
  const sensors = alert.sensors.map((id, place) => [place > 0 && ", ", h("a", { href: app.href("fleet", id) }, id)]);
  return h(
    "article",
    { "data-key": alert.id },
    h(".block", heading(app, chips, title(alert)), leak ? leakSummary(app, alert) : !alert.ended_at && callout("wait", ...(ADVICE[alert.kind] ?? [alert.summary])), actions(app, alert)),
    leak ? leakEvidence(app, alert, leak) : section("Affected", facts([["Since", format.time(alert.opened_at)], sensors.length > 0 && ["Sensors", sensors]])),
    history(alert),
  );
}
