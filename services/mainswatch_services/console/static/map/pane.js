// The map with what surrounds it: search, zoom, scale, legend, and the card of whatever was picked.

import { toast } from "../dialogs.js";
import { h, svg, update } from "../dom.js";
import * as format from "../format.js";
import { demoBar, pipeControls, sensorControls, truthMarkers } from "../views/demo.js";
import { isolationSummary } from "../views/isolation.js";
import { Inset } from "./inset.js";
import { NetworkMap } from "./map.js";
import { scaleOf } from "./scale.js";
import { lineSample, symbol } from "./symbols.js";

const HELP = "Map. Arrow keys pan, plus and minus zoom, 0 shows everything, and Enter picks what is at the centre.";

export class MapPane {
  #shown = {};
  #framed = null;
  #picked = null;
  /** Their keys, which make way for those of a leak or a plan. */
  #stations;
  #over = h(".over");
  #scale = h(".scale", { "aria-hidden": true });

  constructor(parent, app) {
    this.app = app;
    this.#stations = [...new Set(app.atlas.stations.map(({ shape }) => shape))].map((shape) => [shape, format.capital(shape)]);
    const canvas = h("canvas", { tabindex: 0, role: "application", "aria-label": HELP });
    const inset = new Inset(app.atlas);
    parent.append(canvas, h(".crosshair"), inset.canvas, this.#over, this.#scale);
    this.view = new NetworkMap(canvas, app.atlas);
    this.view.onpick = (picked) => this.#shown.onpick?.(picked) || this.pick(picked);
    this.view.onmove = () => {
      update(this.#scale, this.#scaleBar());
      inset.follow(this.view.camera);
    };
    parent.addEventListener("keydown", ({ key }) => key === "Escape" && this.#dismiss());
  }

  show(shown = this.#shown) {
    this.#shown = shown;
    const { scene = {}, frame, legend = [], legendTitle } = shown;
    const picked = this.#picked?.pipe ? [{ links: [this.#picked.pipe.id], colour: "#38bdf8", width: 13, under: true }] : [];
    const markers = [...truthMarkers(this.app), ...(scene.markers ?? [])];
    this.view.show({ ...scene, markers, lines: [...(scene.lines ?? []), ...picked] });
    if (frame?.key !== this.#framed) frame?.points.length ? this.view.frame(frame.points, frame.metresAPixel) : this.view.showAll();
    this.#framed = frame?.key;
    const stations = legend.some((entry) => typeof entry?.[0] === "object") ? [] : this.#stations;
    const keys = [...legend, ...stations, markers.some(({ shape }) => shape === "truth") && ["truth", "True burst (demo)"]];
    update(this.#over, h(".top", this.#search(), demoBar(this.app), this.#card()), this.#zoom(), legendOf(keys, legendTitle));
  }

  pick({ marker, pipe }) {
    const sensor = marker?.sensor;
    if (marker?.href && !(sensor && this.app.demo)) location.hash = marker.href;
    pipe ??= this.app.atlas.links.get(marker?.pipe);
    this.#picked = pipe || (sensor && this.app.demo) ? { pipe, sensor } : null;
    if (pipe?.kind === "pipe" && this.app.network.has_valves) this.#isolate(this.#picked);
    this.show();
    this.#over.querySelector(".card")?.focus({ preventScroll: true });
  }

  showPipe(id) {
    this.view.frame(this.app.atlas.pointsOf([id]));
    this.pick({ pipe: this.app.atlas.links.get(id) });
    this.view.canvas.scrollIntoView({ block: "nearest" });
  }

  showPoint(point) {
    this.view.frame([point]);
    this.view.canvas.scrollIntoView({ block: "nearest" });
  }

  async #isolate(picked) {
    picked.isolation = await this.app.api.get("isolation", { pipe: picked.pipe.id }).catch(() => null);
    this.show();
  }

  #dismiss() {
    this.pick({});
    this.view.canvas.focus();
  }

  #find(text) {
    const { atlas, sensors } = this.app;
    const named = (ids) => ids.find((id) => id === text) ?? ids.find((id) => id.toLowerCase() === text.toLowerCase());
    const [pipe, sensor, node] = [[...atlas.links.keys()], sensors.map(({ id }) => id), [...atlas.nodes.keys()]].map(named);
    if (pipe && sensor !== text) return this.showPipe(pipe);
    if (!sensor && !node) return toast(`No pipe, sensor or node is named “${text}”.`);
    this.view.frame([sensor ? atlas.sensorPoint(sensors.find(({ id }) => id === sensor)) : atlas.nodes.get(node).point]);
    return sensor && this.pick({ marker: { sensor, href: this.app.href("fleet", sensor) } });
  }

  #search() {
    const onsubmit = (event) => {
      event.preventDefault();
      this.#find(event.target.elements.text.value.trim());
    };
    const hint = "Find a pipe or sensor";
    return h("form.search", { role: "search", onsubmit }, h("input", { name: "text", type: "search", required: true, autocomplete: "off", placeholder: innerWidth > 760 ? hint : "Find", "aria-label": hint }));
  }

  #zoom() {
    const button = (label, sign, onclick) => h("button", { "aria-label": label, title: label, onclick }, svg("svg", { viewBox: "0 0 16 16" }, svg("path", { d: sign })));
    return h(
      ".zoom",
      button("Zoom in", "M3 8h10M8 3v10", () => this.view.zoom(1.8)),
      button("Zoom out", "M3 8h10", () => this.view.zoom(1 / 1.8)),
      button("Show the whole network", "M2 6V2h4M10 2h4v4M14 10v4h-4M6 14H2v-4", () => this.view.showAll()),
    );
  }

  #card() {
    const { app } = this;
    const { pipe, sensor, isolation } = this.#picked ?? {};
    if (!pipe && !sensor) return null;
    const title = pipe ? `${format.capital(pipe.kind)} ${pipe.id}` : `Sensor ${sensor}`;
    const size = pipe?.kind === "pipe" ? `${format.length(pipe.length_m)} of ${format.quantity("diameter", pipe.diameter_m, 0)}, ` : "";
    const described = pipe && this.#shown.describe?.(pipe);
    return h(
      "section.card",
      { "data-key": title, "aria-label": title, tabindex: -1 },
      h("header", h("b", title), h("button.close", { "aria-label": "Close", onclick: () => this.#dismiss() }, "×")),
      pipe ? h("p.quiet", `${size}from ${pipe.start} to ${pipe.end}`) : h("p", h("a", { href: app.href("fleet", sensor) }, "Show its readings")),
      described && h("p", described),
      pipe ? pipeControls(app, pipe) : sensorControls(app, sensor),
      isolation && isolationSummary(isolation),
    );
  }

  #scaleBar() {
    const { atlas } = this.app;
    const { text, width } = scaleOf(atlas, this.view.camera);
    return [atlas.tiles && h("span", atlas.tilesCredit), text, width && svg("svg", { width: width + 2, height: 8 }, svg("path", { d: `M1 0V7H${width + 1}V0` }))];
  }
}

/** An entry is [a symbol's name or a line's style, its meaning]. */
function legendOf(entries, title = "Key") {
  const key = ([sample, text]) => h("li", typeof sample === "string" ? symbol(sample) : lineSample(sample), text);
  return h("details.legend", { "data-key": "legend", open: innerWidth > 760 }, h("summary", title), h("ul", entries.filter(Boolean).map(key)));
}
