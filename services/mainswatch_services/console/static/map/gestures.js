// Mouse, touch and keyboard, turned into a map's pan, zoom, hover and pick.

import { apart } from "./atlas.js";

const SLOP_PX = 5;
const KEY_PANS = { ArrowLeft: [1, 0], ArrowRight: [-1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };
const KEY_ZOOMS = { "+": 1.5, "=": 1.5, "-": 1 / 1.5 };

export function followGestures(canvas, map) {
  const held = new Map();
  let travelled = 0;
  const place = (event) => [event.offsetX, event.offsetY];

  canvas.addEventListener("pointerdown", (event) => {
    if (event.button) return;
    canvas.setPointerCapture(event.pointerId);
    travelled = held.size ? Infinity : 0;
    held.set(event.pointerId, place(event));
  });
  canvas.addEventListener("pointermove", (event) => {
    const [before, now] = [held.get(event.pointerId), place(event)];
    if (!before) return map.hover(now);
    const other = [...held].find(([id]) => id !== event.pointerId)?.[1];
    held.set(event.pointerId, now);
    travelled += apart(before, now);
    if (other) map.zoom(apart(now, other) / (apart(before, other) || 1), [(now[0] + other[0]) / 2, (now[1] + other[1]) / 2]);
    if (travelled > SLOP_PX) map.pan((now[0] - before[0]) / held.size, (now[1] - before[1]) / held.size);
  });
  canvas.addEventListener("pointerup", (event) => {
    if (held.delete(event.pointerId) && travelled <= SLOP_PX) map.pick(place(event), event.pointerType === "touch" ? 20 : 9);
  });
  canvas.addEventListener("pointercancel", (event) => held.delete(event.pointerId));
  canvas.addEventListener("wheel", (event) => {
    event.preventDefault();
    map.zoom(Math.exp(-event.deltaY * (event.deltaMode ? 0.06 : 0.002)), place(event));
  }, { passive: false });
  canvas.addEventListener("keydown", (event) => {
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    if (event.key in KEY_PANS) map.pan(...KEY_PANS[event.key].map((way) => way * (event.shiftKey ? 8 : 60)));
    else if (event.key in KEY_ZOOMS) map.zoom(KEY_ZOOMS[event.key]);
    else if (event.key === "0") map.showAll();
    else if (event.key === "Enter") map.pick(map.centre, 30);
    else return;
    event.preventDefault();
  });
}
