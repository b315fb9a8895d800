// Numbers and times as the operator reads them. The API is metric; only this file knows other units.

import { preferences } from "./preferences.js";

const GALLON_M3 = 0.003785411784;
const FOOT_M = 0.3048;
const PSI_M = 0.70307;
const everywhere = (...unit) => ({ metric: unit, us: unit });
const UNITS = {
  flow: { metric: ["m³/h", 1], us: ["gpm", GALLON_M3 * 60] },
  volume: { metric: ["m³", 1], us: ["gal", GALLON_M3] },
  "daily volume": { metric: ["m³/d", 1], us: ["gal/d", GALLON_M3] },
  "by length": { metric: ["m³/km/d", 1], us: ["gal/mi/d", GALLON_M3 / (5.28 * FOOT_M)] },
  "by connection": { metric: ["L/conn/d", 1], us: ["gal/conn/d", GALLON_M3 * 1000] },
  pressure: { metric: ["m", 1], us: ["psi", PSI_M] },
  level: { metric: ["m", 1], us: ["ft", FOOT_M] },
  length: { metric: ["m", 1], us: ["ft", FOOT_M] },
  distance: { metric: ["km", 1000], us: ["mi", 5280 * FOOT_M] },
  diameter: { metric: ["mm", 0.001], us: ["in", FOOT_M / 12] },
  status: everywhere("% on", 0.01),
  speed: everywhere("% speed", 0.01),
  opening: everywhere("% open", 1),
  "loss coefficient": everywhere("K", 1),
};

export const unit = (kind) => UNITS[kind][preferences.units][0];
export const shown = (kind, value) => value / UNITS[kind][preferences.units][1];
export const metric = (kind, value) => value * UNITS[kind][preferences.units][1];

export function number(value, decimals) {
  const size = Math.abs(value);
  const digits = decimals ?? (size >= 100 ? 0 : size >= 1 ? 1 : 2);
  const options = { minimumFractionDigits: decimals, maximumFractionDigits: digits, signDisplay: "negative" };
  return value.toLocaleString("en", options).replace("-", "−");
}

export function quantity(kind, value, decimals) {
  const gap = unit(kind).startsWith("%") ? "" : "\u00a0";
  return value == null ? "–" : `${number(shown(kind, value), decimals)}${gap}${unit(kind)}`;
}

/** A status that held for the whole half hour is a word. */
export const reading = (kind, value, decimals) => (kind === "status" && ["Off", "On"][value]) || quantity(kind, value, decimals);

export const signed = (kind, value) => (value > 0 ? "+" : "") + quantity(kind, value, 2);
export const length = (metres) => (metres < 1500 ? quantity("length", metres, 0) : quantity("distance", metres));
export const count = (n, one, many = `${one}s`) => `${number(n, 0)} ${n === 1 ? one : many}`;
export const money = (amount, currency) => `${number(amount, Math.abs(amount) < 100 && amount ? 2 : 0)}\u00a0${currency}`.trim();
export const words = (name) => name.replaceAll("_", " ");
export const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);

/** An estimate is never shown as certain, nor as impossible. */
export function chance(share) {
  return share > 0.99 ? ">99%" : share < 0.01 ? "<1%" : percent(share);
}

export const percent = (share, decimals = 0) => `${number(share * 100, decimals)}%`;

let timeZone = "UTC";
const formats = new Map();

export function useTimeZone(name) {
  timeZone = name;
}

function formatted(name, options, when) {
  const key = `${name} ${timeZone}`;
  if (!formats.has(key)) formats.set(key, new Intl.DateTimeFormat("en-GB", { timeZone, ...options }));
  return when == null ? "–" : formats.get(key).format(new Date(when)).replaceAll(",", "");
}

const DAY = { weekday: "short", day: "numeric", month: "short" };
const CLOCK = { hour: "2-digit", minute: "2-digit", hourCycle: "h23" };
export const day = (when) => formatted("day", { day: "numeric", month: "short" }, when);
export const month = (when) => formatted("month", { month: "short", year: "numeric" }, when);
/** A date such as 2024-02-05 is in no time zone. */
export const date = (text, withYear = true) => formatted(`date ${withYear}`, { ...DAY, timeZone: "UTC", ...(withYear && { weekday: undefined, year: "numeric" }) }, text);
export const clock = (when) => formatted("clock", CLOCK, when);
export const time = (when) => formatted("time", { ...DAY, ...CLOCK }, when);
export const fullTime = (when) => formatted("full", { ...DAY, ...CLOCK, year: "numeric", timeZoneName: "short" }, when);

/** The network's wall clock, as 2024-02-05T03:10. */
export function localInput(when) {
  const options = { timeZone, dateStyle: "short", timeStyle: "short" };
  return new Date(when).toLocaleString("sv-SE", options).replace(" ", "T");
}

export const localDate = (when) => localInput(when).slice(0, 10);
export const daysAfter = (text, days) => new Date(Date.parse(text) + days * 86400e3).toISOString().slice(0, 10);

export const offsetMs = (when) => Date.parse(`${localInput(when)}Z`) - Math.floor(when / 60e3) * 60e3;

export function fromLocalInput(text) {
  const wall = Date.parse(`${text}Z`);
  return new Date(wall - offsetMs(wall - offsetMs(wall))).toISOString();
}

export function duration(ms) {
  const minutes = Math.max(Math.round(ms / 60e3), 0);
  if (minutes < 90) return `${minutes}\u00a0min`;
  return minutes < 48 * 60 ? `${Math.round(minutes / 60)}\u00a0h` : `${Math.round(minutes / 1440)}\u00a0days`;
}
