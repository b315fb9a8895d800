// The demo's controls: they reach the simulator, and the services learn of them only through readings.

import { Api } from "../api.js";
import { toast } from "../dialogs.js";
import { h } from "../dom.js";
import * as format from "../format.js";

const FAULTS = { stuck: "Stuck", silent: "Silent", shifted: "Shifted", drifting: "Drifting", out_of_range: "Out of range" };

function send(app, route, body, done) {
  const succeeded = () => {
    toast(done);
    app.map.pick({});
    app.refresh(true);
  };
  new Api("demo/").post(route, body).then(succeeded, (error) => toast(format.capital(error.message), "bad"));
}

function form(submit, ...content) {
  const onsubmit = (event) => {
    event.preventDefault();
    submit(Object.fromEntries(new FormData(event.target)));
  };
  return h("form.inline", { onsubmit }, content);
}

export function demoBar({ demo, network, route }) {
  if (!demo || !["incidents", "fleet"].includes(route.view)) return null;
  return h("p.hint", h("b", "Demo"), network.learned < 1 ? "Learning what is normal…" : "Click a pipe to burst it, or a sensor to break it.");
}

export function truthMarkers({ demo, atlas }) {
  return (demo?.leaks ?? []).map(({ pipe }) => ({ point: atlas.middle(pipe), shape: "truth", pipe, title: `The true burst, in ${pipe}` }));
}

export function pipeControls(app, { id: pipe, kind }) {
  if (!app.demo || kind !== "pipe") return null;
  if (app.demo.leaks.some((leak) => leak.pipe === pipe)) {
    return form(() => send(app, "repair", { pipe }, `${pipe} is repaired. The system is not told.`), h("button", "Repair it"));
  }
  const value = Number(format.shown("flow", app.demo.usual_flow_m3h).toPrecision(2));
  return form(
    ({ flow }) => send(app, "burst", { pipe, flow_m3h: format.metric("flow", flow) }, `${pipe} has burst. The system is not told.`),
    h("label", { "data-key": format.unit("flow") }, h("input", { name: "flow", type: "number", min: 0.1, step: "any", required: true, value, "aria-label": "Flow" }), format.unit("flow")),
    h("button.danger", "Burst it"),
  );
}

export function sensorControls(app, sensor) {
  if (!app.demo) return null;
  if (app.demo.faults.some((fault) => fault.sensor === sensor)) {
    return form(() => send(app, "mend", { sensor }, `${sensor} is mended.`), h("button", "Mend it"));
  }
  return form(
    ({ kind }) => send(app, "break", { sensor, kind }, `${sensor} is broken. The system is not told.`),
    h("select", { name: "kind", "aria-label": "Fault" }, Object.entries(FAULTS).map(([value, text]) => h("option", { value }, text))),
    h("button.danger", "Break it"),
  );
}
