// A network's geometry, as the API's map gives it, with the look-ups that drawing needs.

export class Atlas {
  constructor(map) {
    Object.assign(this, { metresPerUnit: map.metres_per_unit, schematic: map.schematic });
    Object.assign(this, { tiles: map.tiles, tilesCredit: map.tiles_credit });
    this.nodes = new Map(map.nodes.map((node) => [node.id, node]));
    this.links = new Map(map.links.map((link) => [link.id, { ...link, box: boxOf(link.points) }]));
    this.box = boxOf(map.nodes.map((node) => node.point));
    this.stations = [
      ...map.nodes.filter((node) => node.kind !== "junction").map((node) => ({ point: node.point, shape: node.kind })),
      ...map.links.filter((link) => link.kind === "pump").map((link) => ({ point: along(link.points, 0.5), shape: "pump" })),
    ];
    const widths = Map.groupBy(this.links.values(), (link) => (link.diameter_m > 0.29 ? 2 : link.diameter_m > 0.19 ? 1.4 : 1));
    /** [line width, links], so that each class is stroked at once. */
    this.byWidth = [...widths].sort(([a], [b]) => a - b);
  }

  middle(id) {
    return this.links.has(id) ? along(this.links.get(id).points, 0.5) : null;
  }

  sensorPoint({ on_link: onLink, element }) {
    return onLink ? this.middle(element) : this.nodes.get(element)?.point;
  }

  /** A link's points, from the end where `node` is. */
  pointsFrom(link, node) {
    const { points, start } = this.links.get(link);
    return start === node ? points : points.toReversed();
  }

  pointsOf(ids) {
    return ids.flatMap((id) => this.links.get(id)?.points ?? []);
  }

  nearestPipe([x, y], reach) {
    let [best, least] = [null, reach];
    for (const link of this.links.values()) {
      if (link.kind !== "pipe" || !overlap(link.box, [x - least, y - least, x + least, y + least])) continue;
      for (let place = 1; place < link.points.length; place++) {
        const distance = toSegment([x, y], link.points[place - 1], link.points[place]);
        if (distance < least) [best, least] = [link, distance];
      }
    }
    return best;
  }
}

export function boxOf(points) {
  const box = [Infinity, Infinity, -Infinity, -Infinity];
  for (const [x, y] of points) {
    box[0] = Math.min(box[0], x);
    box[1] = Math.min(box[1], y);
    box[2] = Math.max(box[2], x);
    box[3] = Math.max(box[3], y);
  }
  return box;
}

export const overlap = (a, b) => a[0] <= b[2] && b[0] <= a[2] && a[1] <= b[3] && b[1] <= a[3];
export const apart = (a, b) => Math.hypot(a[0] - b[0], a[1] - b[1]);
const between = (a, b, share) => [a[0] + (b[0] - a[0]) * share, a[1] + (b[1] - a[1]) * share];

/** The point so far along a line, but in the third nearest its start, and the line's angle there on the screen. */
export function nearStart(points, distance) {
  const length = points.slice(1).reduce((sum, point, place) => sum + apart(point, points[place]), 0);
  const share = Math.min(distance / length, 1 / 3);
  const [behind, point] = [along(points, 0.9 * share), along(points, share)];
  return { point, angle: Math.atan2(behind[1] - point[1], point[0] - behind[0]) };
}

function along(points, share) {
  const steps = points.slice(1).map((point, place) => apart(point, points[place]));
  let left = share * steps.reduce((a, b) => a + b);
  for (const [place, step] of steps.entries()) {
    if (left <= step) return between(points[place], points[place + 1], step ? left / step : 0);
    left -= step;
  }
  return points.at(-1);
}

function toSegment(point, a, b) {
  const [dx, dy] = [b[0] - a[0], b[1] - a[1]];
  const share = ((point[0] - a[0]) * dx + (point[1] - a[1]) * dy) / (dx * dx + dy * dy || 1);
  return apart(point, between(a, b, Math.min(Math.max(share, 0), 1)));
}
