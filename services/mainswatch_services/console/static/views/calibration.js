// Where the learning period's readings disagree with the model.

import { h } from "../dom.js";
import * as format from "../format.js";
import { chip, empty, figure, heading, link, section } from "../parts.js";
import { sensorLegend, sensorMarkers } from "./scenes.js";

const SHUT = { colour: "#0f172a", width: 5, dash: [5, 3] };
const POSSIBLE = { colour: "#cbd5e1", width: 12, under: true };
const SUBJECTS = { sensor: "Sensors", valve: "Valves", source: "Sources", pump: "Pumps", zone: "Zones" };

export const load = (app) => app.api.find("calibration");

export function render(app, calibration) {
  if (!calibration) {
    const list = empty("No calibration yet", "The model is compared with the readings once detection has finished learning.");
    return { list, scene: { markers: sensorMarkers(app) }, legend: sensorLegend(app) };
  }
  const { disagreements, probably_shut: shut } = calibration;
  const rings = disagreements.map((one) => ({ point: pointOf(app, one), shape: "selected", label: one.name })).filter(({ point }) => point);
  const labels = shut.map(({ pipe }) => ({ point: app.atlas.middle(pipe), label: pipe }));
  const possible = shut.flatMap(others).map(({ element }) => element);
  return {
    list: section("Probably shut", shut.length ? h("ul.findings", shut.map((one) => shutPipe(app, one))) : h("p.quiet", "No pipe that the model has open seems to be shut.")),
    detail: detail(app, calibration),
    scene: {
      lines: [{ links: possible, ...POSSIBLE }, { links: shut.map(({ pipe }) => pipe), ...SHUT }],
      markers: [...sensorMarkers(app), ...rings, ...labels],
    },
    legend: [
      shut.length > 0 && [SHUT, "Probably shut"],
      possible.length > 0 && [POSSIBLE, "May be shut instead"],
      rings.length > 0 && ["selected", "Disagrees with the model"],
      ...sensorLegend(app),
    ],
  };
}

const others = ({ pipe, candidates }) => candidates.filter(({ element }) => element !== pipe);

/** A zone has no one place. */
function pointOf({ atlas, sensors }, { subject, name }) {
  if (subject === "source") return atlas.nodes.get(name)?.point;
  if (subject === "valve" || subject === "pump") return atlas.middle(name);
  const sensor = subject === "sensor" && sensors.find(({ id }) => id === name);
  return sensor ? atlas.sensorPoint(sensor) : null;
}

function shutPipe(app, shut) {
  const pipe = (id) => (app.atlas.links.has(id) ? link(id, () => app.map.showPipe(id)) : id);
  const instead = others(shut).map(({ element, probability }, place) => [place > 0 && ", ", h("span.whole", pipe(element), ` (${format.chance(probability)})`)]);
  return h("li", h(".line", h("b", pipe(shut.pipe)), h("span.number", format.chance(shut.probability))), instead.length > 0 && h("p.quiet", "This pipe, or else ", instead));
}

function quantityOf({ sensors }, { subject, name, unit }) {
  if (unit === "m3/h") return "flow";
  if (unit === "") return subject === "pump" ? "speed" : null;
  const isLevel = subject === "source" || (subject === "sensor" && sensors.some(({ id, kind }) => id === name && kind === "level"));
  return isLevel ? "level" : "pressure";
}

function disagreement(app, one) {
  const [point, quantity] = [pointOf(app, one), quantityOf(app, one)];
  const value = (amount) => (quantity ? format.quantity(quantity, amount, quantity === "speed" ? 0 : 2) : format.number(amount, 2));
  return h(
    "li",
    h("b", point ? link(one.name, () => app.map.showPoint(point)) : one.name),
    h("p", one.note),
    h("p.quiet", `Model ${value(one.modelled)}, observed ${value(one.observed)}`),
  );
}

function detail(app, { at, disagreements, error_before_m: before, error_after_m: after }) {
  const groups = Map.groupBy(disagreements, ({ subject }) => subject);
  const group = ([subject, title]) => groups.has(subject) && section(title, h("ul.findings", groups.get(subject).map((one) => disagreement(app, one))));
  const error = (label, metres) => figure(label, format.quantity("pressure", metres, 2), "loggers' root mean square error");
  return h(
    "article",
    { "data-key": "calibration" },
    h(
      ".block",
      heading(app, chip(`As at ${format.time(at)}`), disagreements.length ? `${format.count(disagreements.length, "disagreement")} with the model` : "No disagreement with the model"),
      h("dl.figures", error("The model as given", before), error("Once calibrated", after)),
    ),
    Object.entries(SUBJECTS).map(group),
  );
}
