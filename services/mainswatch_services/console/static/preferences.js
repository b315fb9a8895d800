// What this browser remembers: the units, and the name that the operator typed.

const KEY = "mainswatch.preferences.v1";

function stored() {
  try {
    return JSON.parse(localStorage.getItem(KEY)) ?? {};
  } catch {
    return {};
  }
}

export const preferences = { units: stored().units === "us" ? "us" : "metric", name: stored().name ?? "" };

export function prefer(changes) {
  Object.assign(preferences, changes);
  try {
    localStorage.setItem(KEY, JSON.stringify(preferences));
  } catch {
    // Storage is switched off, so the choice lasts until the page is closed.
  }
}
