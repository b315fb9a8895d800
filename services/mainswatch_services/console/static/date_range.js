// The dates that charts show: the latest day, week, month or year, or any others, in the district's time zone.

import { h } from "./dom.js";
import * as format from "./format.js";
import { link } from "./parts.js";

const HOURS = { Day: 24, Week: 7 * 24, Month: 30 * 24, Year: 365 * 24 };
const DAY_MS = 86400e3;
const LONG_MS = 32 * DAY_MS;
const REUSED_MS = 300e3;
const LIMITS = { min: "1970-01-02", max: "2199-12-30" };

export class DateRange {
  /** The name of a preset, or null while dates are chosen. */
  #preset;
  #dates = null;
  #problem = "";
  /** Changing it replaces the date fields, and with them what was typed. */
  #resets = 0;
  #kept = {};
  /** Further presets: {name: query}. */
  extra = {};

  constructor(preset) {
    this.#preset = preset;
  }

  get isPreset() {
    return this.#preset !== null;
  }

  /** Return `read(query)`. A long range is costly and hardly changes, so its answer is reused for a while. */
  async load(what, read) {
    const query = this.#dates ?? this.extra[this.#preset] ?? { hours: HOURS[this.#preset] };
    const key = JSON.stringify(query);
    const kept = this.#kept[what];
    if (kept?.key === key && Date.now() - kept.at < REUSED_MS) return kept.answer;
    const answer = await read(query);
    const span = query.since ? Date.parse(query.until) - Date.parse(query.since) : query.hours * 3600e3;
    if (answer && span > LONG_MS) this.#kept[what] = { key, answer, at: Date.now() };
    return answer;
  }

  /** `since` and `until` are those of what is on show. */
  control(app, { since, until }) {
    const choose = (preset, dates) => {
      [this.#preset, this.#dates, this.#problem, this.#kept] = [preset, dates, "", {}];
      if (preset) this.#resets += 1;
      app.refresh(true);
    };
    const onsubmit = (event) => {
      event.preventDefault();
      const { from, to } = Object.fromEntries(new FormData(event.target));
      if (from <= to) return choose(null, { since: startOf(from), until: startOf(format.daysAfter(to, 1)) });
      this.#problem = "The first date is after the last. Swap them.";
      app.render();
    };
    const date = (label, name, when) => h("label", label, h("input", { type: "date", name, required: true, ...LIMITS, value: format.localDate(when) }));
    const preset = (name) => link(name, () => choose(name, null), { "aria-pressed": name === this.#preset });
    return h(
      ".range",
      h(".segments", Object.keys({ ...this.extra, ...HOURS }).map(preset)),
      h("form", { "data-key": `dates ${this.#resets}`, "aria-label": "Dates", onsubmit }, date("From", "from", Date.parse(since)), date("To", "to", Date.parse(until) - 1), h("button", "Show")),
      h("p.problem", { role: "alert" }, this.#problem),
    );
  }
}

const startOf = (day) => format.fromLocalInput(`${day}T00:00`);
