// Builds elements and brings the page up to date. Text only ever becomes a text node, so markup stays text.

const SVG = "http://www.w3.org/2000/svg";
const HANDLERS = ["onclick", "onchange", "oninput", "onsubmit", "onpointermove", "onpointerleave"];

/** h("a.button", {href}, "Text", child, [more]): the attributes are optional, and falsy children are skipped. */
export function h(selector, ...rest) {
  const [tag, ...classes] = selector.split(".");
  return filled(document.createElement(tag || "div"), classes, rest);
}

export function svg(selector, ...rest) {
  const [tag, ...classes] = selector.split(".");
  return filled(document.createElementNS(SVG, tag), classes, rest);
}

function filled(element, classes, rest) {
  const attributes = rest[0]?.constructor === Object ? rest.shift() : {};
  for (const name of classes.filter(Boolean)) element.classList.add(name);
  for (const [name, value] of Object.entries(attributes)) {
    if (HANDLERS.includes(name)) element[name] = value;
    else if (value === true && !name.startsWith("aria-")) element.setAttribute(name, "");
    else if (value != null && (value !== false || name.startsWith("aria-"))) element.setAttribute(name, value);
  }
  element.append(...nodes(rest));
  return element;
}

function nodes(children) {
  return children
    .flat(Infinity)
    .filter(Boolean)
    .map((child) => (child instanceof Node ? child : document.createTextNode(child)));
}

/** Give `parent` these children, changing as little as possible so that focus, typing and scrolling survive. */
export function update(parent, ...children) {
  const wanted = nodes(children);
  const keys = new Set(wanted.map(keyOf));
  for (const old of [...parent.childNodes]) if (keyOf(old) && !keys.has(keyOf(old))) old.remove();
  wanted.forEach((fresh, place) => {
    const here = parent.childNodes[place];
    const old = keyOf(fresh) ? [...parent.childNodes].find((one) => keyOf(one) === keyOf(fresh)) : here;
    if (old?.nodeName !== fresh.nodeName || keyOf(old) !== keyOf(fresh)) {
      if (here && !keyOf(here) && !keyOf(fresh)) here.replaceWith(fresh);
      else parent.insertBefore(fresh, here ?? null);
      return;
    }
    if (old !== here) keepingFocus(() => parent.insertBefore(old, here));
    patch(old, fresh);
  });
  while (parent.childNodes.length > wanted.length) parent.lastChild.remove();
}

const keyOf = (node) => node.dataset?.key;

function keepingFocus(move) {
  const focused = document.activeElement;
  move();
  if (document.activeElement !== focused) focused.focus({ preventScroll: true });
}

function patch(old, fresh) {
  if (old.nodeType === Node.TEXT_NODE) {
    if (old.data !== fresh.data) old.data = fresh.data;
    return;
  }
  for (const name of new Set([...old.getAttributeNames(), ...fresh.getAttributeNames()])) {
    const value = fresh.getAttribute(name);
    if (name === "open" || value === old.getAttribute(name)) continue;
    if (value === null) old.removeAttribute(name);
    else old.setAttribute(name, value);
  }
  for (const name of HANDLERS) old[name] = fresh[name];
  update(old, ...fresh.childNodes);
}
