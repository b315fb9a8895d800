// Where in the network the map is, once it is zoomed in.

import { h } from "../dom.js";
import { Camera } from "./camera.js";
import { paintInset, paintPipes, penFor } from "./painting.js";

const [WIDTH, HEIGHT] = [150, 110];

export class Inset {
  canvas = h("canvas.inset", { "aria-hidden": true });
  #picture = document.createElement("canvas");

  constructor(atlas) {
    const [west, south, east, north] = (this.box = atlas.box);
    const scale = 0.9 * Math.min(WIDTH / (east - west), HEIGHT / (north - south));
    this.whole = Object.assign(new Camera(), { x: (west + east) / 2, y: (south + north) / 2, scale, width: WIDTH, height: HEIGHT });
    paintPipes(penFor(this.#picture, this.whole), this.whole, atlas, [], 0.1);
  }

  follow(camera) {
    this.canvas.hidden = camera.scale < 2 * camera.scaleToFit(this.box);
    if (!this.canvas.hidden) paintInset(penFor(this.canvas, this.whole), this.whole, this.#picture, camera);
  }
}
