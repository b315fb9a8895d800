// How far a district's readings have been judged, in words.

import * as format from "./format.js";

const WORDS = { waiting: "No readings yet", replay: "Replay", stale: "Stale" };
const HOUR_MS = 3600e3;

/** The meters if they can raise an alarm alone, or else the loggers. Null before the first reading. */
export const furthest = ({ meters, loggers }) => meters ?? loggers;

/** Whether the loggers are hours behind the meters. */
export const loggersTrail = ({ meters, loggers }) => Boolean(meters && loggers && loggers.state !== "current" && Date.parse(meters.judged_to) - Date.parse(loggers.judged_to) > HOUR_MS);

/** A word, and its tone: good only if everything has been judged up to the last few hours. */
export function verdict(district) {
  const { freshness, loggers } = district;
  if (freshness !== "live") return { word: WORDS[freshness], tone: freshness === "replay" ? "wait" : "bad" };
  if (furthest(district).state !== "current") return { word: "Awaiting uploads", tone: "wait" };
  if (loggers && loggers.state !== "current") return { word: "Meters live", tone: loggers.state === "stale" ? "bad" : "wait" };
  return { word: "Live", tone: "good" };
}

/** One time, or two where the loggers trail the meters. */
export function judgedTimes(district) {
  const to = (progress) => format.time(progress.judged_to);
  if (loggersTrail(district)) return [`Meters to ${to(district.meters)}`, `Loggers to ${to(district.loggers)}`];
  const progress = furthest(district);
  return progress ? [progress.state === "current" ? to(progress) : `Judged to ${to(progress)}`] : [];
}

/** Rows for `facts`. */
export function judgedFacts({ meters, loggers }) {
  const note = { current: "", awaited: ", awaiting uploads", stale: ", stale" };
  const fact = (label, progress) => progress && [label, `Judged to ${format.time(progress.judged_to)}${note[progress.state]}`];
  return [fact("Meters", meters), fact("Loggers", loggers)];
}
