// Reads the API again when asked, but never twice at once, and with a pause between two readings.

const PAUSE_MS = 600;
const POLL_MS = 10e3; // staleness is the absence of events

export class Refresher {
  #load;
  #loading = false;
  #again = false;
  #wake = () => {};

  constructor(load) {
    this.#load = load;
  }

  start() {
    setInterval(() => this.refresh(), POLL_MS);
    this.refresh();
  }

  /** Soon, or with `now` at once. Calls that come meanwhile are served together. */
  async refresh(now = false) {
    this.#again = true;
    if (now) this.#wake();
    if (this.#loading) return;
    this.#loading = true;
    while (this.#again) {
      this.#again = false;
      const pause = new Promise((resolve) => {
        this.#wake = resolve;
        setTimeout(resolve, PAUSE_MS);
      });
      await this.#load().catch(reportError);
      await pause;
    }
    this.#loading = false;
  }
}
