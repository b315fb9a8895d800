// What operators can do about an alert, and the record of what was done.

import { pageUrl, path } from "../api.js";
import { choice, field, textField } from "../dialogs.js";
import { h } from "../dom.js";
import * as format from "../format.js";
import { section } from "../parts.js";

const STEPS = {
  opened: () => "Alarm raised",
  located: ({ pipe }) => `Located${pipe ? ` near ${pipe}` : ""}`,
  worsened: ({ text }) => `Severity rose${text ? ` to ${text}` : ""}`,
  escalated: () => "Escalated, as nobody had acknowledged",
  revised: () => "Revised",
  ended: () => "Ended",
  reopened: () => "Reopened by detection",
  reopen: () => "Reopened",
  silenced: () => "Silenced for planned work",
  acknowledge: () => "Acknowledged",
  assign: ({ assignee }) => (assignee ? `Assigned to ${assignee}` : "Assignment taken back"),
  note: () => "Note",
  repaired: ({ pipe }) => `Closed as repaired${pipe ? ` on ${pipe}` : ""}`,
  false_alarm: () => "Closed as a false alarm",
};

export function actions(app, alert) {
  const { incident } = alert;
  const act = (label, options, tone = "") => {
    const then = () => (location.hash = app.href("incidents", alert.id));
    const onclick = () => app.operate({ route: path`alerts/${alert.id}/actions`, title: label, button: label, then, ...options() });
    return app.mayOperate && h(`button.${tone}`, { "data-key": label, onclick }, label);
  };
  const order = pageUrl("order.html", { network: app.network.name, alert: alert.id });
  return h(
    ".actions.handling",
    !alert.acknowledged_at && !alert.ended_at && act("Acknowledge", () => ({ body: () => ({ kind: "acknowledge" }), done: "Acknowledged." }), "primary.major"),
    (alert.search_area || incident?.locatable === false) && h("a.button.major", { href: order, target: "_blank", "data-key": "order" }, "Work order"),
    !alert.closed_as && act("Assign", () => assigning(alert)),
    act("Note", noting),
    incident && !alert.closed_as && act("Close incident", () => closing(alert, app.network.has_model)),
    alert.closed_as === "false_alarm" && act("Reopen", reopening),
  );
}

const assigning = ({ assignee }) => ({
  fields: field("Crew or person", "assignee", { value: assignee, maxlength: 200, required: !assignee }, assignee && "Leave it empty to take the assignment back."),
  body: (values) => ({ kind: "assign", assignee: values.assignee.trim() || null }),
  done: "Assignment saved.",
});

const noting = () => ({
  title: "Add a note",
  button: "Add note",
  fields: textField("Note", "text", { required: true }),
  body: ({ text }) => ({ kind: "note", text }),
  done: "Note added.",
});

const reopening = () => ({
  title: "Reopen the incident",
  intro: "It is followed as a leak again, and ends when the readings show that it has stopped.",
  fields: textField("Note (optional)", "text"),
  body: ({ text }) => ({ kind: "reopen", text }),
  done: "Incident reopened.",
});

// No pipe is filled in: detection learns from it, and must not be handed its own guess.
const closing = ({ search_area: area }, hasPipes) => ({
  title: "Close the incident",
  intro: "Detection learns from the outcome. It reopens the incident if a repair has not stopped the leak, or if a false alarm grows.",
  button: "Record and close",
  fields: [
    choice("Outcome", "kind", { repaired: "Repaired", false_alarm: "False alarm" }),
    hasPipes && h(".if-repaired", field("Pipe that was repaired", "pipe", { list: "near", maxlength: 200 }, "Where the crew found the leak. Leave it empty if that is not known.")),
    h("datalist", { id: "near" }, (area?.pipes ?? []).map((value) => h("option", { value }))),
    textField("Note (optional)", "text"),
  ],
  body: ({ kind, pipe, text }) => ({ kind, text, pipe: (kind === "repaired" && pipe?.trim()) || null }),
  done: "Incident closed.",
});

export function standing(alert) {
  if (alert.closed_as) return format.capital(format.words(alert.closed_as));
  if (alert.ended_at) return "Ended";
  if (alert.assignee) return `Assigned to ${alert.assignee}`;
  if (alert.acknowledged_at) return `Acknowledged by ${alert.acknowledged_by}`;
  return alert.silenced_by ? "Silenced" : "Not acknowledged";
}

export function history({ history: entries, deliveries }) {
  const entry = (one) =>
    h("li", h("p", h("b", STEPS[one.kind]?.(one) ?? one.kind), one.by && ` by ${one.by}`), one.text && one.kind !== "worsened" && h("p.said", one.text), h("time", format.time(one.at)));
  const delivery = ({ receiver, step, state, sent_at: at, attempts, error }) =>
    h("li", `${receiver} (${step}): `, state === "sent" ? `sent ${format.time(at)}` : h("b", `not yet delivered after ${format.count(attempts, "attempt")}. `, error));
  return [
    section("History", h("ol.history", entries.toReversed().map(entry))),
    deliveries.length > 0 && section("Notifications", h("ul.plain", deliveries.map(delivery))),
  ];
}
