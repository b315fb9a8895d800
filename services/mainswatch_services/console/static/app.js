// The console: reads what the present view needs, draws it, and does so again on every event.
//
// A view exports `load(app)`, and `render(app, data)`, which returns any of
//   {list, detail, scene, legend, legendTitle, frame: {key, points}, onpick, describe, charts}.
// `charts` stand in place of the map, in a view that `hidesMap` and in a district without a model.
// The map moves when the frame's key changes. `describe(pipe)` adds a line to a picked pipe's card.

import { Api, districtUrl, networkApi, path } from "./api.js";
import { banners, bar } from "./bar.js";
import { loadCriticalLeaks } from "./critical_leaks.js";
import { ask, field, toast } from "./dialogs.js";
import { h, update } from "./dom.js";
import { capital, useTimeZone } from "./format.js";
import { Live } from "./live.js";
import { Atlas } from "./map/atlas.js";
import { MapPane } from "./map/pane.js";
import { Overview } from "./overview.js";
import { prefer, preferences } from "./preferences.js";
import { Refresher } from "./refresher.js";
import * as calibration from "./views/calibration.js";
import * as coverage from "./views/coverage.js";
import * as fleet from "./views/fleet.js";
import * as incidents from "./views/incidents.js";
import * as leakage from "./views/leakage.js";
import * as planning from "./views/planning.js";
import * as silences from "./views/silences.js";

const VIEWS = { incidents, leakage, fleet, coverage, calibration, planning, silences };
const VIEWS_WITHOUT_MODEL = { incidents, leakage, fleet, silences };
/** With more networks than this, the bar has no menu of them, and the overview is the way to another. */
const MENU = 12;
const pane = (id) => document.getElementById(id);

class App {
  /** Why the last reading of the API failed, if it did. */
  failure = null;
  #loaded = null;
  #refresher = new Refresher(() => this.#load());
  #awaited = new Set();
  #waiting = Infinity;

  async start() {
    const root = new Api();
    const asked = parseRoute().network;
    const [session, networks, named] = await Promise.all([root.get("session"), root.get("networks", { limit: MENU }), asked && root.find(path`networks/${asked}`)]);
    if (location.hash === districtUrl() || (networks.total > 1 && !named?.name)) return new Overview().start();
    Object.assign(this, { session, networks, network: named?.name ? named : networks.items[0], criticalLeaks: { total: 0 } });
    this.views = this.network.has_model ? VIEWS : VIEWS_WITHOUT_MODEL;
    this.route = parseRoute(this.views);
    this.api = networkApi(this.network.name);
    this.atlas = new Atlas(await this.api.get("map"));
    useTimeZone(this.network.timezone);
    this.#arrange();
    this.map = this.network.has_model ? new MapPane(pane("map"), this) : null;
    this.live = new Live(this.api.url("events"), (kind, data) => this.#hear(kind, data));
    addEventListener("hashchange", () => this.#navigate());
    addEventListener("resize", () => this.#showsCharts && this.#loaded && this.render());
    this.#refresher.start();
  }

  get mayOperate() {
    return this.session.role === "operator";
  }

  get operator() {
    return this.session.user ?? preferences.name;
  }

  /** Of a chart that stands in place of the map. */
  get chartSize() {
    const width = Math.round(Math.max((pane("charts").clientWidth - 36) / 1.15, 330));
    return { width, height: Math.min(Math.round(width / 2.3), 185) };
  }

  get #showsCharts() {
    return !this.network.has_model || Boolean(this.views[this.route.view].hidesMap);
  }

  href(view, id) {
    return districtUrl(this.network.name, view, id);
  }

  /** Read everything again: soon, or with `now` at once. */
  refresh(now = false) {
    this.#refresher.refresh(now);
  }

  render() {
    const waiting = this.network.unacknowledged_alerts;
    if (waiting > this.#waiting) toast("A new alert waits under Incidents.");
    this.#waiting = waiting;
    document.title = `${waiting ? `(${waiting}) ` : ""}${this.network.name} · Mainswatch`;
    update(pane("bar"), bar(this, Object.keys(this.views)));
    update(pane("banners"), banners(this));
    if (this.#loaded?.route !== this.route) return;
    this.#arrange();
    const shown = this.views[this.route.view].render(this, this.#loaded.data);
    update(pane("list"), shown.list);
    update(pane("detail"), shown.detail);
    update(pane("charts"), this.#showsCharts && shown.charts);
    if (!this.#showsCharts) this.map.show(shown);
  }

  #arrange() {
    document.querySelector("main").classList.toggle("charted", this.#showsCharts);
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
      const [root, { total }] = [new Api(), this.networks];
      [this.network, this.sensors, this.demo, this.networks, this.criticalLeaks] = await Promise.all([
        root.get(path`networks/${this.network.name}`),
        this.api.all("sensors"),
        this.session.demo && root.get("demo"),
        total > 1 && total <= MENU ? root.get("networks") : this.networks,
        total > 1 ? loadCriticalLeaks(this.network.name) : this.criticalLeaks,
      ]);
      this.#loaded = { route, data: await this.views[route.view].load(this) };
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
    const route = parseRoute(this.views);
    if (location.hash === districtUrl() || (route.network !== this.network.name && this.networks.total > 1)) return location.reload();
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

function parseRoute(views = VIEWS) {
  const decoded = (part) => {
    try {
      return decodeURIComponent(part);
    } catch {
      return part;
    }
  };
  const [, network, view, id] = location.hash.split("/").map(decoded);
  return { network, view: Object.hasOwn(views, view) ? view : "incidents", id };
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
