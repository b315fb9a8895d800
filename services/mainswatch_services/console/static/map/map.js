// The map. Pipes are drawn to a hidden sheet, which is only shifted and stretched while the map moves,
// so a frame costs the same for any number of pipes. They are drawn anew once it rests.

import { apart, boxOf } from "./atlas.js";
import { Camera } from "./camera.js";
import { followGestures } from "./gestures.js";
import { paintOverlay, paintPipes, penFor } from "./painting.js";
import { Tiles } from "./tiles.js";

const MARGIN_PX = 320;
const REST_MS = 120;
const FEW_LINKS = 400;

export class NetworkMap {
  camera = new Camera();
  /** Called with {marker} or {pipe}, or neither, and always {point}. */
  onpick = () => {};
  onmove = () => {};
  #scene = {};
  #lines = "";
  #sheet = document.createElement("canvas");
  #sheetCamera = null;
  #framed = null;
  #frame = 0;
  #rest = 0;

  constructor(canvas, atlas, { still = false } = {}) {
    Object.assign(this, { canvas, atlas });
    this.tiles = atlas.tiles && new Tiles(atlas.tiles, () => this.#repaint());
    this.#framed = atlas.box;
    this.#resize();
    new ResizeObserver(() => this.#resize()).observe(canvas);
    if (!still) followGestures(canvas, this);
  }

  get centre() {
    return [this.camera.width / 2, this.camera.height / 2];
  }

  show(scene) {
    const lines = JSON.stringify(scene.lines ?? []);
    if (lines !== this.#lines) this.#sheetCamera = null;
    [this.#scene, this.#lines] = [scene, lines];
    this.#repaint();
  }

  showAll() {
    this.#fit(this.atlas.box);
  }

  /** Bring these points into view, with enough around them to tell where they are. */
  frame(points, metresAPixel = 2.5) {
    if (!points.length) return;
    const [west, south, east, north] = boxOf(points);
    const whole = apart(this.atlas.box.slice(0, 2), this.atlas.box.slice(2));
    const leastM = metresAPixel * Math.min(this.camera.width, this.camera.height);
    const half = Math.min(this.atlas.metresPerUnit ? leastM / this.atlas.metresPerUnit : whole / 6, whole / 2) / 2;
    const [x, y] = [(west + east) / 2, (south + north) / 2];
    this.#fit([Math.min(west, x - half), Math.min(south, y - half), Math.max(east, x + half), Math.max(north, y + half)]);
  }

  pan(right, down) {
    this.camera.pan(right, down);
    this.#moved();
  }

  zoom(factor, anchor = this.centre) {
    const whole = this.camera.scaleToFit(this.atlas.box);
    this.camera.zoomTo(Math.min(Math.max(this.camera.scale * factor, whole / 3), whole * 3000), anchor);
    this.#moved();
  }

  pick(place, reachPx) {
    this.onpick(this.#at(place, reachPx));
  }

  hover(place) {
    const { marker, pipe } = this.#at(place, 9);
    this.canvas.classList.toggle("pointing", Boolean(marker ?? pipe));
    this.canvas.title = marker?.title ?? (pipe ? `Pipe ${pipe.id}` : "");
  }

  #at(place, reachPx) {
    const point = this.camera.toMap(place);
    const distance = (marker) => apart(this.camera.toScreen(marker.point), [place[0], place[1] + (marker.raised ?? 0)]);
    const near = (this.#scene.markers ?? []).filter((one) => one.point && one.title && distance(one) <= reachPx + 2);
    const marker = near.sort((a, b) => distance(a) - distance(b))[0];
    return marker ? { point, marker } : { point, pipe: this.atlas.nearestPipe(point, reachPx / this.camera.scale) };
  }

  #fit(box) {
    this.#framed = box;
    Object.assign(this.camera, { x: (box[0] + box[2]) / 2, y: (box[1] + box[3]) / 2, scale: this.camera.scaleToFit(box) });
    this.#sheetCamera = null;
    this.#repaint();
  }

  #resize() {
    Object.assign(this.camera, { width: this.canvas.clientWidth || 1, height: this.canvas.clientHeight || 1 });
    if (this.#framed) this.#fit(this.#framed);
    this.#sheetCamera = null;
    this.#paint(); // at once, or the browser would show the old picture stretched
  }

  #moved() {
    this.#framed = null;
    if (this.atlas.links.size <= FEW_LINKS) this.#sheetCamera = null;
    clearTimeout(this.#rest);
    this.#rest = setTimeout(() => {
      this.#sheetCamera = null;
      this.#repaint();
    }, REST_MS);
    this.#repaint();
  }

  #repaint() {
    this.#frame ||= requestAnimationFrame(() => {
      this.#frame = 0;
      this.#paint();
    });
  }

  #paint() {
    const { camera, atlas } = this;
    if (!this.#sheetCamera || this.#strayed()) {
      this.#sheetCamera = camera.widened(MARGIN_PX);
      const zoom = camera.scale / camera.scaleToFit(atlas.box);
      paintPipes(penFor(this.#sheet, this.#sheetCamera), this.#sheetCamera, atlas, this.#scene.lines ?? [], zoom);
    }
    const pen = penFor(this.canvas, camera);
    const sheet = this.#sheetCamera;
    const stretch = camera.scale / sheet.scale;
    const corner = camera.toScreen(sheet.toMap([0, 0])).map((pixels) => Math.round(pixels * devicePixelRatio) / devicePixelRatio);
    this.tiles?.paint(pen, camera);
    pen.drawImage(this.#sheet, ...corner, sheet.width * stretch, sheet.height * stretch);
    paintOverlay(pen, camera, atlas, this.#scene);
    this.onmove();
  }

  /** Whether a long gesture has left too little of the sheet in view, or made it too coarse. */
  #strayed() {
    const [sheet, { x, y, scale }] = [this.#sheetCamera, this.camera];
    const off = apart(sheet.toScreen([x, y]), [sheet.width / 2, sheet.height / 2]);
    return off > 1.5 * MARGIN_PX || scale > 4 * sheet.scale || scale < sheet.scale / 2.5;
  }
}
