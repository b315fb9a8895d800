// The map's symbols, which the lists and the legend share. Each differs in shape, not just in colour.

import { svg } from "../dom.js";

const circle = (r, y = 0) => `M${-r} ${y}a${r} ${r} 0 1 0 ${2 * r} 0a${r} ${r} 0 1 0 ${-2 * r} 0Z`;
const WHITE = "#fff";

/** Each is a list of [path, fill, stroke, line width], around 0, 0, in pixels. */
export const SYMBOLS = {
  healthy: [[circle(4.5), "#0f766e", WHITE, 1.5]],
  learning: [[circle(4), WHITE, "#475569", 1.8]],
  unheard: [[circle(4), WHITE, "#94a3b8", 1.2], ["M-2 0H2", null, "#475569", 1.4]],
  faulty: [["M0-8L8 6H-8Z", "#f5b014", "#713f12", 1.2], ["M0-3V1M0 3.4v.1", null, "#422006", 1.7]],
  signature: [["M0-7.5L7.5 0L0 7.5L-7.5 0Z", "#6d28d9", WHITE, 1.5]],
  selected: [[circle(12), null, "#0f172a", 2]],
  leak: [["M0 0C-3-7-10-11-10-19a10 10 0 1 1 20 0C10-11 3-7 0 0Z", "#c81e1e", WHITE, 2], [circle(3.6, -19), WHITE]],
  suspect: [["M0 0C-3-7-10-11-10-19a10 10 0 1 1 20 0C10-11 3-7 0 0Z", WHITE, "#c2410c", 2], ["M-3-22a3 3 0 1 1 4 3q-1 .5-1 2M0-13.6v.1", null, "#c2410c", 1.8]],
  change: [["M-6-9H6Q9-9 9-6V6Q9 9 6 9H-6Q-9 9-9 6V-6Q-9-9-6-9Z", "#0369a1", WHITE, 1.5], ["M0-4.5L4.5 3.5H-4.5Z", null, WHITE, 1.6]],
  valve: [["M-7-5V5L7-5V5Z", "#0f172a", WHITE, 1.2]],
  site: [[circle(7), "#1d4ed8", WHITE, 1.5], ["M-3.5 0H3.5M0-3.5V3.5", null, WHITE, 1.8]],
  vacated: [[circle(7), WHITE, "#475569", 1.5], ["M-3-3L3 3M3-3L-3 3", null, "#475569", 1.8]],
  customer: [["M-6-6H6V6H-6Z", "#be185d", WHITE, 1.5], ["M-3 0H3M0-3V3", null, WHITE, 1.8]],
  truth: [["M0-9L2.5-3.5L8.5-3L4 1.5L5.5 7.5L0 4.3L-5.5 7.5L-4 1.5L-8.5-3L-2.5-3.5Z", "#0ea5e9", "#0c4a6e", 1.2]],
  corner: [["M-3-3H3V3H-3Z", WHITE, "#0f172a", 1.5]],
  tank: [["M-5-5H5V5H-5Z", "#dbe7f3", "#51708f", 1.4], ["M-5-1H5", null, "#51708f", 1.2]],
  reservoir: [["M-7-4H7L4 4H-4Z", "#dbe7f3", "#51708f", 1.4]],
  pump: [[circle(4.5), "#dbe7f3", "#51708f", 1.2], ["M-1.5-2.5L2.5 0L-1.5 2.5Z", "#51708f"]],
};

const paths = new Map();

export function drawSymbol(pen, shape, [x, y], angle = 0) {
  pen.translate(x, y);
  if (angle) pen.rotate(angle);
  for (const [outline, fill, stroke, width] of SYMBOLS[shape]) {
    if (!paths.has(outline)) paths.set(outline, new Path2D(outline));
    Object.assign(pen, { fillStyle: fill, strokeStyle: stroke, lineWidth: width });
    if (fill) pen.fill(paths.get(outline));
    if (stroke) pen.stroke(paths.get(outline));
  }
  if (angle) pen.rotate(-angle);
  pen.translate(-x, -y);
}

export const isPin = (shape) => shape === "leak" || shape === "suspect";

export function symbol(shape) {
  return svg(
    "svg.symbol",
    { viewBox: isPin(shape) ? "-16 -31 32 32" : shape === "selected" ? "-14 -14 28 28" : "-9 -9 18 18", "aria-hidden": true },
    SYMBOLS[shape].map(([d, fill, stroke, width]) => svg("path", { d, fill: fill ?? "none", stroke, "stroke-width": width })),
  );
}

export function lineSample({ colour, width, dash }) {
  const line = { d: "M2 0H16", stroke: colour, "stroke-width": Math.min(width, 11), "stroke-dasharray": dash?.join(" "), "stroke-linecap": dash && "butt" };
  return svg("svg.symbol", { viewBox: "0 -9 18 18", "aria-hidden": true }, svg("path", line));
}
