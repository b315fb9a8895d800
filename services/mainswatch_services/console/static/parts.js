// Small pieces that every view uses.

import { h } from "./dom.js";

const SEVERITY_SIGNS = { critical: "▲", warning: "◆", info: "●" };

export const chip = (text, tone = "plain") => h(`span.chip.${tone}`, text);

export const severityChip = (severity) =>
  h(`span.chip.${severity}`, h("span.sign", { "aria-hidden": true }, SEVERITY_SIGNS[severity]), severity);

export const section = (title, ...content) => h("section.block", { "data-key": title }, h("h3", title), content);

export const figure = (label, value, note) => h(".figure", h("dt", label), h("dd", h("b", value), note && h("small", note)));

export const facts = (rows) =>
  h("dl.facts", rows.filter(Boolean).map(([label, value]) => h("div", h("dt", label), h("dd", value))));

/** A heading that starts with ">" is of a column of numbers. */
export function table(headings, rows) {
  const align = (column) => (headings[column].startsWith(">") ? ".number" : "");
  return h(
    "table",
    h("thead", h("tr", headings.map((text, column) => h(`th${align(column)}`, { scope: "col" }, text.replace(/^>/, ""))))),
    h("tbody", rows.map((cells) => h("tr", cells.map((cell, column) => h(`td${align(column)}`, cell))))),
  );
}

export const row = (href, selected, ...content) =>
  h("a.row", { href, "data-key": href, "aria-current": selected ? "true" : null }, content);

export const link = (text, onclick, attributes = {}) => h("button.link", { type: "button", onclick, ...attributes }, text);

export const heading = (app, chips, title) =>
  h(
    "header.heading",
    h(".chips", chips, app.route.id && h("a.close", { href: app.href(app.route.view), "aria-label": "Close the details" }, "×")),
    h("h2", title),
  );

export const callout = (tone, title, text) => h(`.callout.${tone}`, h("b", title), text && h("p", text));
export const empty = (title, text) => h(".empty", h("b", title), h("p", text));
