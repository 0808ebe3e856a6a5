// Keeps a page's data fresh, and knows when it is not.
import { instant } from "./format.js";

const GRACE_MS = 8_000; // how late a refresh may be before the page is called stale

const feeds = new Set();
let heard = { time: instant(document.body.dataset.now), at: performance.now() };

/** The server's time. The browser's own clock may be wrong. */
export const now = () => heard.time + performance.now() - heard.at;

export function setClock(time) {
  heard = { time: instant(time), at: performance.now() };
}

/** Loads again and again, one call at a time, and hands each answer to `show`. Returns a way to load now. */
export function poll(load, show, everyMs = 2_000) {
  const feed = { everyMs, goodAt: Date.now(), goodTime: now(), error: null };
  let timer;
  let latest = 0;
  async function refresh() {
    clearTimeout(timer);
    const turn = ++latest;
    try {
      const data = await load();
      if (turn !== latest) return; // a newer question has been asked since
      show(data);
      Object.assign(feed, { goodAt: Date.now(), goodTime: now(), error: null });
    } catch (error) {
      if (turn !== latest) return;
      feed.error = error;
      if (error.status === undefined) reportError(error);
    }
    timer = setTimeout(refresh, everyMs);
  }
  // For a question that is still being typed. Any answer on its way is dropped.
  refresh.after = (delayMs) => {
    clearTimeout(timer);
    latest++;
    timer = setTimeout(refresh, delayMs);
  };
  feeds.add(feed);
  document.addEventListener("visibilitychange", () => document.hidden || refresh());
  refresh();
  return refresh;
}

/** The feed that has been failing or silent for longest, if any. */
export function stalest() {
  const stale = [...feeds].filter((feed) => feed.error || Date.now() - feed.goodAt > feed.everyMs + GRACE_MS);
  return stale.sort((a, b) => a.goodAt - b.goodAt)[0];
}
