// The overview: one page of streams at a time, searched and paged by the server.

import { get } from "./api.js";
import { headline } from "./changes.js";
import { h, show } from "./dom.js";
import * as parts from "./parts.js";
import { poll } from "./polling.js";
import { isRecovery } from "./series.js";
import { askToCreate } from "./stream-dialogs.js";
import { counted, whole } from "./words.js";

const PAGE_SIZE = 50;
const TYPING_PAUSE = 150; // ms
const HEADINGS = [
  "Stream",
  "State",
  "Recent values",
  "Nearness to an alarm",
  "Last alarm",
  "Last data",
];

export function overviewPage({ signal, query }) {
  const [total, latest, content] = [h("span", "\u00a0"), h("div"), h("div")];
  const search = h("input.search", {
    type: "search",
    maxlength: 200,
    "aria-label": "Search streams",
    placeholder: "Search streams",
    "aria-keyshortcuts": "/",
    value: query.get("search"),
  });
  let cursors = []; // of each page after the first, up to the one that is shown
  let typing;

  const refresh = poll(signal, content, async (turn) => {
    const asked = { search: search.value.trim(), after: cursors.at(-1) ?? null, limit: PAGE_SIZE };
    const [page, alarms] = await Promise.all([
      get("overview", asked, turn),
      get("alarms", { latest: true, limit: 1 }, turn),
    ]);
    if (!page.items.length && cursors.length) return turnTo([]);
    show(total, counted(page.total, "stream"));
    show(latest, alarms.items.map(latestAlarm));
    show(content, h("div.card", page.items.length ? listing(page, asked) : nothing(page, asked)));
  });

  function turnTo(wanted) {
    cursors = wanted;
    refresh();
    window.scrollTo(0, 0);
  }

  function listing(page, asked) {
    const [trail, skipped] = [cursors, cursors.length * PAGE_SIZE];
    const among = asked.search ? "of those that match" : `of ${whole(page.total)}`;
    return [
      parts.table("streams", HEADINGS, page.items.map(row)),
      (page.next !== null || skipped > 0) &&
        h(
          "footer.pager",
          h("span.hint", `${whole(skipped + 1)} to ${whole(skipped + page.items.length)} ${among}`),
          parts.pagerButton("Previous", skipped > 0, () => turnTo(trail.slice(0, -1))),
          parts.pagerButton("Next", page.next !== null, () => turnTo([...trail, page.next])),
        ),
    ];
  }

  search.oninput = () => {
    clearTimeout(typing);
    typing = setTimeout(() => {
      if (signal.aborted) return;
      const kept = search.value && `?${new URLSearchParams({ search: search.value })}`;
      history.replaceState(null, "", `#/${kept}`);
      turnTo([]);
    }, TYPING_PAUSE);
  };
  const focusSearch = (event) => {
    if (event.key !== "/" || event.target.closest("input, textarea, dialog")) return;
    event.preventDefault();
    search.focus();
  };
  document.addEventListener("keydown", focusSearch, { signal });

  const create = h("button.primary", { onclick: askToCreate }, "New stream");
  return [parts.pageHead("Streams", total, search, create), h("div.stack", latest, content)];
}

function row(stream) {
  const alarm = stream.last_alarm;
  return [
    stream.id,
    [parts.streamLink(stream.id), h("small", counted(stream.count, "observation"))],
    parts.phaseBadge(stream),
    parts.sparkline(stream.recent),
    parts.gauge(stream),
    alarm
      ? h("div", { title: alarm.summary }, headline(alarm), h("small", parts.raisedWhen(alarm)))
      : h("span.hint", "No alarms"),
    [
      parts.silenceBadge(stream),
      h(
        "small",
        stream.count ? parts.relativeTime(stream.last_time ?? stream.updated_at) : "No data yet",
      ),
    ],
  ];
}

function latestAlarm(alarm) {
  return h(
    "div.card.latest",
    isRecovery(alarm) ? parts.badge("good", "Back to normal") : parts.badge("alarm", "Latest alarm"),
    h("p", parts.streamLink(alarm.stream), " ", alarm.summary),
    h("span.hint", parts.raisedWhen(alarm)),
  );
}

function nothing(page, { search }) {
  if (page.total) return parts.emptyState("No stream matches", `No name contains “${search}”.`);
  return parts.emptyState(
    "No streams yet",
    "A stream is one series of numbers, such as errors per minute. Send it values: it learns what is normal, and alarms when that changes.",
    h(
      "div.row",
      h("button.primary", { onclick: askToCreate }, "Create the first stream"),
      h("a.button", { href: "#/replay" }, "Try a file"),
    ),
  );
}
