// All districts on one page, ranked by what needs attention.

import { Api, districtUrl, pageUrl } from "./api.js";
import { brand, contactBanners, unitChoice } from "./bar.js";
import { criticalBanner, loadCriticalLeaks } from "./critical_leaks.js";
import { h, update } from "./dom.js";
import * as format from "./format.js";
import { Live } from "./live.js";
import { empty, link } from "./parts.js";
import { Refresher } from "./refresher.js";
import { ATTENTION, districtTable } from "./views/district_rows.js";

const PAGE = 50;

export class Overview {
  failure = null;
  #query = { name: "", attention: null, offset: 0 };
  #page = null;
  #critical = { total: 0 };
  #refresher = new Refresher(() => this.#load());
  #main = document.querySelector("main");

  start() {
    this.#main.className = "overview";
    this.live = new Live(new Api().url("events"), (kind) => (kind === "lost" ? this.render() : this.#refresher.refresh()));
    addEventListener("hashchange", () => location.reload());
    this.#refresher.start();
  }

  async #load() {
    const query = this.#query;
    try {
      [this.#page, this.#critical] = await Promise.all([new Api().get("districts", { ...query, limit: PAGE }), loadCriticalLeaks()]);
      this.#page.offset = query.offset;
      this.failure = null;
      if (query.offset && !this.#page.items.length) this.#ask({});
    } catch (error) {
      if (error.status === undefined) throw error;
      this.failure = error;
    }
    this.render();
  }

  #ask(changes) {
    this.#query = { ...this.#query, offset: 0, ...changes };
    this.#refresher.refresh(true);
  }

  render() {
    const page = this.#page;
    format.useTimeZone(undefined); // the browser's own, for what is not about one district
    const trouble = contactBanners(this, page?.connected ?? true);
    document.title = `${this.#critical.total ? `(${this.#critical.total}) ` : ""}All districts · Mainswatch`;
    const tabs = [h("a", { href: districtUrl(), "aria-current": "page" }, "All districts"), h("a", { href: pageUrl("report.html") }, "Report")];
    update(document.getElementById("bar"), brand(), h("nav", { "aria-label": "Views" }, tabs), h(".own", unitChoice(this)));
    update(document.getElementById("banners"), criticalBanner(this.#critical), trouble);
    if (!page) return;
    const rows = page.items.length ? districtTable(page.items, !trouble.length) : empty("No district matches", "Try another part of its name, or another kind.");
    update(this.#main, this.#filters(page), rows, this.#paging(page));
  }

  #filters({ attention: counts }) {
    const chosen = this.#query.attention;
    const kind = (attention, label, count) => link([label, " ", h("b", format.number(count, 0))], () => this.#ask({ attention }), { "aria-pressed": attention === chosen, "data-key": label });
    const present = Object.entries(counts).filter(([attention, count]) => count || attention === chosen);
    const oninput = ({ target }) => this.#ask({ name: target.value.trim() });
    return h(
      ".filters",
      { "data-key": "filters" },
      h(".segments", kind(null, "All", Object.values(counts).reduce((a, b) => a + b)), present.map(([attention, count]) => kind(attention, ATTENTION[attention].label, count))),
      h("input", { type: "search", placeholder: "Find a district", "aria-label": "Find a district", maxlength: 200, autocomplete: "off", oninput }),
    );
  }

  #paging({ items, total, offset, next_offset: next }) {
    const turn = (label, to) => {
      const onclick = () => {
        this.#ask({ offset: to });
        this.#main.scrollTop = document.documentElement.scrollTop = 0;
      };
      return h("button", { disabled: to === null, onclick }, label);
    };
    return h(
      ".paging",
      { "data-key": "paging" },
      h("p.quiet", total > PAGE && `${offset + 1} to ${offset + items.length} of ${format.number(total, 0)}. `, "Times are each district's own."),
      total > PAGE && [turn("Previous", offset ? Math.max(offset - PAGE, 0) : null), turn("Next", next)],
    );
  }
}
