// A page that is being shown: its panels, and their polling, which stops when the user leaves the page.

import { rememberQuery } from "./address.js";
import { fill, h } from "./dom.js";
import { sentence, zonedClock } from "./format.js";
import { service } from "./service.js";

const RETRY_S = 5;

// A redraw between pressing and releasing the mouse button would lose the click.
let released = Promise.resolve();
addEventListener("pointerdown", () => {
  released = new Promise((resolve) => {
    addEventListener("pointerup", () => setTimeout(resolve, 50), { once: true });
    setTimeout(resolve, 2000);
  });
});

export class Page {
  #leaving = new AbortController();
  #refreshes = [];

  constructor({ id, query }) {
    this.id = id;
    this.query = query;
    this.signal = this.#leaving.signal;
  }

  leave() {
    this.#leaving.abort();
  }

  /** Change the filters, keep them in the address, and reload every panel. */
  setQuery(changes) {
    Object.assign(this.query, changes);
    rememberQuery(this.query);
    this.refresh();
  }

  refresh() {
    for (const refresh of this.#refreshes) refresh();
  }

  /**
   * Call `load` now and `everyS` after each answer, while the tab is in view. Only the newest call's
   * result is used. Returns a function that reloads immediately.
   */
  poll({ load, everyS, onData, onError }) {
    let timer;
    let newest = 0;
    const refresh = async () => {
      clearTimeout(timer);
      if (this.signal.aborted) return;
      const turn = ++newest;
      const isWanted = () => turn === newest && !this.signal.aborted;
      let waitS = everyS;
      try {
        const data = await load();
        await released;
        if (isWanted()) onData(data);
      } catch (error) {
        if (error.status === undefined) console.error(error);
        if (isWanted()) onError(error);
        waitS = Math.min(everyS, RETRY_S);
      }
      if (isWanted()) timer = setTimeout(() => document.hidden || refresh(), waitS * 1000);
    };
    document.addEventListener("visibilitychange", () => document.hidden || refresh(), {
      signal: this.signal,
    });
    this.#refreshes.push(refresh);
    queueMicrotask(refresh);
    return refresh;
  }

  /**
   * A card that keeps itself up to date, with loading, empty, stale and error states.
   *
   * `show(data)` returns what to display, or a string that says why there is nothing. `width` is
   * "third", "half" or "two-thirds"; `bare` leaves the card out. The element has `refresh()`.
   */
  panel({ title, hint, controls, width = "", bare = false, everyS = 5, load, show }) {
    const body = h(".stack", h(".state.loading", { role: "img", "aria-label": "Loading" }));
    const stale = h("p.stale", { hidden: true });
    const heading =
      title && h(".heading", h("", h("h2", title), hint && h("p.muted.small", hint)), h(".row", controls));
    const attributes = { "aria-label": title, "aria-busy": "true" };
    const element = h(`section.${bare ? "" : "card"}.${width}`, attributes, heading, stale, body);
    let shownAtS = null;

    const onData = (data) => {
      const content = show(data);
      fill(body, typeof content === "string" ? h(".state", h("p", content)) : content);
      element.removeAttribute("aria-busy");
      stale.hidden = true;
      shownAtS = service.now_s;
    };
    const onError = (error) => {
      element.removeAttribute("aria-busy");
      if (shownAtS === null) {
        const retry = h("button", { onclick: element.refresh }, "Try again");
        fill(body, h(".state", h("p.error", `${sentence(error.message)}.`), retry));
      } else {
        stale.textContent = `Not updated since ${zonedClock(shownAtS, service.zone)}: ${error.message}.`;
        stale.hidden = false;
      }
    };
    element.refresh = this.poll({ load, everyS, onData, onError });
    return element;
  }
}
