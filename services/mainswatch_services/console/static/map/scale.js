// A map's scale: a round distance, and how long it is on the screen.

import { roundBelow } from "../chart.js";
import * as format from "../format.js";

const MOST_PX = 110;

/** Return {text, width}. A map that is not to scale has no width, and the text says so. */
export function scaleOf({ metresPerUnit, schematic }, camera) {
  if (!metresPerUnit) return { text: schematic ? "Layout: the model has no coordinates" : "Not to scale" };
  const roomM = (MOST_PX * metresPerUnit) / camera.scale;
  const kind = roomM > 1700 ? "distance" : "length";
  const metres = format.metric(kind, roundBelow(format.shown(kind, roomM)));
  return { text: format.quantity(kind, metres), width: Math.round((MOST_PX * metres) / roomM) };
}
