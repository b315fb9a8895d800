// Draws the network, and over it a scene:
//   lines: [{links, colour, width, dash?, under?}]    traces: the same, with `points` for `links`
//   areas: [corners]    arrows: [[from, to]]    markers: [{point, shape, label?, title?}], pickable if titled
//   A marker with `inLine`, a list of points, lies in that line just off its start.    scale: true adds a scale bar

import { nearStart, overlap } from "./atlas.js";
import { scaleOf } from "./scale.js";
import { drawSymbol, isPin } from "./symbols.js";

const PIPE = "#8ea3b8";
const LINKS_A_STROKE = 200; // one path of thousands of lines takes far longer than many short ones
const OFF_NODE_PX = 13; // so that the valves around one junction do not hide each other
const FONT = '600 12px Inter, system-ui, "Segoe UI", sans-serif';

export function penFor(canvas, camera) {
  const [width, height] = [camera.width, camera.height].map((size) => Math.round(size * devicePixelRatio));
  if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
  const pen = canvas.getContext("2d");
  pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
  pen.clearRect(0, 0, camera.width, camera.height);
  return Object.assign(pen, { lineCap: "round", lineJoin: "round" });
}

/** Everything that is costly to draw: the pipes, and the scene's lines along them. */
export function paintPipes(pen, camera, atlas, lines, zoom) {
  const weight = Math.min((atlas.links.size > 5000 ? 0.7 : 1) * zoom ** 0.25, 1.5);
  const under = lines.filter((line) => line.under);
  for (const line of under) strokeLinks(pen, camera, linksOf(atlas, line), line);
  for (const [width, links] of atlas.byWidth) strokeLinks(pen, camera, links, { colour: PIPE, width: width * weight });
  for (const line of lines) if (!line.under) strokeLinks(pen, camera, linksOf(atlas, line), line);
}

const linksOf = (atlas, line) => line.links.map((id) => atlas.links.get(id)).filter(Boolean);

function strokeLinks(pen, camera, links, { colour, width, dash = [] }) {
  const box = camera.widened(width).box;
  const seen = links.filter((link) => overlap(link.box, box));
  const lineCap = dash.length || width < 2 ? "butt" : "round";
  Object.assign(pen, { strokeStyle: colour, lineWidth: width, lineCap }).setLineDash(dash);
  for (let first = 0; first < seen.length; first += LINKS_A_STROKE) {
    pen.beginPath();
    for (const link of seen.slice(first, first + LINKS_A_STROKE)) trace(pen, camera, link.points);
    pen.stroke();
  }
  pen.setLineDash([]);
}

function trace(pen, camera, points) {
  pen.moveTo(...camera.toScreen(points[0]));
  for (let place = 1; place < points.length; place++) pen.lineTo(...camera.toScreen(points[place]));
}

export function paintOverlay(pen, camera, atlas, { areas = [], traces = [], arrows = [], markers = [], scale = false }) {
  for (const corners of areas) paintArea(pen, camera, corners);
  for (const line of traces) strokeLinks(pen, camera, [{ ...line, box: camera.box }], line);
  for (const ends of arrows) paintArrow(pen, ...ends.map((point) => camera.toScreen(point)));
  const box = camera.widened(40).box;
  const seen = [...atlas.stations, ...markers.map((marker) => placed(marker, camera))].filter(({ point }) => point && overlap([...point, ...point], box));
  for (const { point, shape, angle } of seen) if (shape) drawSymbol(pen, shape, camera.toScreen(point), angle);
  const labelled = seen.filter(({ label }) => label).reverse();
  const taken = labelled.map(({ point, shape }) => around(camera.toScreen(point), shape));
  if (scale) taken.push(paintScale(pen, camera, scaleOf(atlas, camera)));
  for (const marker of labelled) paintLabel(pen, camera, marker, taken);
}

const placed = (marker, camera) => (marker.inLine ? { ...marker, ...nearStart(marker.inLine, OFF_NODE_PX / camera.scale) } : marker);

/** It is part of the picture, so it stays true when a printer shrinks that. Return the box that it takes. */
function paintScale(pen, camera, { text, width = 0 }) {
  Object.assign(pen, { font: FONT, textBaseline: "middle", fillStyle: "#ffffffe6", strokeStyle: "#0f172a", lineWidth: 1.5 });
  const [top, barLeft] = [camera.height - 24, pen.measureText(text).width + 16];
  const right = barLeft + (width && width + 8);
  pen.fillRect(0, top, right, 24);
  pen.fillStyle = "#0f172a";
  pen.fillText(text, 8, top + 12);
  if (width) pen.stroke(new Path2D(`M${barLeft} ${top + 8}v7h${width}v-7`));
  return [0, top, right, camera.height];
}

const around = ([x, y], shape) => (isPin(shape) ? [x - 11, y - 30, x + 11, y] : [x - 7, y - 6, x + 7, y + 6]);

/** The whole network, small, with a box around what the map shows. */
export function paintInset(pen, whole, picture, camera) {
  const [west, south, east, north] = camera.box;
  const [[left, top], [right, bottom]] = [whole.toScreen([west, north]), whole.toScreen([east, south])];
  pen.drawImage(picture, 0, 0, whole.width, whole.height);
  Object.assign(pen, { strokeStyle: "#1559c7", lineWidth: 1.5 });
  pen.strokeRect(left - 1, top - 1, right - left + 2, bottom - top + 2);
}

function paintArea(pen, camera, corners) {
  Object.assign(pen, { fillStyle: "#47556922", strokeStyle: "#334155", lineWidth: 1.5 }).setLineDash([6, 4]);
  pen.beginPath();
  trace(pen, camera, [...corners, corners[0]]);
  pen.fill();
  pen.stroke();
  pen.setLineDash([]);
}

function paintArrow(pen, [x, y], [toX, toY]) {
  const reach = Math.hypot(toX - x, toY - y) - 10;
  pen.save();
  pen.translate(x, y);
  pen.rotate(Math.atan2(toY - y, toX - x));
  Object.assign(pen, { strokeStyle: "#1d4ed8", lineWidth: 2 });
  if (reach > 10) pen.stroke(new Path2D(`M8 0H${reach}m-8 -5l8 5l-8 5`));
  pen.restore();
}

/** Beside the symbol, above it or below, wherever nothing else is. A pin's label is drawn regardless. */
function paintLabel(pen, camera, { point, shape, label }, taken) {
  Object.assign(pen, { font: FONT, textBaseline: "middle" });
  const [x, foot] = camera.toScreen(point);
  const [y, gap] = isPin(shape) ? [foot - 19, 14] : [foot, 11];
  const width = pen.measureText(label).width + 12;
  const corners = [[x + gap, y - 10], [x - gap - width, y - 10], [x - width / 2, y - gap - 20], [x - width / 2, foot + 11]];
  const places = corners.map(([left, top]) => [left, top, left + width, top + 20]);
  const free = (one) => one[0] > 0 && one[2] < camera.width && !taken.some((other) => overlap(one, other));
  const box = places.find(free) ?? (isPin(shape) && places[0]);
  if (!box) return;
  taken.push(box);
  pen.fillStyle = isPin(shape) ? "#0f172a" : "#ffffffd9";
  pen.beginPath();
  pen.roundRect(box[0], box[1], width, 20, 5);
  pen.fill();
  pen.fillStyle = isPin(shape) ? "#fff" : "#1e293b";
  pen.fillText(label, box[0] + 6, box[1] + 10.5);
}
