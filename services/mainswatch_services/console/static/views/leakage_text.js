// Leakage in words, for the district's page, the overview and the report.

import * as format from "../format.js";

export const METHOD =
  "Method: minimum night flow, less legitimate night use, times an hour-day factor. Sources: the IWA Water Loss Task Force; UKWIR report 99/WM/08/21; A. Lambert, Night-Day Factor, 2017.";

export function trendText({ direction, m3_per_day_per_week: slope, nights }) {
  if (direction === "unknown") return `not known from ${format.count(nights, "night")}`;
  return direction === "steady" ? "steady" : `${direction} by ${format.quantity("daily volume", Math.abs(slope))} each week`;
}

export const withCost = (volume, cost, currency) => format.quantity("volume", volume, 0) + (cost == null ? "" : ` (${format.money(cost, currency)})`);

/** Those of the two figures that are known. */
export const normalised = (byLength, byConnection) =>
  [byLength != null && format.quantity("by length", byLength), byConnection != null && format.quantity("by connection", byConnection, 0)].filter(Boolean);
