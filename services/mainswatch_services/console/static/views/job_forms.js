// The forms that start planning jobs.

import { choice, field, tick } from "../dialogs.js";
import { h } from "../dom.js";

const LAYERS = { liquefaction: "Liquefaction areas", faults: "Faults", customers: "Critical customers", sources: "Further sources" };
const goal = () => choice("Goal", "goal", { identify: "Locate leaks", detect: "Only detect them" });
const whole = (label, name, min, value, hint) => field(label, name, { type: "number", min, step: 1, value, required: !hint }, hint);
const timeLimit = () => field("Time limit, seconds", "seconds", { type: "number", min: 0, max: 3600, value: 60, required: true });

const FORMS = {
  placement: ({ sensors }) => ({
    title: "Place sensors",
    intro: "Where would so many pressure loggers do most good?",
    fields: [
      h(".pair", goal(), whole("Loggers", "budget", 1, sensors.filter(({ logger }) => logger).length || null, "Empty: the fewest needed.")),
      h(".pair", choice("Method", "method", { exact: "Exact", greedy: "Greedy, quick" }), timeLimit()),
      tick("Leave today's loggers where they are", "keep"),
    ],
    spec: (values) => ({ goal: values.goal, method: values.method, budget: Number(values.budget) || null, keep_fleet: "keep" in values }),
  }),
  redeployment: () => ({
    title: "Redeploy the fleet",
    intro: "Which few moves would do most good? Faulty loggers are taken out. Nothing changes until you approve.",
    fields: [h(".pair", whole("Most moves", "moves", 0, 3), whole("Spare loggers", "spares", 0, 0)), h(".pair", goal(), timeLimit())],
    spec: (values) => ({ goal: values.goal, max_moves: Number(values.moves), spares: Number(values.spares) }),
  }),
  seismic: ({ network }) => ({
    title: "Seismic design",
    intro: "Which pipes should be replaced, and in what order? It needs liquefaction areas or faults, as GeoJSON.",
    fields: [
      h(".pair", Object.entries(LAYERS).map(([role, label]) => field(label, role, { type: "file", accept: ".geojson,.json" }, network.seismic_layers?.includes(role) && "Empty: as in the settings."))),
      h(".pair", field("Model's coordinates", "crs", {}, "Such as EPSG:2229 or feet. Empty: as in the settings."), field("Budget of an installment", "budget", { type: "number", min: 0, step: "any" }, "Metres of pipe, unless the settings give costs.")),
      h(".pair", choice("Method", "method", { exact: "Exact", flow: "Flow model", myopic: "Myopic, quick" }), timeLimit()),
    ],
    spec: (values) => ({ method: values.method, crs: values.crs.trim() || null, installment_budgets: Number(values.budget) ? [Number(values.budget)] : [] }),
  }),
};

export function startJob(app, kind) {
  const { spec, ...form } = FORMS[kind](app);
  const body = async (values) => {
    const files = Object.keys(LAYERS).filter((role) => values[role]?.name);
    const layers = await Promise.all(files.map(async (role) => [role, await values[role].text()]));
    return { spec: { kind, time_limit_s: Number(values.seconds), ...spec(values) }, layers: Object.fromEntries(layers) };
  };
  app.operate({ ...form, route: "jobs", button: "Start", body, done: "Job started.", then: ({ key }) => (location.hash = app.href("planning", key)) });
}
