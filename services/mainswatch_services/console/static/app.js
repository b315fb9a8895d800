// The console: reads what the present view needs, draws it, and does so again on every event.
//
// A view exports `load(app)`, and `render(app, data)`, which returns any of
//   {list, detail, scene, legend, legendTitle, frame: {key, points}, onpick, describe}.
// The map moves when the frame's key changes. `describe(pipe)` adds a line to a picked pipe's card.

import { Api, networkApi, path } from "./api.js";
import { banners, bar } from "./bar.js";
import { ask, field, toast } from "./dialogs.js";
import { h, update } from "./dom.js";
import { capital, useTimeZone } from "./format.js";
import { Live } from "./live.js";
import { Atlas } from "./map/atlas.js";
import { MapPane } from "./map/pane.js";
import { prefer, preferences } from "./preferences.js";
import * as calibration from "./views/calibration.js";
import * as coverage from "./views/coverage.js";
import * as fleet from "./views/fleet.js";
import * as incidents from "./views/incidents.js";
import * as planning from "./views/planning.js";
import * as silences from "./views/silences.js";

const VIEWS = { incidents, fleet, coverage, calibration, planning, silences };
const PAUSE_MS = 600;
const POLL_MS = 10e3; // staleness is the absence of events
const pane = (id) => document.getElementById(id);

class App {
  route = parseRoute();
  /** Why the last reading of the API failed, if it did. */
  failure = null;
  #loaded = null;
  #loading = false;
  #again = false;
  #wake = () => {};
  #awaited = new Set();
  #waiting = Infinity;

  async start() {
    const root = new Api();
    [this.session, this.networks] = await Promise.all([root.get("session"), root.all("networks")]);
    this.network = this.networks.find(({ name }) => name === this.route.network) ?? this.networks[0];
    this.api = networkApi(this.network.name);
    this.atlas = new Atlas(await this.api.get("map"));
    useTimeZone(this.network.timezone);
    this.map = new MapPane(pane("map"), this);
    this.live = new Live(this.api.url("events"), (kind, data) => this.#hear(kind, data));
    addEventListener("hashchange", () => this.#navigate());
    setInterval(() => this.refresh(), POLL_MS);
    this.refresh();
  }

  get mayOperate() {
    return this.session.role === "operator";
  }

  get operator() {
    return this.session.user ?? preferences.name;
  }

  href(view, id) {
    return path`#/${this.network.name}/${view}` + (id ? path`/${id}` : "");
  }

  /** Read everything again: soon, or with `now` at once. Calls that come meanwhile are served together. */
  async refresh(now = false) {
    this.#again = true;
    if (now) this.#wake();
    if (this.#loading) return;
    this.#loading = true;
    while (this.#again) {
      this.#again = false;
      const pause = new Promise((resolve) => {
        this.#wake = resolve;
        setTimeout(resolve, PAUSE_MS);
      });
      await this.#load().catch(reportError);
      await pause;
    }
    this.#loading = false;
  }

  render() {
    const waiting = this.network.unacknowledged_alerts;
    if (waiting > this.#waiting) toast("A new alert waits under Incidents.");
    this.#waiting = waiting;
    document.title = `${waiting ? `(${waiting}) ` : ""}${this.network.name} · Mainswatch`;
    update(pane("bar"), bar(this, Object.keys(VIEWS)));
    update(pane("banners"), banners(this));
    if (this.#loaded?.route !== this.route) return;
    const shown = VIEWS[this.route.view].render(this, this.#loaded.data);
    update(pane("list"), shown.list);
    update(pane("detail"), shown.detail);
    this.map.show(shown);
  }

  /** Do something in the operator's name, asking first for `form`'s fields and for a name that is not known. */
  operate({ route, body = () => ({}), done, then, ...form }) {
    const submit = async (values, key) => {
      if (values.by) prefer({ name: values.by.trim() });
      const receipt = await this.api.post(route, { ...(await body(values)), by: this.operator }, key);
      if (receipt.state === "pending") this.#awaited.add(receipt.key);
      toast(receipt.state === "pending" ? "Saved. It will take effect once its service answers." : done);
      then?.(receipt);
      this.refresh(true);
    };
    if (!form.fields && this.operator) return submit({}).catch((error) => toast(capital(error.message), "bad"));
    return ask({ ...form, submit, fields: [form.fields, !this.operator && nameField()] });
  }

  rename() {
    const submit = ({ by }) => {
      prefer({ name: by.trim() });
      this.render();
    };
    ask({ title: "Who is on duty?", fields: nameField(), button: "Save", submit });
  }

  async #load() {
    const route = this.route;
    try {
      [this.network, this.sensors, this.demo] = await Promise.all([
        new Api().get(path`networks/${this.network.name}`),
        this.api.all("sensors"),
        this.session.demo && new Api().get("demo"),
      ]);
      if (this.networks.length > 1) this.networks = await new Api().all("networks");
      this.#loaded = { route, data: await VIEWS[route.view].load(this) };
      this.failure = null;
    } catch (error) {
      if (error.status === undefined) throw error;
      this.failure = error;
    }
    this.render();
    if (route.focus && route === this.route) {
      route.focus = false;
      pane("detail").focus({ preventScroll: true });
      for (const scrolled of [pane("detail"), pane("panels"), document.documentElement]) scrolled.scrollTop = 0;
    }
  }

  #navigate() {
    const route = parseRoute();
    if (route.network !== this.network.name && this.networks.some(({ name }) => name === route.network)) location.reload();
    this.route = { ...route, focus: Boolean(route.id) };
    this.refresh(true);
  }

  #hear(kind, data) {
    const receipt = kind === "request" && JSON.parse(data);
    if (this.#awaited.delete(receipt.key) && receipt.refusal) toast(`Refused (${receipt.what}): ${receipt.refusal}`, "bad");
    if (kind === "lost") this.render();
    else this.refresh();
  }
}

function parseRoute() {
  const decoded = (part) => {
    try {
      return decodeURIComponent(part);
    } catch {
      return part;
    }
  };
  const [, network, view, id] = location.hash.split("/").map(decoded);
  return { network, view: Object.hasOwn(VIEWS, view) ? view : "incidents", id };
}

const nameField = () =>
  field("Your name", "by", { required: true, maxlength: 200, pattern: ".*\\S.*", value: preferences.name }, "It is recorded with what you do.");

export const app = new App();

function start() {
  app.start().catch((error) => {
    update(pane("list"), h("p.empty", `The console cannot start. ${error.message} Trying again…`));
    if (error.status === undefined) reportError(error);
    else setTimeout(start, 3000);
  });
}
start();
