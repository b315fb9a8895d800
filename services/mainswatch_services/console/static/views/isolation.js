// The valves to shut, and what that costs.

import { h } from "../dom.js";
import * as format from "../format.js";
import { facts } from "../parts.js";

export function isolationSummary({ valves, sources_inside: sources, without_water: dry, customers, demand_m3h: demand }) {
  const who = customers == null ? format.count(dry.length, "junction") : format.count(customers, "customer");
  const named = dry.flatMap((junction) => junction.customers.map(({ name }) => name)).filter(Boolean);
  return [
    facts([
      ["Shut", valves.length ? valves.map(({ id }) => id).join(", ") : "No valve in the file cuts this pipe off."],
      ["Without water", dry.length ? `${who}, using ${format.quantity("flow", demand)}` : "Nobody"],
      named.length > 0 && ["Among them", named.slice(0, 8).join(", ") + (named.length > 8 ? ` and ${named.length - 8} more` : "")],
    ]),
    sources.length > 0 && h("p.problem", `Inside the valves, and still feeding the leak: ${sources.join(", ")}. Shut each on site.`),
  ];
}
