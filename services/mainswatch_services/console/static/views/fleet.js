// The sensors' health, uploads and history, the progress of learning, and the district's night flow.

import { DateRange } from "../date_range.js";
import { h } from "../dom.js";
import * as format from "../format.js";
import { judgedFacts } from "../freshness.js";
import { symbol } from "../map/symbols.js";
import { callout, chip, empty, facts, figure, heading, row, section } from "../parts.js";
import { sensorControls } from "./demo.js";
import { evidence } from "./evidence.js";
import { flowCharts, loadFlow, nightFlowChart, UNMETERED } from "./flow.js";
import { health, sensorLegend, sensorMarkers } from "./scenes.js";

const WORST_FIRST = ["faulty", "unheard", "learning", "healthy"];
const LIVE_S = 600;
const range = new DateRange("Day");

export async function load(app) {
  const sensor = app.route.id;
  if (sensor) return { readings: await range.load(`sensor ${sensor}`, (query) => app.api.find("history", { sensor, ...query })) };
  const [flow, days] = await Promise.all([loadFlow(app), app.api.get("water-balance", { limit: 1 })]);
  return { flow, day: days.items[0] };
}

export function render(app, { flow, day, readings }) {
  const sensor = app.sensors.find(({ id }) => id === app.route.id);
  const ring = sensor && { point: app.atlas.sensorPoint(sensor), shape: "selected" };
  const gone = readings && h(".block", heading(app, chip("Taken out"), readings.sensor), history(app, readings));
  return {
    list: list(app),
    detail: app.route.id ? (sensor ? detail(app, sensor, readings) : (gone ?? empty("No such sensor.", ""))) : district(app, flow, day),
    charts: !app.network.has_model && (flow ? flowCharts(app, flow) : sensor && readings && section("History", history(app, readings, app.chartSize))),
    scene: { markers: [...sensorMarkers(app), ...(ring ? [ring] : [])] },
    legend: sensorLegend(app),
    frame: ring && { key: sensor.id, points: [ring.point], metresAPixel: 6 },
  };
}

const history = (app, readings, size) => [range.control(app, readings), evidence(readings, [], size)];

function habit({ every_s: every }) {
  if (every == null) return "Habit not yet known";
  return every <= LIVE_S ? "Uploads live" : `Uploads every ${format.duration(every * 1e3)}`;
}

/** Uploads are known only as of detection's last status, so while that is current the clock alone blames nobody. */
function isOverdue({ network, sensors }, { due_at: due }) {
  const knownTo = network.freshness === "stale" ? Date.now() : Math.max(...sensors.map(({ upload }) => Date.parse(upload?.last_at) || 0));
  return Date.parse(due) < knownTo;
}

function uploadLine(app, upload) {
  const overdue = isOverdue(app, upload);
  const last = upload.last_at ? `${format.duration(Date.now() - Date.parse(upload.last_at))} ago` : "never";
  return h(".line.quiet.indented", h("span", habit(upload)), h(`span.${overdue ? "urgent" : ""}`, overdue ? `overdue: ${last}` : `last ${last}`));
}

function list(app) {
  const sorted = app.sensors.toSorted((a, b) => WORST_FIRST.indexOf(a.state) - WORST_FIRST.indexOf(b.state) || a.id.localeCompare(b.id, "en", { numeric: true }));
  const item = (sensor) =>
    row(
      app.href("fleet", sensor.id),
      sensor.id === app.route.id,
      h(".line", h("b", symbol(sensor.state), sensor.id), h("span", format.reading(sensor.quantity, sensor.measured))),
      h(".line.quiet.indented", h(`span.${sensor.state === "faulty" ? "urgent" : ""}`, format.capital(health(sensor))), h("span", format.time(sensor.last_reading_at))),
      sensor.upload && uploadLine(app, sensor.upload),
    );
  return section("Sensors", h(".rows.dense", sorted.map(item)));
}

function district(app, flow, day) {
  const { network, sensors } = app;
  const inState = (state) => `${sensors.filter((one) => one.state === state).length}`;
  const learnDays = network.learn_s / 86400;
  return h(
    "article",
    { "data-key": "district" },
    h(
      ".block",
      h("header.heading", h(".chips", chip(`Fleet version ${network.fleet}`)), h("h2", format.count(sensors.length, "sensor"), network.has_model && ` on ${format.length(network.length_m)}`)),
      h("dl.figures", figure("Healthy", inState("healthy")), figure("Learning", inState("learning")), figure("Faulty", inState("faulty"))),
      facts(judgedFacts(network)),
    ),
    section(
      "Learning",
      h("progress.wide", { value: network.learned, "aria-label": "Learning" }),
      h("p.quiet", network.learned < 1 ? `${format.number(network.learned * learnDays)} of ${format.number(learnDays)} days. No leak is reported until then.` : "Complete. A sensor that is moved or added learns by itself."),
    ),
    network.has_model && section("Night flow", nightFlow(app, flow, day)),
  );
}

function nightFlow(app, { nights, nightDates }, day) {
  const measured = nights.filter((night) => night.minimum_m3h != null);
  const flows = measured.map((night) => night.minimum_m3h).sort((a, b) => a - b);
  return [
    measured.length ? nightFlowChart(nights, { dates: nightDates }) : h("p.quiet", `None has been measured lately. ${UNMETERED}`),
    facts([
      measured.length > 0 && [`On ${format.date(measured.at(-1).day, false)}`, format.quantity("flow", measured.at(-1).minimum_m3h)],
      measured.length > 0 && ["Median", format.quantity("flow", flows[flows.length >> 1])],
      day && ["Used", `${format.quantity("volume", day.consumed_m3, 0)} on ${format.date(day.day, false)}`],
    ]),
    h("p.files", h("a", { href: app.href("leakage") }, "Other dates, and leakage")),
  ];
}

function site({ network }, { kind, element, on_link: onLink }) {
  if (network.has_model) return `${format.capital(kind)} ${onLink ? "on" : "at"} ${element}`;
  return kind === "flow" ? `${format.capital(element)} meter` : format.capital(kind) + (element ? ` at ${element}` : "");
}

function detail(app, sensor, readings) {
  const { quantity, threshold, upload } = sensor;
  return h(
    "article",
    { "data-key": sensor.id },
    h(
      ".block",
      heading(app, [chip(format.capital(health(sensor)), sensor.state === "faulty" ? "warning" : "plain"), chip(site(app, sensor)), sensor.totaliser && chip("Totaliser, shown as a flow")], sensor.id),
      h(
        "dl.figures",
        figure("Measured", format.reading(quantity, sensor.measured, 2), app.network.has_model ? "last half hour" : "last hour"),
        figure("Expected", format.reading(quantity, sensor.expected, 2), "with no leak"),
        figure("Threshold", threshold == null ? "–" : `±${format.quantity(quantity, threshold, 2)}`),
      ),
      sensor.state === "faulty" && callout("wait", "Detection has left it out.", sensor.alert && h("a", { href: app.href("incidents", sensor.alert) }, "Show the alert")),
      facts([
        ["Last reading", format.time(sensor.last_reading_at)],
        upload && ["Habit", habit(upload)],
        upload && ["Last upload", format.time(upload.last_at)],
        upload?.due_at && [isOverdue(app, upload) ? "Overdue since" : "Next due by", format.time(upload.due_at)],
        ...(sensor.elevation_m == null ? [] : [["Elevation", format.quantity("length", sensor.elevation_m, 2)]]),
      ]),
    ),
    app.network.has_model && readings && section("History", history(app, readings)),
    app.demo && section("Demo", sensorControls(app, sensor.id)),
  );
}
