// Line charts in SVG. A point is [x, y]; lines differ in their dashes as well as their colour.

import { h, svg } from "./dom.js";
import * as format from "./format.js";

const [LEFT, RIGHT, TOP, BOTTOM] = [42, 10, 14, 20];
const HOUR_MS = 3600e3;
const DAY_MS = 24 * HOUR_MS;

/**
 * lines: [{name, style, points, gap?, dots?}], where points further apart than `gap` are not joined.
 * band: {name, points: [[x, low, high]], gap}. marks: [{name, x}]. xTitle is given unless x is a time.
 * With `daily`, each point stands for its date.
 */
export function chart({ title, lines, band, marks = [], span, width = 400, height = 140, xTitle, daily, fromZero, legend = true }) {
  const points = [...lines.flatMap((line) => line.points), ...(band?.points ?? [])];
  if (!points.length) return h("figure.chart", h("figcaption", h("b", title)), h("p.quiet", span ? "Nothing to draw on these dates." : "Nothing to draw yet."));
  const across = span ?? extent(points.map((point) => point[0]), 0);
  const up = extent([...points.flatMap((point) => point.slice(1)), ...(fromZero ? [0] : [])], 0.08);
  if (fromZero && points.every((point) => point[1] >= 0)) up[0] = 0;
  const x = scale(across, [LEFT, width - RIGHT]);
  const y = scale(up, [height - BOTTOM, TOP]);
  const keys = [...lines, band && { name: band.name, style: "band" }].filter((one) => one?.name);
  return h(
    "figure.chart",
    h("figcaption", h("b", title), legend && keys.map(key)),
    svg(
      "svg",
      { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": described(title, lines), ...readout(lines, across, width, xTitle ? format.number : daily ? dateOf : format.fullTime) },
      ticks(up, height / 38).map(([value, text]) => [
        svg("line.grid", { x1: LEFT, x2: width - RIGHT, y1: y(value), y2: y(value) }),
        svg("text", { x: LEFT - 6, y: y(value) + 3.5, "text-anchor": "end" }, text),
      ]),
      (xTitle ? ticks(across, 5, 1) : timeTicks(across, Math.max(width / 90, 6), daily)).map(([value, text]) =>
        svg("text", { x: x(value), y: height - 5, "text-anchor": x(value) > width - 24 ? "end" : "middle" }, text),
      ),
      band && bandShapes(band, x, y),
      marks
        .filter((mark) => mark.x >= across[0] && mark.x <= across[1])
        .map((mark, place) => marker(mark.name, x(mark.x), place, width, height)),
      lines.map((line) => lineShapes(line, x, y)),
    ),
    xTitle && h("p.axis", xTitle),
  );
}

/** A chart without axes, for a cell of a table. */
export function sparkline({ lines, band, span, label }) {
  const [width, height] = [132, 38];
  const values = [...lines.flatMap((line) => line.points), ...band.points].flatMap((point) => point.slice(1));
  if (!values.length) return null;
  const [x, y] = [scale(span, [2, width - 2]), scale(extent(values, 0.1), [height, 0])];
  const shapes = lines.map((line, place) => lineShapes({ ...line, dots: place > 0 }, x, y));
  return h(".chart.sparkline", svg("svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": label }, bandShapes(band, x, y), shapes));
}

const dateOf = (when) => format.date(format.localDate(when));
const trace = (run, x, y, column = 1) => run.map((point) => `${x(point[0])},${y(point[column])}`).join(" ");
const bandShapes = (band, x, y) => runs(band).map((run) => svg("polygon.band", { points: `${trace(run, x, y)} ${trace(run.toReversed(), x, y, 2)}` }));

function lineShapes(line, x, y) {
  return runs(line).map((run) => [
    svg(`polyline.line.${line.style}`, { points: trace(run, x, y) }),
    (line.dots || run.length === 1) && run.map((point) => svg(`circle.dot.${line.style}`, { cx: x(point[0]), cy: y(point[1]), r: line.dots ? 2.2 : 1.3 })),
  ]);
}

function key({ name, style }) {
  const samples = { band: svg("rect.band", { width: 16, height: 8 }), high: svg("circle.dot.high", { cx: 11, cy: 4, r: 3 }) };
  const sample = samples[style] ?? svg(`path.line.${style}`, { d: "M0 4H16" });
  return h("span.key", svg("svg", { viewBox: "0 0 16 8", "aria-hidden": true }, sample), name);
}

/** The first name stands left of its line and the second right, so that they cannot collide. */
function marker(name, x, place, width, height) {
  const at = place ? Math.min(x + 3, width - 50) : Math.min(x - 3, width - 56);
  return [
    svg("line.mark", { x1: x, x2: x, y1: TOP - 2, y2: height - BOTTOM }),
    svg("text.mark", { x: at, y: TOP - 4, "text-anchor": place ? "start" : "end" }, name),
  ];
}

/** The values under the pointer, as the chart's tooltip. */
function readout(lines, across, width, named) {
  const onpointermove = ({ currentTarget: picture, clientX }) => {
    const box = picture.getBoundingClientRect();
    const at = scale([LEFT, width - RIGHT], across)(((clientX - box.left) / box.width) * width);
    const nearest = (line) => line.points.reduce((a, b) => (Math.abs(b[0] - at) < Math.abs(a[0] - at) ? b : a));
    picture.parentNode.title = lines
      .filter((line) => line.points.length)
      .map((line) => `${line.name}: ${format.number(nearest(line)[1], 2)} at ${named(nearest(line)[0])}`)
      .join("\n");
  };
  return { onpointermove };
}

function described(title, lines) {
  const ends = lines.filter((line) => line.points.length);
  return [title, ...ends.map((line) => `${line.name} ends at ${format.number(line.points.at(-1)[1], 2)}`)].join(". ");
}

function runs({ points, gap = Infinity }) {
  const found = [];
  points.forEach((point, place) => {
    if (!place || point[0] - points[place - 1][0] > gap) found.push([]);
    found.at(-1).push(point);
  });
  return found;
}

function extent(values, margin) {
  const low = values.reduce((a, b) => Math.min(a, b));
  const high = values.reduce((a, b) => Math.max(a, b));
  const room = (high - low) * margin || (high === low ? Math.min(Math.abs(low) * 0.05, 1) || 1 : 0);
  return [low - room, high + room];
}

function scale([from, to], [start, end]) {
  return (value) => Math.round((start + ((value - from) / (to - from)) * (end - start)) * 10) / 10;
}

/** The largest of 1, 2 and 5 times a power of ten that does not exceed `limit`. */
export function roundBelow(limit) {
  const power = 10 ** Math.floor(Math.log10(limit));
  return power * ([5, 2].find((factor) => factor * power <= limit) ?? 1);
}

function ticks([low, high], wanted, smallest = 0) {
  const step = Math.max(roundBelow(((high - low) / wanted) * 1.5), smallest);
  const decimals = Math.min(Math.max(-Math.floor(Math.log10(step)), 0), 6);
  const compact = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 4 });
  return multiples(step, low, high).map((value) => [value, step >= 1000 ? compact.format(value) : format.number(value, decimals)]);
}

function timeTicks([from, to], wanted, daily) {
  if (to - from > wanted * 25 * DAY_MS) return monthTicks([from, to], wanted);
  const hours = (to - from) / HOUR_MS / wanted;
  const step = ([1, 2, 3, 6, 12].find((one) => one >= hours && !daily) ?? Math.ceil(hours / 24) * 24) * HOUR_MS;
  const offset = format.offsetMs(to);
  return multiples(step, from + offset, to + offset).map((wall) => {
    const when = wall - format.offsetMs(wall - offset);
    return [when, wall % (24 * HOUR_MS) ? format.clock(when) : format.day(when)];
  });
}

function monthTicks(span, wanted) {
  const [first, last] = span.map((when) => new Date(when)).map((date) => date.getUTCFullYear() * 12 + date.getUTCMonth());
  const months = (last - first) / wanted;
  const step = [1, 2, 3, 6].find((one) => one >= months) ?? Math.ceil(months / 12) * 12;
  return multiples(step, first, last)
    .map((month) => Date.UTC(0, month - 1900 * 12))
    .map((wall) => [wall - format.offsetMs(wall), format.month(wall + 2 * DAY_MS)])
    .filter(([when]) => when >= span[0] && when <= span[1]);
}

function multiples(step, low, high) {
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, place) => (first + place) * step);
}
