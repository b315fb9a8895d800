// How small a burst the sensors would show, pipe by pipe.

import { h } from "../dom.js";
import * as format from "../format.js";
import { lineSample } from "../map/symbols.js";
import { callout, chip, empty, figure, heading, link, section, table } from "../parts.js";
import { sensorLegend, sensorMarkers } from "./scenes.js";

/** The larger the burst that is needed, the warmer and the thicker. The limits are fixed, so that maps can be compared. */
const BANDS = [
  { most_m3h: 2, style: { colour: "#2166ac", width: 2 } },
  { most_m3h: 5, style: { colour: "#67b7dc", width: 2.5 } },
  { most_m3h: 15, style: { colour: "#e9b824", width: 3 } },
  { most_m3h: 50, style: { colour: "#e8590c", width: 3.5 } },
  { most_m3h: Infinity, style: { colour: "#9f1239", width: 4.5 } },
  { most_m3h: null, style: { colour: "#0f172a", width: 4.5, dash: [5, 3] } },
];
const HARDEST = 15;
let cached = { key: "null", coverage: null };

/** It is large and seldom changes, so it is read only when the network's summary of it does. */
export async function load(app) {
  const key = JSON.stringify(app.network.coverage);
  if (key !== cached.key) {
    const coverage = await app.api.find("coverage");
    cached = { key, coverage: coverage && { ...coverage, ...sorted(app.atlas, coverage) } };
  }
  return cached.coverage;
}

function sorted(atlas, { by_pipe_m3h: byPipe }) {
  const pipes = Object.entries(byPipe).map(([id, flow]) => ({ id, flow, length: atlas.links.get(id)?.length_m ?? 0 }));
  const bandOf = ({ flow }) => (flow === null ? BANDS.at(-1) : BANDS.find(({ most_m3h: most }) => flow <= most));
  const groups = Map.groupBy(pipes, bandOf);
  const needed = ({ flow }) => flow ?? Number.MAX_VALUE;
  return {
    bands: BANDS.map((band) => groups.get(band) ?? []).map((some) => ({ links: some.map(({ id }) => id), length: some.reduce((sum, { length }) => sum + length, 0) })),
    hardest: pipes.sort((a, b) => needed(b) - needed(a) || b.length - a.length).slice(0, HARDEST),
  };
}

export const detectable = (flow) => (flow === null ? "Not detectable" : format.quantity("flow", flow));

function bandName(place) {
  const [least, most] = [BANDS[place - 1]?.most_m3h, BANDS[place].most_m3h];
  if (most === null) return "No burst would be seen";
  if (most === Infinity) return `Over ${detectable(least)}`;
  return least ? `${format.number(format.shown("flow", least))} to ${detectable(most)}` : `Up to ${detectable(most)}`;
}

export function render(app, coverage) {
  const sensors = { scene: { markers: sensorMarkers(app) }, legend: sensorLegend(app) };
  if (!coverage) return { ...sensors, list: empty("Coverage is not known yet", "It is worked out once detection has finished learning.") };
  const known = coverage.hardest.length > 0;
  const describe = ({ id }) => {
    if (!Object.hasOwn(coverage.by_pipe_m3h, id)) return null;
    const flow = coverage.by_pipe_m3h[id];
    return flow === null ? "No burst would be seen here." : `Smallest detectable burst: ${detectable(flow)}`;
  };
  return {
    list: known ? hardest(app, coverage) : empty("Not known by pipe", "The model has changed. Detection is learning the new one."),
    detail: detail(app, coverage, known),
    scene: { ...sensors.scene, lines: BANDS.map(({ style }, place) => ({ links: coverage.bands[place].links, ...style })) },
    legend: [...(known ? BANDS.map(({ style }, place) => [style, bandName(place)]) : []), ...sensors.legend],
    legendTitle: known ? "Smallest detectable burst" : undefined,
    describe,
  };
}

function hardest(app, coverage) {
  const cells = ({ id, flow }) => [link(id, () => app.map.showPipe(id)), detectable(flow)];
  const file = (type, text) => h("a", { href: app.api.url(`coverage.${type}`), download: true }, text);
  return [
    section("Hardest to see", table(["Pipe", ">Smallest burst"], coverage.hardest.map(cells))),
    h("p.block.files", "Export all pipes: ", file("csv", "CSV"), file("geojson", "GeoJSON")),
  ];
}

function detail(app, { at, warning, detectable_m3h: flows, bands, noise_m: noise }, known) {
  const total = bands.reduce((sum, { length }) => sum + length, 0);
  const band = ({ length }, place) => [h("span.sample", lineSample(BANDS[place].style), bandName(place)), format.length(length), format.percent(length / total)];
  const noisiest = Object.entries(noise).sort(([, a], [, b]) => b - a);
  const sensor = ([id, metres]) => [h("a", { href: app.href("fleet", id) }, id), format.quantity("pressure", metres, 3)];
  return h(
    "article",
    { "data-key": "coverage" },
    h(
      ".block",
      heading(app, [warning && chip("Poor", "warning"), chip(`As at ${format.time(at)}`)], "Smallest detectable burst"),
      h("p.quiet", "The smallest that would raise an alarm within a day. A smaller one may be found later, or never."),
      h("dl.figures", figure("In half of the mains", detectable(flows.median)), figure("In 90% of the mains", detectable(flows.nine_in_ten))),
      warning && callout("wait", "Coverage is poor.", warning),
    ),
    known && section("Mains by smallest detectable burst", table(["Burst", ">Length", ">Share"], bands.map(band))),
    noisiest.length > 0 &&
      section("Learned noise", h("p.quiet", "How far each logger's mean over a few hours usually is from what was expected."), table(["Sensor", ">Standard deviation"], noisiest.map(sensor))),
  );
}
