// The top of the page: where you are, and whether what you see is current.

import { districtUrl } from "./api.js";
import { criticalBanner } from "./critical_leaks.js";
import { h } from "./dom.js";
import * as format from "./format.js";
import { furthest, judgedTimes, verdict } from "./freshness.js";
import { prefer, preferences } from "./preferences.js";

export const brand = (...more) => h(".brand", h("img", { src: "static/icon.svg", alt: "" }), h("h1", "Mainswatch"), more);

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
    brand(networkChoice(app)),
    h("nav", { "aria-label": "Views" }, views.map(tab)),
    pulse(app),
    h(".own", unitChoice(app), operator(app)),
  ];
}

function networkChoice({ networks: { items, total }, network }) {
  const own = h("span.network", network.name);
  if (total === 1) return own;
  const option = ({ name, open_alerts: open }) =>
    h("option", { value: name, selected: name === network.name }, open ? `${name} (${open} open)` : name);
  const onchange = ({ target }) => (location.hash = districtUrl(target.value));
  return [h("a.all", { href: districtUrl(), "aria-label": "All districts" }, "All", h("span", " districts")), total > items.length ? own : h("select", { "aria-label": "Network", onchange }, items.map(option))];
}

const cutOff = (app) => Boolean(app.live.lostAt || app.failure?.status === 0);

/** Whether an empty list of alerts can be believed. */
export const isCurrent = (app) => !cutOff(app) && app.network.connected && ["live", "replay"].includes(app.network.freshness);

function pulse(app) {
  const { freshness, connected, timezone } = app.network;
  const simulation = app.demo && freshness === "replay" && { word: "Simulation", tone: "good" };
  const { word, tone } = cutOff(app) || !connected ? { word: "Offline", tone: "bad" } : simulation || verdict(app.network);
  const title = `The newest readings judged. All times are in ${timezone}.`;
  const times = judgedTimes(app.network).map((text) => h("span", timezone === "UTC" ? `${text} UTC` : text));
  return h(`.pulse.${tone}`, { title }, h("b", word), h(".times", times));
}

export function unitChoice(app) {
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

const banner = (tone, title, text) => h(`p.banner.${tone}`, h("b", title), " ", text);

/** Why the page may be out of date, whatever the readings are. Empty if it is not. */
export function contactBanners(app, connected) {
  const { failure, live } = app;
  const since = live.lostAt ? ` since ${format.clock(live.lostAt)}` : "";
  const reasons = cutOff(app)
    ? [`No contact with the server${since}. Trying again.`]
    : [failure?.message, !connected && "The console has lost its broker, so new alerts cannot reach it."];
  return reasons.filter(Boolean).map((reason) => banner("bad", "This page is stale.", reason));
}

export function banners(app) {
  const { network } = app;
  const pending = network.pending_requests.filter(({ at }) => Date.now() - Date.parse(at) > 4000);
  const first = [criticalBanner(app.criticalLeaks), contactBanners(app, network.connected)];
  if (cutOff(app)) return first;
  return [
    first,
    network.freshness === "stale" &&
      banner("bad", "The data is stale.", `Nothing has been judged since ${format.time(furthest(network).judged_to)}. A new leak would not be seen.`),
    network.freshness === "live" && network.loggers?.state === "stale" &&
      banner("bad", "The loggers' data is stale.", `It has not been judged since ${format.time(network.readings_to)}. Only the meters would show a new leak.`),
    network.coverage?.warning &&
      banner("bad", "Leaks may go unseen.", [network.coverage.warning, " ", network.has_model && app.route.view !== "coverage" && h("a", { href: app.href("coverage") }, "Show where")]),
    pending.length > 0 &&
      banner("note", `${format.count(pending.length, "request")} saved, and waiting for a service:`, pending.map(({ what }) => format.words(what)).join(", ")),
  ];
}
