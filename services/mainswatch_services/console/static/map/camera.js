// Which part of the map is on the screen. Map y points north, and screen y down.

export class Camera {
  x = 0;
  y = 0;
  /** Pixels to a unit of the map. */
  scale = 1;
  width = 1;
  height = 1;

  /** A copy that sees `margin` pixels more on every side. */
  widened(margin) {
    return Object.assign(new Camera(), this, { width: this.width + 2 * margin, height: this.height + 2 * margin });
  }

  toScreen([x, y]) {
    return [(x - this.x) * this.scale + this.width / 2, (this.y - y) * this.scale + this.height / 2];
  }

  toMap([left, top]) {
    return [this.x + (left - this.width / 2) / this.scale, this.y - (top - this.height / 2) / this.scale];
  }

  get box() {
    return [...this.toMap([0, this.height]), ...this.toMap([this.width, 0])];
  }

  scaleToFit([west, south, east, north]) {
    const room = (pixels) => Math.max(pixels - 100, pixels * 0.7);
    return Math.min(room(this.width) / (east - west), room(this.height) / (north - south), 1e12);
  }

  pan(right, down) {
    this.x -= right / this.scale;
    this.y += down / this.scale;
  }

  /** Change the scale, keeping what is at `anchor` there. */
  zoomTo(scale, anchor) {
    const held = this.toMap(anchor);
    this.scale = scale;
    const [left, top] = this.toScreen(held);
    this.pan(anchor[0] - left, anchor[1] - top);
  }
}
