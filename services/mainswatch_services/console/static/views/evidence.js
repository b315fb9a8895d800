// A sensor's readings against what was expected of it.

import { chart } from "../chart.js";
import { h } from "../dom.js";
import * as format from "../format.js";

const HALF_HOUR_MS = 1800e3;
const GAP_MS = 3 * HALF_HOUR_MS;
const FEWEST_FRAMES = 2;

export function evidence({ kind, quantity, since, until, readings, frames, step_s: step, share_read: share }, marks = [], size = {}) {
  const shown = (value) => format.shown(quantity, value);
  const span = [since, until].map(Date.parse);
  // A frame is the mean of the half hour before its time.
  const middle = ({ at }) => Math.max(Date.parse(at) - HALF_HOUR_MS / 2, span[0]);
  const judged = frames.filter(({ expected, threshold }) => expected != null && threshold != null);
  const band = (centre) => ({
    name: "Threshold",
    gap: GAP_MS,
    points: judged.map((frame) => [middle(frame), ...[-1, 1].map((side) => shown(centre(frame) + side * frame.threshold))]),
  });
  const line = (name, style, points) => ({ name, style, points, gap: GAP_MS });
  const departures = judged.filter(({ measured }) => measured != null).map((one) => [middle(one), shown(one.measured - one.expected)]);
  return [
    chart({
      title: `${format.capital(kind)}, ${format.unit(quantity)}`,
      span,
      marks,
      height: 130,
      ...size,
      band: band((frame) => frame.expected),
      lines: [
        { ...line("Measured", "first", readings.map(([at, value]) => [Date.parse(at), shown(value)])), gap: Math.max(GAP_MS, 2.5 * step * 1e3) },
        line("Expected", "second", judged.map((frame) => [middle(frame), shown(frame.expected)])),
      ],
    }),
    share < 1 && h("p.quiet", `Only ${format.percent(share)} of these days could be read in time. Choose fewer to see them all.`),
    judged.length < FEWEST_FRAMES && readings.length > FEWEST_FRAMES && h("p.quiet", "What was expected of this sensor is not on record for these dates."),
    // The daily swing is often fifty times the threshold, so the departure needs a scale of its own.
    departures.length >= FEWEST_FRAMES &&
      chart({
        title: `Measured less expected, ${format.unit(quantity)}`,
        span,
        marks: marks.map(({ x }) => ({ x })),
        height: 106,
        ...size,
        legend: false,
        band: band(() => 0),
        lines: [line("Departure", "first", departures)],
      }),
  ];
}
