// The critical leaks of other districts, which every page shows.

import { Api, districtUrl } from "./api.js";
import { h, update } from "./dom.js";
import * as format from "./format.js";

const SHOWN = 3;
const POLL_MS = 10e3;

export const loadCriticalLeaks = (outside) => new Api().get("critical-leaks", { outside, limit: SHOWN });

export function criticalBanner({ items, total }) {
  if (!total) return null;
  const leak = ({ network, id, flow_m3h: flow, acknowledged_by: seenBy }) =>
    h("span", h("a", { href: districtUrl(network, "incidents", id) }, network), ` ${format.quantity("flow", flow)}${seenBy ? ", acknowledged" : ""}`);
  return h(
    `p.critical-leaks.${items.every((one) => one.acknowledged_by) ? "seen" : ""}`,
    h("b", total === 1 ? "▲ Critical leak in" : `▲ ${total} critical leaks:`),
    items.map(leak),
    total > items.length && h("a", { href: districtUrl() }, `and ${total - items.length} more`),
  );
}

/** For a page that follows no events. */
export function pollCriticalLeaks(outside) {
  const place = h("div", { role: "status" });
  document.body.prepend(place);
  const unknown = h("p.critical-leaks.seen", "No contact with the server, so a critical leak would not show here.");
  const poll = () => loadCriticalLeaks(outside).then(criticalBanner, () => unknown).then((banner) => update(place, banner));
  poll();
  setInterval(poll, POLL_MS);
}
