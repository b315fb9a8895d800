// The sensors' health and history, the progress of learning, and the district's night flow.

import { chart } from "../chart.js";
import { h } from "../dom.js";
import * as format from "../format.js";
import { symbol } from "../map/symbols.js";
import { callout, chip, empty, facts, figure, heading, link, row, section } from "../parts.js";
import { sensorControls } from "./demo.js";
import { evidence } from "./evidence.js";
import { health, sensorLegend, sensorMarkers } from "./scenes.js";

const WORST_FIRST = ["faulty", "unheard", "learning", "healthy"];
const SPANS = { 24: "Day", 168: "Week", 720: "Month" };
const DAY_MS = 86400e3;
let hours = 24;

export async function load(app) {
  const [days, readings] = await Promise.all([
    app.api.get("water-balance", { limit: 60 }),
    app.route.id && app.api.find("history", { sensor: app.route.id, hours }),
  ]);
  return { days: days.items.toReversed(), readings };
}

export function render(app, { days, readings }) {
  const sensor = app.sensors.find(({ id }) => id === app.route.id);
  const ring = sensor && { point: app.atlas.sensorPoint(sensor), shape: "selected" };
  const gone = readings && h(".block", heading(app, chip("Taken out"), readings.sensor), evidence(readings));
  return {
    list: list(app),
    detail: app.route.id ? (sensor ? detail(app, sensor, readings) : (gone ?? empty("No such sensor.", ""))) : district(app, days),
    scene: { markers: [...sensorMarkers(app), ...(ring ? [ring] : [])] },
    legend: sensorLegend(app),
    frame: ring && { key: sensor.id, points: [ring.point], metresAPixel: 6 },
  };
}

function list(app) {
  const sorted = app.sensors.toSorted((a, b) => WORST_FIRST.indexOf(a.state) - WORST_FIRST.indexOf(b.state) || a.id.localeCompare(b.id, "en", { numeric: true }));
  const item = (sensor) =>
    row(
      app.href("fleet", sensor.id),
      sensor.id === app.route.id,
      h(".line", h("b", symbol(sensor.state), sensor.id), h("span", format.reading(sensor.quantity, sensor.measured))),
      h(".line.quiet.indented", h(`span.${sensor.state === "faulty" ? "urgent" : ""}`, format.capital(health(sensor))), h("span", format.time(sensor.last_reading_at))),
    );
  return section("Sensors", h(".rows.dense", sorted.map(item)));
}

function district({ network, sensors }, days) {
  const inState = (state) => `${sensors.filter((one) => one.state === state).length}`;
  const learnDays = network.learn_s / 86400;
  return h(
    "article",
    { "data-key": "district" },
    h(
      ".block",
      h("header.heading", h(".chips", chip(`Fleet version ${network.fleet}`)), h("h2", `${format.count(sensors.length, "sensor")} on ${format.length(network.length_m)}`)),
      h("dl.figures", figure("Healthy", inState("healthy")), figure("Learning", inState("learning")), figure("Faulty", inState("faulty"))),
    ),
    section(
      "Learning",
      h("progress.wide", { value: network.learned, "aria-label": "Learning" }),
      h("p.quiet", network.learned < 1 ? `${format.number(network.learned * learnDays)} of ${format.number(learnDays)} days. No leak is reported until then.` : "Complete. A sensor that is moved or added learns by itself."),
    ),
    section("Night flow", nightFlow(days)),
  );
}

function nightFlow(days) {
  const nights = days.filter((day) => day.minimum_night_flow_m3h != null);
  if (!nights.length) return h("p.quiet", "It needs a whole day of readings, with a meter on every inflow and a level in every tank.");
  const points = nights.map((day) => [Date.parse(format.fromLocalInput(`${day.day}T00:00`)), format.shown("flow", day.minimum_night_flow_m3h)]);
  const flows = nights.map((day) => day.minimum_night_flow_m3h).sort((a, b) => a - b);
  const span = [Math.min(points[0][0], points.at(-1)[0] - 6 * DAY_MS), points.at(-1)[0]];
  return [
    chart({ title: `Lowest use at night, ${format.unit("flow")}`, span, legend: false, lines: [{ name: "Night flow", style: "first", points, dots: true, gap: 1.5 * DAY_MS }] }),
    facts([
      [`On ${format.day(points.at(-1)[0])}`, format.quantity("flow", nights.at(-1).minimum_night_flow_m3h)],
      ["Median", format.quantity("flow", flows[flows.length >> 1])],
      ["Used that day", format.quantity("volume", nights.at(-1).consumed_m3, 0)],
    ]),
  ];
}

function detail(app, sensor, readings) {
  const { kind, quantity, threshold } = sensor;
  const choose = (span) => {
    hours = span;
    app.refresh(true);
  };
  return h(
    "article",
    { "data-key": sensor.id },
    h(
      ".block",
      heading(app, [chip(format.capital(health(sensor)), sensor.state === "faulty" ? "warning" : "plain"), chip(`${format.capital(kind)} ${sensor.on_link ? "on" : "at"} ${sensor.element}`)], sensor.id),
      h(
        "dl.figures",
        figure("Measured", format.reading(quantity, sensor.measured, 2), "last half hour"),
        figure("Expected", format.reading(quantity, sensor.expected, 2), "with no leak"),
        figure("Threshold", threshold == null ? "–" : `±${format.quantity(quantity, threshold, 2)}`),
      ),
      sensor.state === "faulty" && callout("wait", "Detection has left it out.", sensor.alert && h("a", { href: app.href("incidents", sensor.alert) }, "Show the alert")),
      facts([
        ["Last reading", format.time(sensor.last_reading_at)],
        ...(sensor.elevation_m == null ? [] : [["Elevation", format.quantity("length", sensor.elevation_m, 2)]]),
      ]),
    ),
    section("History", h(".segments", Object.entries(SPANS).map(([span, text]) => link(text, () => choose(Number(span)), { "aria-pressed": Number(span) === hours }))), readings && evidence(readings)),
    app.demo && section("Demo", sensorControls(app, sensor.id)),
  );
}
