// The work order: one page for a crew to take along.

import { Api, networkApi, path } from "./api.js";
import { pollCriticalLeaks } from "./critical_leaks.js";
import { h, update } from "./dom.js";
import * as format from "./format.js";
import { Atlas } from "./map/atlas.js";
import { NetworkMap } from "./map/map.js";
import { callout, facts, figure, section, table } from "./parts.js";
import { directions } from "./views/directions.js";
import { districtOrder } from "./views/district_order.js";
import { isolationSummary } from "./views/isolation.js";
import { laterEstimate } from "./views/leak.js";
import { DRY, leakLines, leakMarker, valveMarkers } from "./views/scenes.js";

const LISTED = 6;
const query = new URLSearchParams(location.search);
const page = document.querySelector("main");

async function start() {
  const api = networkApi(query.get("network"));
  const [network, map, order] = await Promise.all([
    new Api().get(path`networks/${query.get("network")}`),
    api.get("map"),
    api.get(path`alerts/${query.get("alert")}/work-order`, { pipe: query.get("pipe") }),
  ]);
  format.useTimeZone(network.timezone);
  document.title = `Work order ${order.alert.id}`;
  const atlas = new Atlas(map);
  update(page, sheet(network, order, order.pipe ? pipeOrder(atlas, order) : await districtOrder(api, network, order)));
  if (order.pipe) draw(atlas, order);
}

function sheet(network, { alert, pipe }, { title, body }) {
  const notes = alert.history.filter(({ by, text }) => by && text);
  return [
    h("header", h("div", h("p.quiet", `Mainswatch work order · ${network.name} · ${alert.id}`), h("h1", title)), h("button.primary", { onclick: () => print() }, "Print")),
    body,
    notes.length > 0 && section("Notes", notes.map(({ by, text, at }) => h("p.said", h("b", `${by}, ${format.time(at)}: `), text))),
    section("Found", h(".blanks", [pipe ? "Pipe" : "Place", "Repaired at", "By"].map((label) => h("p", label)))),
  ];
}

function draw(atlas, { alert, pipe, isolation }) {
  const [search, shut] = [...page.querySelectorAll("canvas")].map((one) => new NetworkMap(one, atlas, { still: true }));
  // The title, the pin and the link all name one pipe, also when the crew has chosen another.
  const pin = { ...leakMarker(atlas, alert), point: atlas.middle(pipe.id), label: pipe.id };
  const names = listeningOrder(alert).slice(0, LISTED).filter((id) => id !== pin.label).reverse();
  search.show({ lines: leakLines(alert), markers: [...names.map((label) => ({ point: atlas.middle(label), label })), pin], scale: true });
  search.frame(atlas.pointsOf([...alert.search_area.pipes, pipe.id]), 0.5);
  if (!isolation) return;
  const valves = valveMarkers(atlas, isolation);
  shut.show({ lines: [{ links: [...isolation.links, ...isolation.cut_off_links], ...DRY }], markers: valves, scale: true });
  shut.frame([...atlas.pointsOf(isolation.links), ...valves.map(({ point }) => point)], 0.5);
}

const chancesOf = ({ candidates }) => new Map(candidates.map(({ pipe, probability }) => [pipe, probability]));

function listeningOrder({ incident, search_area: area }) {
  const chances = chancesOf(incident);
  return area.pipes.toSorted((a, b) => (chances.get(b) ?? 0) - (chances.get(a) ?? 0));
}

const picture = (caption) => h("figure", h("canvas", { role: "img", "aria-label": caption }), h("figcaption.quiet", caption));

function pipeOrder(atlas, order) {
  const { alert, pipe, isolation, issued_at: issued } = order;
  const { incident, search_area: area } = alert;
  const body = [
    alert.ended_at ? callout("calm", `This leak ended ${format.time(alert.ended_at)}.`) : !incident.pipe && callout("wait", "Provisional.", `The place is not yet sure enough for a crew. ${incident.note}`),
    h(
      ".columns.centred",
      h(
        "dl.figures",
        figure("Flow", format.quantity("flow", incident.flow_m3h), incident.growing ? "and growing" : `severity: ${alert.severity}`),
        figure("Certainty", format.chance(incident.probability_within_reach), "or more, in the search area"),
        figure("Search area", format.length(area.length_m), format.count(area.pipes.length, "pipe")),
      ),
      directions(order),
    ),
    h(".columns", picture("Shaded: the search area. The thicker, the likelier."), isolation && picture("The valves to shut. Dashed: without water.")),
    atlas.tiles && atlas.tilesCredit && h("p.quiet.small", atlas.tilesCredit),
    h(
      ".columns",
      section("Pipe", facts([
        ["Between", `${pipe.start} and ${pipe.end}`],
        ["Size", `${format.length(pipe.length_m)} of ${format.quantity("diameter", pipe.diameter_m, 0)}`],
        ["Began about", format.fullTime(incident.began_at)],
        ["Assigned to", alert.assignee ?? "–"],
        ["Issued", format.fullTime(issued)],
      ])),
      section("Listen in this order", listening(atlas, alert)),
    ),
    isolation ? isolating(isolation) : h("p.quiet", "No file of valves is configured, so none can be named."),
  ];
  return { title: `Search for a leak near ${pipe.id}`, body };
}

/** Each pipe leads to its own order, for the valves of the one in which the crew finds the leak. */
function listening(atlas, alert) {
  const [chances, pipes] = [chancesOf(alert.incident), listeningOrder(alert)];
  const own = (pipe) => h("a", { href: `?${new URLSearchParams({ ...Object.fromEntries(query), pipe })}` }, pipe);
  const cells = (id) => [["☐ ", own(id)], format.length(atlas.links.get(id).length_m), chances.has(id) ? format.chance(chances.get(id)) : "–"];
  const beyond = [...chances].filter(([id, probability]) => probability >= 0.05 && !pipes.includes(id)).slice(0, 3);
  return [
    table(["Pipe", ">Length", ">Probability"], pipes.slice(0, LISTED).map(cells)),
    pipes.length > LISTED && h("p.quiet", `Then the rest of the shaded area: ${format.count(pipes.length - LISTED, "pipe")}.`),
    laterEstimate(alert, own),
    beyond.length > 0 && h("p", "If nothing is heard: ", beyond.map(([id, probability]) => `${id} (${format.chance(probability)})`).join(", ")),
  ];
}

function isolating(isolation) {
  const { pipe, valves, without_water: dry } = isolation;
  const who = ({ customers }) => customers.map(({ name, count }) => (name ? name + (count > 1 ? ` (${count})` : "") : format.count(count, "connection"))).join(", ");
  return h(
    "section.block",
    h("h3", `To isolate ${pipe}`),
    isolationSummary(isolation),
    h(
      ".columns",
      valves.length > 0 && table(["Valve", "In", "At"], valves.map(({ id, link, node }) => [`☐ ${id}`, link, node])),
      dry.length > 0 && table(["Junction", "Customers", ">Demand"], dry.slice(0, 200).map((one) => [one.node, who(one), format.quantity("flow", one.demand_m3h)])),
    ),
    dry.length > 200 && h("p.quiet", `And ${dry.length - 200} more junctions.`),
  );
}

pollCriticalLeaks(query.get("network"));
start().catch((error) => update(page, h("p.problem", error.message)));
