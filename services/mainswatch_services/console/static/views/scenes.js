// How sensors and leaks appear on a map.

import { chance, words } from "../format.js";

const AREA = { colour: "#fde8b0", width: 22, under: true };
/** The likelier, the darker and the thicker. */
const GRADES = [
  [0.3, { colour: "#9f1239", width: 7 }, "Likely pipe: over 30%"],
  [0.05, { colour: "#e8590c", width: 4.5 }, "5 to 30%"],
  [0, { colour: "#e5920a", width: 2.5 }, "Under 5%"],
];
const HEALTH = { healthy: "Healthy sensor", learning: "Learning", faulty: "Faulty", unheard: "Not yet heard" };

export const health = ({ state, fault }) => (fault ? `${state}: ${words(fault)}` : state === "unheard" ? "not yet heard" : state);

export function sensorMarkers(app, signature = []) {
  const markers = app.sensors.map((sensor) => {
    const moved = signature.includes(sensor.id) && sensor.state !== "faulty";
    return {
      point: app.atlas.sensorPoint(sensor),
      shape: moved ? "signature" : sensor.state,
      label: (sensor.state === "faulty" || signature.slice(0, 6).includes(sensor.id)) && sensor.id,
      title: `Sensor ${sensor.id}, ${health(sensor)}`,
      href: app.href("fleet", sensor.id),
      sensor: sensor.id,
    };
  });
  return markers.sort((a, b) => Boolean(a.label) - Boolean(b.label));
}

export const sensorLegend = ({ sensors }) => Object.entries(HEALTH).filter(([state]) => sensors.some((one) => one.state === state));

export function leakMarker(atlas, { incident }) {
  const pipe = incident.pipe ?? incident.best_pipe;
  const label = incident.pipe ?? `Near ${pipe}? ${chance(incident.probability_within_reach)}`;
  return { point: atlas.middle(pipe), shape: incident.pipe ? "leak" : "suspect", label, title: `Leak: ${label}`, raised: 19 };
}

export function leakLines({ incident, search_area: area }) {
  const graded = Map.groupBy(incident.candidates, ({ probability }) => GRADES.find(([least]) => probability >= least));
  return [
    { links: area?.pipes ?? [], ...AREA },
    ...GRADES.toReversed().map((grade) => ({ links: (graded.get(grade) ?? []).map(({ pipe }) => pipe), ...grade[1] })),
  ];
}

/** The likeliest few by name, the likeliest last so that its label is placed first. */
export const candidateLabels = (atlas, { incident }) =>
  incident.candidates
    .slice(0, 3)
    .filter(({ pipe, probability }) => probability >= 0.05 && pipe !== (incident.pipe ?? incident.best_pipe))
    .map(({ pipe, probability }) => ({ point: atlas.middle(pipe), label: `${pipe} · ${chance(probability)}` }))
    .reverse();

export const leakLegend = [...GRADES.map(([, style, text]) => [style, text]), [AREA, "Search area"]];

export const DRY = { colour: "#334155", width: 2, dash: [4, 3] };

export const valveMarkers = (atlas, isolation) =>
  (isolation?.valves ?? []).map(({ id, link, node }) => {
    const inLine = atlas.pointsFrom(link, node);
    return { point: inLine[0], inLine, shape: "valve", label: id };
  });
