// Planned work, during which nobody is notified.

import { path } from "../api.js";
import { field } from "../dialogs.js";
import { h } from "../dom.js";
import * as format from "../format.js";
import { furthest } from "../freshness.js";
import { callout, chip, empty, facts, heading, row, section } from "../parts.js";
import { sensorLegend, sensorMarkers } from "./scenes.js";

const COVERED = { colour: "#cbd5e1", width: 12, under: true };
/** The corners of the area that is being drawn, or null. */
let corners = null;

export const load = (app) => app.api.all("silences");

export function render(app, silences) {
  const chosen = silences.find(({ key }) => key === app.route.id);
  const areas = [...silences.map(({ outline }) => outline), corners ?? []].filter((area) => area.length);
  const item = (one) => row(app.href("silences", one.key), one === chosen, h(".line", h("b", one.reason || "Planned work")), h(".line.quiet", `${format.time(one.starts_at)} to ${format.time(one.ends_at)}`), h(".line.quiet", coverage(one)));
  return {
    list: [
      app.mayOperate && section("Silence planned work", corners ? drawing(app) : starting(app)),
      section("Silences", silences.length ? h(".rows", silences.map(item)) : empty("None", "Every alert is sent.")),
    ],
    detail: chosen && detail(app, chosen),
    scene: {
      areas,
      lines: [{ links: silences.flatMap(({ pipes }) => pipes), ...COVERED }],
      markers: [...sensorMarkers(app), ...(corners ?? []).map((point) => ({ point, shape: "corner" }))],
    },
    legend: [silences.length > 0 && [COVERED, "Silenced"], ...sensorLegend(app)],
    frame: chosen && { key: chosen.key, points: [...chosen.outline, ...app.atlas.pointsOf(chosen.pipes)] },
    onpick: corners && (({ point }) => draw(app, [...corners, point])),
  };
}

function draw(app, drawn) {
  corners = drawn;
  app.render();
  return true;
}

function coverage({ area, pipes, sensors, gateways }) {
  const listed = [[pipes, "pipe"], [sensors, "sensor"], [gateways, "gateway"]].filter(([ids]) => ids.length);
  return [area.length && "An area", ...listed.map(([ids, noun]) => format.count(ids.length, noun))].filter(Boolean).join(", ") || "The whole network";
}

const starting = (app) => [
  h("p.quiet", "Its alerts are still shown here, but nobody is woken."),
  h(".actions", app.network.has_model && h("button", { onclick: () => draw(app, []) }, "Draw an area"), h("button", { onclick: () => add(app) }, app.network.has_model ? "By name" : "The district, or sensors")),
];

const drawing = (app) => [
  callout("calm", "Click the area's corners on the map.", `${format.count(corners.length, "corner")} so far. By keyboard, move the map and press Enter.`),
  h(".actions", h("button.primary", { disabled: corners.length < 3, onclick: () => add(app, corners) }, "Continue"), h("button", { onclick: () => draw(app, null) }, "Cancel")),
];

function add(app, outline) {
  const now = app.network.freshness === "replay" ? Date.parse(furthest(app.network).judged_to) : Date.now();
  const when = (label, name, at) => field(label, name, { type: "datetime-local", required: true, value: format.localInput(at) });
  const names = (text = "") => text.split(",").map((name) => name.trim()).filter(Boolean);
  app.operate({
    route: "silences",
    title: "Silence planned work",
    intro: `Times are in ${app.network.timezone}.${outline ? "" : " Part names with commas. With none, the whole network is silenced."}`,
    button: "Silence",
    fields: [
      field("What is the work?", "reason", { required: true, maxlength: 500 }),
      h(".pair", when("From", "from", now), when("Until", "until", now + 8 * 3600e3)),
      !outline && [app.network.has_model && field("Pipes", "pipes"), h(".pair", field("Sensors", "sensors"), field("Gateways", "gateways"))],
    ],
    body: ({ reason, from, until, pipes, sensors, gateways }) => ({
      reason,
      outline,
      starts_at: format.fromLocalInput(from),
      ends_at: format.fromLocalInput(until),
      pipes: names(pipes),
      sensors: names(sensors),
      gateways: names(gateways),
    }),
    done: "Silenced.",
    then: () => draw(app, null),
  });
}

function detail(app, silence) {
  const lift = () => app.operate({ route: path`silences/${silence.key}/lift`, title: "Lift the silence", button: "Lift", done: "Silence lifted." });
  const named = ["pipes", "sensors", "gateways"].map((kind) => silence[kind].length > 0 && [format.capital(kind), silence[kind].slice(0, 40).join(", ") + (silence[kind].length > 40 ? "…" : "")]);
  return h(
    "article.block",
    heading(app, chip(coverage(silence)), silence.reason || "Planned work"),
    facts([["From", format.time(silence.starts_at)], ["Until", format.time(silence.ends_at)], ["Set by", `${silence.by}, ${format.time(silence.at)}`], ...named]),
    app.mayOperate && h(".actions", h("button", { onclick: lift }, "Lift now")),
  );
}
