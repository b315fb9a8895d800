// The top of the page: where you are, and whether what you see is current.

import { path } from "./api.js";
import { h } from "./dom.js";
import * as format from "./format.js";
import { prefer, preferences } from "./preferences.js";

const FRESHNESS = { waiting: "No readings yet", live: "Live", replay: "Replay", stale: "Stale" };

export function bar(app, views) {
  const { network } = app;
  const waiting = { incidents: network.unacknowledged_alerts, planning: network.open_proposals };
  const tab = (view) =>
    h(
      "a",
      { href: app.href(view), "aria-current": view === app.route.view ? "page" : null },
      format.capital(view),
      waiting[view] > 0 && h(`span.badge.${view}`, { title: "Waiting for you" }, `${waiting[view]}`),
    );
  return [
    h(".brand", h("img", { src: "static/icon.svg", alt: "" }), h("h1", "Mainswatch"), networkChoice(app)),
    h("nav", { "aria-label": "Views" }, views.map(tab)),
    pulse(app),
    h(".own", unitChoice(app), operator(app)),
  ];
}

function networkChoice({ networks, network }) {
  if (networks.length === 1) return h("span.network", network.name);
  const option = ({ name, open_alerts: open }) =>
    h("option", { value: name, selected: name === network.name }, open ? `${name} (${open} open)` : name);
  const onchange = ({ target }) => (location.hash = path`#/${target.value}/incidents`);
  return h("select", { "aria-label": "Network", onchange }, networks.map(option));
}

const cutOff = (app) => Boolean(app.live.lostAt || app.failure?.status === 0);

/** Whether an empty list of alerts can be believed. */
export const isCurrent = (app) => !cutOff(app) && app.network.connected && ["live", "replay"].includes(app.network.freshness);

function pulse(app) {
  const { freshness, readings_to: to, connected, timezone } = app.network;
  const word = cutOff(app) || !connected ? "Offline" : app.demo && freshness === "replay" ? "Simulation" : FRESHNESS[freshness];
  const title = `The newest readings judged. All times are in ${timezone}.`;
  return h(`p.pulse.${isCurrent(app) ? "good" : "bad"}`, { title }, h("b", word), to && h("span", `${format.time(to)} ${timezone === "UTC" ? "UTC" : ""}`));
}

function unitChoice(app) {
  const onchange = ({ target }) => {
    prefer({ units: target.value });
    app.render();
  };
  const option = (value, text) => h("option", { value, selected: preferences.units === value }, text);
  return h("select", { "aria-label": "Units", onchange }, option("metric", "Metric"), option("us", "US units"));
}

function operator(app) {
  if (app.session.user) return h("span.who", app.session.user, !app.mayOperate && " (viewer)");
  return h("button.who", { onclick: () => app.rename(), title: "The name recorded with what you do" }, app.operator || "Your name");
}

export function banners(app) {
  const { network, failure, live } = app;
  const banner = (tone, title, text) => h(`p.banner.${tone}`, h("b", title), " ", text);
  const pending = network.pending_requests.filter(({ at }) => Date.now() - Date.parse(at) > 4000);
  if (cutOff(app)) {
    const since = live.lostAt ? ` since ${format.clock(live.lostAt)}` : "";
    return banner("bad", "This page is stale.", `No contact with the server${since}. Trying again.`);
  }
  return [
    failure && banner("bad", "This page is stale.", failure.message),
    !network.connected && banner("bad", "This page is stale.", "The console has lost its broker, so new alerts cannot reach it."),
    network.freshness === "stale" &&
      banner("bad", "The data is stale.", `Nothing has been judged since ${format.time(network.readings_to)}. A new leak would not be seen.`),
    network.coverage?.warning &&
      banner("bad", "Leaks may go unseen.", [network.coverage.warning, " ", app.route.view !== "coverage" && h("a", { href: app.href("coverage") }, "Show where")]),
    pending.length > 0 &&
      banner("note", `${format.count(pending.length, "request")} saved, and waiting for a service:`, pending.map(({ what }) => format.words(what)).join(", ")),
  ];
}
