// A change in the network that is not a leak: in the list, on the map, and in detail.

import { h } from "../dom.js";
import * as format from "../format.js";
import { callout, facts, link, section, table } from "../parts.js";

const CHANGED = { colour: "#0369a1", width: 6 };
const POSSIBLE = { colour: "#7dd3fc", width: 9, under: true };
const NODE_KINDS = ["junction", "reservoir", "tank"];
const ADVICE = {
  closure: ["A link seems to be shut.", "If no work is planned there, check for a valve left shut."],
  opening: ["A link seems to have been opened.", "If no work is planned there, check for a valve left open."],
  setpoint: ["A setpoint seems to have changed.", "If nobody changed it, have its control checked."],
  draw: ["Water is being drawn.", "Check for a large customer or a hydrant in use there."],
  unexplained: ["No leak, valve or sensor explains the readings.", "Ask what work was done."],
};

/** A node and a link may have the same id. A change's candidates are taken to be of its element's sort, where they can be. */
const isNode = (atlas, alert, id) => atlas.nodes.has(id) && (NODE_KINDS.includes(alert.element_kind) || !atlas.links.has(id));
const pointOf = (atlas, alert, id) => (isNode(atlas, alert, id) ? atlas.nodes.get(id).point : atlas.middle(id));
const others = ({ change }) => change.candidates.filter(({ element }) => element !== change.element);

/** What the map shows of the open changes, and of the chosen alert if that is a change. */
export function changeScene(app, open, chosen) {
  const { atlas } = app;
  const alerts = [...open.filter(({ id }) => id !== chosen?.id), chosen].filter((one) => one?.change?.element);
  const links = (alert, ids) => ids.filter((id) => !isNode(atlas, alert, id));
  const marker = (alert) => ({
    point: pointOf(atlas, alert, alert.change.element),
    shape: "change",
    label: alert === chosen && alert.change.element,
    title: alert.summary,
    href: app.href("incidents", alert.id),
  });
  const possible = chosen?.change ? others(chosen) : [];
  const labels = possible.slice(0, 3).map(({ element, probability }) => ({ point: pointOf(atlas, chosen, element), label: `${element} · ${format.chance(probability)}` }));
  const possibleLinks = links(chosen, possible.map(({ element }) => element));
  return {
    lines: [{ links: possibleLinks, ...POSSIBLE }, { links: alerts.flatMap((one) => links(one, [one.change.element])), ...CHANGED }],
    markers: [...labels.reverse(), ...alerts.map(marker)],
    legend: [alerts.length > 0 && ["change", "Network change"], possibleLinks.length > 0 && [POSSIBLE, "Other possible place"]],
    points: chosen?.change ? [chosen.change, ...possible].map(({ element }) => pointOf(atlas, chosen, element)).filter(Boolean) : [],
  };
}

export function changeSize({ change: { kind, size, unit }, element_kind: element }) {
  if (size == null) return null;
  const quantity = { "m3/h": "flow", m: element === "reservoir" ? "level" : "pressure" }[unit] ?? (element === "pump" && "speed");
  const sign = kind === "setpoint" && size > 0 ? "+" : "";
  return sign + (quantity ? format.quantity(quantity, size) : format.number(size));
}

export function changeAdvice({ change, ended_at: ended }) {
  return ended ? callout("calm", "The readings no longer show this.") : callout("calm", ...ADVICE[change.kind]);
}

export function changeEvidence(app, alert) {
  const { change } = alert;
  const size = changeSize(alert);
  const place = (id) => {
    const point = pointOf(app.atlas, alert, id);
    return point ? link(id, () => (isNode(app.atlas, alert, id) ? app.map.showPoint(point) : app.map.showPipe(id))) : id;
  };
  const cells = ({ element, probability }) => [place(element), [h("progress", { value: probability, "aria-hidden": true }), h("span.share", format.chance(probability))]];
  const times = [["Began about", change.began_at], ["Found", change.opened_at], ["Ended", change.ended_at]].filter(([, at]) => at);
  return [
    section("Change", facts([size && ["Size", size], ...times.map(([label, at]) => [label, format.time(at)])]), change.note && h("p", change.note)),
    change.candidates.length > 0 && section("Likeliest places", table(["Place", ">Probability"], change.candidates.map(cells))),
  ];
}
