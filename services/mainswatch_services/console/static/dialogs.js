// Forms and passing messages.

import { newKey } from "./api.js";
import { h, update } from "./dom.js";
import { capital } from "./format.js";

export function toast(text, kind = "") {
  const note = h(`p.toast.${kind}`, text);
  document.querySelector("#toasts").append(note);
  setTimeout(() => note.remove(), kind ? 12e3 : 4e3);
}

/** Show a form until `submit(values, key)` succeeds or the user gives up. What was typed survives a failure. */
export function ask({ title, intro, fields, button, submit }) {
  const problem = h("p.problem", { role: "alert" });
  const confirm = h("button.primary", button);
  // The same values keep their key, so trying again after a lost answer does nothing twice.
  let [tried, key] = [null, null];
  const onsubmit = async (event) => {
    event.preventDefault();
    const values = Object.fromEntries(new FormData(event.target));
    if (JSON.stringify(values) !== tried) [tried, key] = [JSON.stringify(values), newKey()];
    confirm.disabled = true;
    try {
      await submit(values, key);
      dialog.close();
    } catch (error) {
      if (error.status) tried = null;
      update(problem, capital(error.message));
    }
    confirm.disabled = false;
  };
  const cancel = h("button", { type: "button", onclick: () => dialog.close() }, "Cancel");
  const form = h("form", { onsubmit }, h("h2", title), intro && h("p.quiet", intro), fields, problem, h(".buttons", cancel, confirm));
  const dialog = document.body.appendChild(h("dialog", { "aria-label": title }, form));
  dialog.addEventListener("close", () => dialog.remove());
  dialog.showModal();
}

export const field = (label, name, attributes = {}, hint) =>
  h("label.field", h("span", label), h("input", { name, autocomplete: "off", ...attributes }), hint && h("small", hint));

export const textField = (label, name, attributes = {}) =>
  h("label.field", h("span", label), h("textarea", { name, rows: 3, maxlength: 10000, ...attributes }));

export const choice = (label, name, options) =>
  h("label.field", h("span", label), h("select", { name }, Object.entries(options).map(([value, text]) => h("option", { value }, text))));

export const tick = (label, name, attributes = {}) => h("label.tick", h("input", { type: "checkbox", name, ...attributes }), label);
