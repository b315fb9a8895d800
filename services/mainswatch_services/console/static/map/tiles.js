// Background tiles, where a server is configured. The map's units are then Web Mercator's metres.

const WORLD_M = 2 * Math.PI * 6378137;
const MOST_KEPT = 400;

export class Tiles {
  #images = new Map();

  constructor(template, onload) {
    Object.assign(this, { template, onload });
  }

  paint(pen, camera) {
    const zoom = Math.min(Math.max(Math.round(Math.log2((camera.scale * WORLD_M) / 256)), 0), 19);
    const side = WORLD_M / 2 ** zoom;
    const [west, south, east, north] = camera.box;
    const index = (metres) => Math.min(Math.max(Math.floor((metres + WORLD_M / 2) / side), 0), 2 ** zoom - 1);
    pen.globalAlpha = 0.55;
    for (let x = index(west); x <= index(east); x++) {
      for (let y = index(-north); y <= index(-south); y++) {
        const image = this.#image(this.template.replace("{z}", zoom).replace("{x}", x).replace("{y}", y));
        const corner = camera.toScreen([x * side - WORLD_M / 2, WORLD_M / 2 - y * side]);
        if (image.complete && image.naturalWidth) pen.drawImage(image, ...corner, side * camera.scale, side * camera.scale);
      }
    }
    pen.globalAlpha = 1;
  }

  #image(src) {
    if (!this.#images.has(src)) {
      if (this.#images.size > MOST_KEPT) this.#images.delete(this.#images.keys().next().value);
      this.#images.set(src, Object.assign(new Image(), { onload: this.onload, referrerPolicy: "strict-origin", src }));
    }
    return this.#images.get(src);
  }
}
