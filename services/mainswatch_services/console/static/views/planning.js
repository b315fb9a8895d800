// Planning jobs as they run, their results, and proposals from approval to the last move.

import { path } from "../api.js";
import { chart } from "../chart.js";
import { field } from "../dialogs.js";
import { h } from "../dom.js";
import * as format from "../format.js";
import { callout, chip, empty, facts, figure, heading, row, section, table } from "../parts.js";
import { startJob } from "./job_forms.js";
import { planScene } from "./plan_scene.js";

const KINDS = { placement: "Placement", redeployment: "Redeployment", seismic: "Seismic design" };
const PROPOSAL_STATES = { open: "To decide", approved: "Moves to make", rejected: "Rejected", done: "Carried out", outdated: "Outdated" };
const STYLES = ["first", "second", "third"];
const needsSomeone = (proposal) => ["open", "approved"].includes(proposal?.state);
/** The one result on show. It never changes, and may be large, so it is read once and in the background. */
let result = {};

export async function load(app) {
  const [jobs, proposals] = await Promise.all([app.api.all("jobs"), app.api.all("proposals")]);
  const id = app.route.id ?? proposals.find(needsSomeone)?.id;
  const job = jobs.find((one) => one.id === id);
  if (job?.state === "done" && (result.id !== id || result.problem)) {
    const mine = (result = { id, failedBefore: result.id === id && result.problem });
    const settle = (outcome) => Object.assign(mine, outcome) && app.render();
    app.api.get(path`jobs/${id}/drawing`).then((drawing) => settle({ drawing }), (error) => settle({ problem: error.message }));
  }
  return { jobs, proposals, job, proposal: proposals.find((one) => one.id === id), id };
}

export function render(app, { jobs, proposals, job, proposal, id }) {
  const shown = result.id === id ? result : {};
  const start = (kind) => h("button", { onclick: () => startJob(app, kind) }, KINDS[kind]);
  const item = (key, title, state, urgent, at, note) =>
    row(app.href("planning", key), key === id, h(".line", h("b", title), chip(state, urgent ? "info" : "plain")), h(".line.quiet", format.time(at)), note && h("p.quiet.clamped", note));
  const proposalItem = (one) => item(one.id, format.count(one.moves.length, "move"), PROPOSAL_STATES[one.state], needsSomeone(one), one.proposed_at, one.reason);
  const jobItem = (one) => item(one.id, KINDS[one.spec.kind], format.capital(one.state), one.state === "running", one.requested_at, one.summary || one.stage);
  const plain = jobs.filter((one) => !proposals.some((other) => other.id === one.id));
  return {
    list: [
      app.mayOperate && section("Start a job", h(".actions", Object.keys(KINDS).map(start))),
      app.network.seismic_layers === null && h(".block", callout("wait", "The planning service has not been heard.", "Jobs wait until it runs.")),
      proposals.length > 0 && section("Proposals", h(".rows", proposals.map(proposalItem))),
      section("Jobs", plain.length ? h(".rows", plain.map(jobItem)) : empty("No jobs", "A sensor that stays faulty starts one by itself.")),
    ],
    detail: (job || proposal) && h("article", { "data-key": id }, proposal ? proposalDetail(app, proposal, job) : jobDetail(app, job), job?.state === "done" && outcome(app, job, shown)),
    ...planScene(app, id, shown.drawing),
  };
}

function jobDetail(app, job) {
  const active = ["queued", "running"].includes(job.state);
  const cancel = () => app.operate({ route: path`jobs/${job.id}/cancel`, title: "Cancel the job", button: "Cancel job", done: "Job cancelled." });
  const seconds = job.started_at && ((job.ended_at ? Date.parse(job.ended_at) : Date.now()) - Date.parse(job.started_at)) / 1000;
  return h(
    ".block",
    heading(app, chip(format.capital(job.state), job.state === "failed" ? "critical" : "plain"), KINDS[job.spec.kind]),
    job.summary && h(job.state === "failed" ? "p.problem" : "p.lead", job.summary),
    active && [h("progress.wide", { "aria-label": "Progress" }), h("p", format.capital(job.stage || "waiting for its turn"))],
    facts([
      ["Asked for", `${format.time(job.requested_at)}, by ${job.by ?? "the system"}`],
      job.reason && ["Because", job.reason],
      job.started_at && [active ? "Running for" : "Took", `${format.number(Math.max(seconds, 0), 0)} s, with ${job.spec.time_limit_s} s for the search`],
      ...(active ? progress(job) : []),
    ]),
    active && app.mayOperate && h(".actions", h("button", { onclick: cancel }, "Cancel job")),
  );
}

const IN_UNIT = {
  loggers: (value) => format.count(value, "logger"),
  share: (value) => `${format.number(100 * value)}%`,
  m: (value) => format.quantity("length", value, 0),
  cost: (value) => `${format.number(value)} in the money of the table of costs`,
};

/** Confusion in nats means little to an operator, so the share of leaks that it stands for is shown. */
export function progress({ best, lower_bound: bound, minimised, unit, located }) {
  if (located != null) return [["Best so far", `${format.percent(located, 1)} of leaks located`]];
  const shown = IN_UNIT[unit] ?? ((value) => `${format.number(value)} ${unit}`);
  return [minimised && ["Minimising", format.capital(minimised)], best != null && ["Best so far", shown(best)], bound > 0 && ["None is below", shown(bound)]];
}

function outcome(app, job, { drawing, problem, failedBefore }) {
  if (!drawing) return section("Result", h("p.quiet", problem || failedBefore || "Fetching the result…"));
  const { curve, warnings } = drawing;
  const lines = curve.series.map(({ name, points }, place) => ({ name, points, style: STYLES[place % STYLES.length], dots: points.length < 40 }));
  const file = (route, name, text) => h("a", { href: app.api.url(path`jobs/${job.id}/${route}`), download: name }, text);
  return section(
    "Result",
    lines.some(({ points }) => points.length > 1) && chart({ title: curve.y_label, xTitle: curve.x_label, lines, height: 190, fromZero: job.spec.kind !== "redeployment" }),
    installments(app, drawing),
    warnings.map((text) => h("p.quiet", `Warning: ${text}`)),
    h("p.files", "Export: ", file("result.geojson", true, "GeoJSON"), file("result", "mainswatch-plan.json", "JSON")),
  );
}

function installments({ atlas }, { features }) {
  const steps = Map.groupBy(features.filter(({ kind }) => kind === "replace"), ({ installment }) => installment ?? 1);
  const length = (pipes) => pipes.reduce((sum, { id }) => sum + (atlas.links.get(id)?.length_m ?? 0), 0);
  const rows = [...steps].sort(([a], [b]) => a - b).map(([step, pipes]) => [`${step}`, `${pipes.length}`, format.length(length(pipes))]);
  return rows.length > 0 && table(["Installment", ">Pipes", ">Length"], rows);
}

function proposalDetail(app, proposal, job) {
  const { id, state, moves, located_before: before, located_after: after } = proposal;
  const gains = moves.some(({ action }) => action !== "remove");
  const then = () => (location.hash = app.href("planning", id));
  const decide = (label, approve, done, tone = "") => {
    const onclick = () => app.operate({ route: path`proposals/${id}/decision`, title: label, button: label, body: () => ({ approve }), done, then });
    return h(`button.${tone}`, { "data-key": label, onclick }, label);
  };
  return [
    h(
      ".block",
      heading(app, chip(PROPOSAL_STATES[state], needsSomeone(proposal) ? "info" : "plain"), "Redeployment proposal"),
      h("p.lead", proposal.reason),
      gains && h("dl.figures", figure("Moves", `${moves.length}`), before != null && figure("Without them", format.percent(before, 1), "of leaks located"), after != null && figure("With them", format.percent(after, 1), "of leaks located")),
      job?.summary && h(gains ? "p.quiet" : "p", job.summary),
      !gains && state === "open" && h("p", "Approve only to take what has failed out of the fleet."),
      proposal.decided_by && facts([["Decided", `${format.time(proposal.decided_at)}, by ${proposal.decided_by}`]]),
      app.mayOperate && state === "open" && h(".actions", decide("Approve", true, "Approved.", "primary"), decide("Reject", false, "Rejected.")),
      app.mayOperate && state === "approved" && [callout("calm", "Confirm each move once it is made.", "The other sensors keep what they have learnt."), h(".actions", decide("Call off the rest", false, "Called off."))],
    ),
    section("Moves", h("ol.moves", moves.map((move) => moveItem(app, proposal, move, then)))),
  ];
}

function moveItem(app, { id, state }, move, then) {
  const { action, sensor, from_site: from, to_site: to } = move;
  const text = { remove: `Take ${sensor} out of ${from}`, move: `Move ${sensor} from ${from} to ${to}`, install: `Install a spare at ${to}` }[action];
  const spare = action === "install" && {
    fields: h(".pair", field("Its id", "sensor", { value: sensor, required: true }), field("Its unit", "unit", { value: "m", required: true })),
    body: (values) => ({ sensor: values.sensor.trim(), unit: values.unit.trim() }),
  };
  const gain = action !== "remove" && move.located != null && `Then ${format.percent(move.located, 1)} of leaks are located.`;
  const onclick = () => app.operate({ route: path`proposals/${id}/moves/${move.number}/confirm`, title: text, button: "Confirm", done: "Move confirmed.", then, ...spare });
  return h(
    "li",
    h("div", h("b", text), gain && h("p.quiet", gain), move.confirmed_at && h("p.quiet", `✓ Confirmed by ${move.confirmed_by}, ${format.time(move.confirmed_at)}. Fleet version ${move.fleet}.`)),
    app.mayOperate && state === "approved" && !move.confirmed_at && h("button.primary", { onclick, "aria-label": `Confirm: ${text}` }, "Confirm"),
  );
}
