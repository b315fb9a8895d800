// Follows a network's event stream, and knows when it has gone quiet.

const KINDS = ["reset", "alert", "detection-status", "water-balance", "night-flow", "critical-leak", "coverage", "calibration", "silences", "planning-status", "fleet", "request"];
const QUIET_MS = 16e3; // three pings
const CHECK_MS = 2e3;

export class Live {
  /** When the stream was lost, or null while it flows. */
  lostAt = null;
  #source = null;
  #heardAt = 0;

  constructor(url, onevent) {
    Object.assign(this, { url, onevent });
    this.#check();
    setInterval(() => this.#check(), CHECK_MS);
    document.addEventListener("visibilitychange", () => this.#check());
  }

  /** A browser allows six connections to a server, so a hidden tab gives up its own and polls instead. */
  #check() {
    const dead = this.#source && (Date.now() - this.#heardAt > QUIET_MS || this.#source.readyState === EventSource.CLOSED);
    if (dead) this.#lose();
    if (dead || document.hidden) {
      this.#source?.close();
      this.#source = null;
    }
    if (!this.#source && !document.hidden) this.#open();
  }

  #open() {
    this.#heardAt = Date.now();
    this.#source = Object.assign(new EventSource(this.url), { onerror: () => this.#lose() });
    for (const kind of [...KINDS, "ping"]) {
      this.#source.addEventListener(kind, ({ data }) => {
        const recovered = this.lostAt;
        [this.#heardAt, this.lostAt] = [Date.now(), null];
        if (kind !== "ping" || recovered) this.onevent(kind, data);
      });
    }
  }

  #lose() {
    this.lostAt ??= this.#heardAt;
    this.onevent("lost");
  }
}
