// The REST API. Addresses are relative to this file's, so the console also works under a proxy's path.

const ROOT = new URL("../api/v1/", import.meta.url);
Object.assign(ROOT, { username: "", password: "" }); // fetch refuses an address that holds a login
const CONSOLE = new URL("../", import.meta.url).pathname;
const TIMEOUT_MS = 30e3;

export class Refusal extends Error {
  constructor(message, status) {
    super(message);
    this.status = status;
  }
}

/** path`alerts/${id}` escapes what is put in. */
export const path = (parts, ...values) => String.raw({ raw: parts }, ...values.map(encodeURIComponent));

export class Api {
  constructor(prefix = "") {
    this.root = new URL(prefix, ROOT);
  }

  url(route, query = {}) {
    const url = new URL(route, this.root);
    for (const [name, values] of Object.entries(query)) for (const value of [values ?? []].flat()) url.searchParams.append(name, value);
    return url.href;
  }

  get(route, query) {
    return answer(this.url(route, query), {});
  }

  /** Null for what does not exist. */
  find(route, query) {
    return this.get(route, query).catch((error) => ([404, 422].includes(error.status) ? null : Promise.reject(error)));
  }

  async all(route, query = {}) {
    const items = [];
    for (let offset = 0; offset !== null; ) {
      const page = await this.get(route, { ...query, offset, limit: 1000 });
      items.push(...page.items);
      offset = page.next_offset;
    }
    return items;
  }

  post(route, body, key = newKey()) {
    const headers = { "Content-Type": "application/json", "Idempotency-Key": key };
    return answer(this.url(route), { method: "POST", headers, body: JSON.stringify(body) });
  }
}

export const networkApi = (name) => new Api(path`networks/${name}/`);

/** A view of one district, or with no name the overview of all. */
export const districtUrl = (name, view = "incidents", id) =>
  `${location.pathname === CONSOLE ? "" : CONSOLE}#/${name ? path`${name}/${view}` : ""}${id ? path`/${id}` : ""}`;

/** A page to print. */
export const pageUrl = (file, query = {}) => `static/${file}?${new URLSearchParams(query)}`;

export const newKey = () => [...crypto.getRandomValues(new Uint32Array(4))].map((part) => part.toString(16)).join("");

async function answer(url, options) {
  const response = await fetch(url, { ...options, signal: AbortSignal.timeout(TIMEOUT_MS) }).catch(() => {
    throw new Refusal("The server cannot be reached.", 0);
  });
  const body = await response.json().catch(() => null);
  if (response.ok && body) return body;
  throw new Refusal(reason(body) ?? `The server answered ${response.status}.`, response.status);
}

function reason(body) {
  if (!Array.isArray(body?.detail)) return body?.refusal ?? body?.detail;
  const fault = ({ loc, msg }) => [loc.at(-1), msg.replace("Value error, ", "")].filter(Boolean).join(": ");
  return body.detail.map(fault).join(" ");
}
