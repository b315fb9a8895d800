// How a job's result appears on the map.

import { sensorLegend, sensorMarkers } from "./scenes.js";

const UNSEEN = { colour: "#b45309", width: 2.5, dash: [4, 3] };
const FAULT = { colour: "#b91c1c", width: 2, dash: [10, 4] };
const LIQUEFACTION = { colour: "#d8dde4", width: 12 };
/** The sooner, the darker and the thicker. */
const INSTALLMENTS = [["#172554", 6], ["#1d4ed8", 4.5], ["#3b9cf6", 3]].map(([colour, width]) => ({ colour, width }));
const SITES = { new: ["site", "New site"], installed: ["healthy", "Logger that stays"], failed: ["faulty", "Failed logger"] };

export function planScene(app, id, drawing) {
  if (!drawing) return { scene: { markers: sensorMarkers(app) }, legend: sensorLegend(app) };
  const kinds = Map.groupBy(drawing.features, ({ kind }) => kind);
  const of = (kind) => kinds.get(kind) ?? [];
  const point = (node) => app.atlas.nodes.get(node)?.point;
  const last = of("replace").reduce((most, { installment }) => Math.max(most, installment ?? 1), 1);
  const step = Math.ceil(last / INSTALLMENTS.length);
  const stages = INSTALLMENTS.map((style, stage) => {
    const [from, to] = [stage * step + 1, Math.min((stage + 1) * step, last)];
    const links = of("replace").filter(({ installment }) => Math.floor(((installment ?? 1) - 1) / step) === stage).map(({ id }) => id);
    return { ...style, links, meaning: last === 1 ? "Replace" : `Replace: installment ${from < to ? `${from} to ${to}` : from}` };
  });
  const unseen = { ...UNSEEN, links: of("pipe").filter(({ seen }) => !seen).map(({ id }) => id), meaning: "No sensor sees a leak here" };
  const lines = [unseen, ...stages].filter(({ links }) => links.length);
  const marker = (node, [shape, meaning], label) => ({ point: point(node), shape, meaning, label, title: `${meaning}: ${label || node}` });
  const markers = [
    ...of("sensor").map(({ id, status }) => marker(id, SITES[status], of("move").length > 0 && status !== "installed" && id)),
    ...of("move").map(({ from }) => marker(from, ["vacated", "Site given up"], from)),
    ...of("customer").map(({ id, node }) => marker(node, ["customer", "Critical customer"], id)),
  ];
  const changed = [...markers.filter(({ point, label }) => point && label).map(({ point }) => point), ...app.atlas.pointsOf(of("replace").map((pipe) => pipe.id))];
  const hazards = (kind) => drawing.hazards.filter((one) => one.kind === kind).map(({ points }) => points);
  return {
    scene: {
      lines: lines.toReversed(),
      markers,
      areas: hazards("liquefaction"),
      traces: hazards("fault").map((points) => ({ points, ...FAULT })),
      arrows: of("move").map(({ from, to }) => [point(from), point(to)]).filter((ends) => ends.every(Boolean)),
    },
    frame: { key: id, points: changed, metresAPixel: 6 },
    legend: [
      ...new Map(markers.map(({ shape, meaning }) => [shape, meaning])),
      ...lines.map((line) => [line, line.meaning]),
      hazards("liquefaction").length > 0 && [LIQUEFACTION, "Liquefaction"],
      hazards("fault").length > 0 && [FAULT, "Fault"],
    ],
  };
}
