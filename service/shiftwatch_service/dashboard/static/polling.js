// Repeats a page's refresh while its tab is visible, and says how the connection is doing.

import { ApiError } from "./api.js";
import { h, show } from "./dom.js";
import { emptyState } from "./parts.js";
import { moment } from "./words.js";

const EVERY = 2000; // ms
const LONGEST_WAIT = 10_000; // ms, after failures

/**
 * Calls `refresh(signal)` until the page's signal aborts; `content` holds a placeholder until
 * the first success. The function returned refreshes at once, in place of a call under way.
 */
export function poll(pageSignal, content, refresh) {
  let timer, turn;
  let [failures, succeededAt] = [0, null];

  async function run() {
    clearTimeout(timer);
    turn?.abort();
    if (pageSignal.aborted || document.hidden) return;
    const { signal } = (turn = new AbortController());
    try {
      await refresh(signal);
      if (signal.aborted) return;
      [failures, succeededAt] = [0, Math.floor(Date.now() / 1000) * 1000];
      tell("good", "Live");
    } catch (error) {
      if (signal.aborted) return;
      if (error.status === 401) return window.dispatchEvent(new Event("unauthorized"));
      if (!(error instanceof ApiError)) reportError(error);
      failures += 1;
      fail(error);
    }
    timer = setTimeout(run, Math.min(EVERY * Math.max(failures, 1), LONGEST_WAIT));
  }

  function fail(error) {
    const state = error.status === 0 ? "Offline" : "Not updating";
    const retry = h("button", { onclick: run }, "Try now");
    if (succeededAt === null) {
      tell("alarm", state);
      const text = `${error.message} The page keeps trying.`;
      return show(
        content,
        h("div.card", { role: "alert" }, emptyState("This page could not be loaded", text, retry)),
      );
    }
    const age = ` What you see is from ${moment(succeededAt)}. The page keeps trying.`;
    tell("alarm", state, h("div.callout.warn", h("p", h("strong", error.message), age), retry));
  }

  show(
    content,
    h(
      "div.card.skeleton",
      { role: "status", "aria-label": "Loading" },
      [1, 2, 3, 4].map(() => h("i")),
    ),
  );
  document.addEventListener("visibilitychange", run, { signal: pageSignal });
  window.addEventListener("online", run, { signal: pageSignal });
  pageSignal.addEventListener("abort", () => {
    run();
    tell(null);
  });
  run();
  return run;
}

function tell(tone, state, trouble) {
  show(document.getElementById("pulse"), tone && h(`span.dot.${tone}`, state));
  show(document.getElementById("trouble"), trouble);
}
