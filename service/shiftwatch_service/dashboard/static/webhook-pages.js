// The list of webhooks with their delivery state, and one webhook's log.

import { get, path, send } from "./api.js";
import { facts } from "./changes.js";
import { h, show } from "./dom.js";
import { badge, curlExample, emptyState, pageHead, pagerButton, relativeTime, streamLink, table, toast } from "./parts.js";
import { poll } from "./polling.js";
import { capital, counted, moment, sentence, whole } from "./words.js";

const PAGE_SIZE = 50;
const NAMED_STREAMS = 3;
const DELIVERY_STATES = {
  pending: ["info", "Waiting"],
  delivered: ["good", "Delivered"],
  failed: ["alarm", "Given up"],
  dropped: ["alarm", "Dropped"],
};
const EVENTS = { "alarm.raised": "Alarm", "alarm.refined": "Refined alarm", "webhook.test": "Test" };

export function webhooksPage({ signal }) {
  const content = h("div");
  poll(signal, content, async (turn) => {
    const { items } = await get("webhooks", {}, turn);
    const headings = ["Receiver", "State", "Queue", "Last delivered"];
    show(content, h("div.card", items.length ? table("webhooks", headings, items.map(webhookRow)) : noWebhooks()));
  });
  return [pageHead("Webhooks", "Where alarms are sent, and whether they arrive"), content];
}

export function webhookPage({ signal, id }) {
  const [head, content] = [h("header.page-head"), h("div.stack")];
  const crumbs = () => h("p.crumbs", h("a", { href: "#/webhooks" }, "Webhooks"), " /");
  let cursors = [];
  // The log and the actions need the role admin, so a refusal of the one foretells the others.
  let allowed = true;

  const refresh = poll(signal, content, async (turn) => {
    try {
      const asked = { after: cursors.at(-1) ?? null, limit: PAGE_SIZE };
      const log = allowed && (await get(path`webhooks/${id}/deliveries`, asked, turn));
      const { items } = await get("webhooks", {}, turn);
      draw(items.find((webhook) => webhook.id === id), log);
    } catch (error) {
      if (error.status === 404 || error.status === 422) return draw(undefined);
      if (error.status !== 403 || !allowed) throw error;
      allowed = false;
      refresh();
    }
  });

  function action(selector, text, route, outcome) {
    const onclick = async () => {
      toast(await send("POST", route).then(() => outcome, (error) => error.message));
      refresh();
    };
    return h(selector, { onclick, "data-key": text }, text);
  }

  function draw(webhook, log) {
    if (!webhook) {
      show(head, h("div", crumbs()));
      return show(content, h("div.card", emptyState("There is no such webhook", "It may have been deleted.")));
    }
    const active = webhook.state === "active";
    const stalled = !active || held(webhook);
    show(
      head,
      h("div", crumbs(), h("div.row", h("h1", webhook.url), state(webhook))),
      allowed && h(
        "div.row",
        stalled && action("button.primary", "Enable", path`webhooks/${id}/enable`, "It is enabled, and its queue is being sent."),
        active && action("button", "Send a test", path`webhooks/${id}/test`, "A test is on its way."),
      ),
    );
    const trouble = troubleOf(webhook);
    show(
      content,
      trouble && h("div.callout.alarm", { "data-key": "trouble" }, h("p", trouble)),
      h("div.card.summary", facts([
        ["Format", capital(webhook.format)],
        ["Streams", audience(webhook)],
        ["Queue", queue(webhook)],
        ["Last delivered", lastDelivered(webhook)],
      ])),
      h("section.card", h("h2", "Deliveries"), log ? deliveries(log, active) : h("p.card-note", "Seeing deliveries, testing and enabling need an API key with the role admin.")),
    );
  }

  function deliveries({ items, next }, active) {
    if (!items.length && !cursors.length) return h("p.card-note", "Nothing has been sent to it yet.");
    const again = (delivery) =>
      active && action("button.quiet", "Send again", path`webhooks/${id}/deliveries/${delivery.id}/redeliver`, "It is queued again.");
    const trail = cursors;
    const turnTo = (wanted) => () => {
      cursors = wanted;
      refresh();
    };
    return [
      table("deliveries", ["Event", "State", "Attempts", "Action"], items.map((item) => [...deliveryRow(item), again(item)])),
      (next !== null || trail.length > 0) && h(
        "footer.pager",
        pagerButton("Newer", trail.length > 0, turnTo(trail.slice(0, -1))),
        pagerButton("Older", next !== null, turnTo([...trail, next])),
      ),
    ];
  }

  return [head, content];
}

function held(webhook) {
  return webhook.held_until !== null && new Date(webhook.held_until) > Date.now();
}

function state(webhook) {
  if (webhook.state === "disabled") return badge("alarm", "Disabled");
  if (held(webhook)) return badge("warn", "Paused");
  if (webhook.failing_since) return badge("alarm", "Failing");
  return webhook.last_success_at ? badge("good", "Delivering") : badge("plain", "Not used yet");
}

function troubleOf(webhook) {
  if (webhook.state === "disabled") return "The receiver answered 410 Gone, so nothing is sent until it is enabled.";
  if (held(webhook)) return `The receiver asked for a pause until ${moment(webhook.held_until)}.`;
  return webhook.failing_since && ["It began to fail ", relativeTime(webhook.failing_since), ". ", sentence(webhook.last_error ?? "no cause is known")];
}

function audience({ streams }) {
  if (!streams) return "All streams";
  return streams.length > NAMED_STREAMS ? counted(streams.length, "stream") : streams.join(", ");
}

function queue({ pending, dropped }) {
  return [pending ? `${whole(pending)} waiting` : "Empty", dropped > 0 && h("small", `${whole(dropped)} dropped from a full queue`)];
}

function lastDelivered(webhook) {
  return webhook.last_success_at ? relativeTime(webhook.last_success_at) : "Never";
}

function webhookRow(webhook) {
  const link = h("a.stream-link", { href: path`#/webhooks/${webhook.id}` }, webhook.url);
  return [
    webhook.id,
    [link, h("small", `${capital(webhook.format)} format · ${audience(webhook)}`)],
    [state(webhook), h("small", [troubleOf(webhook)])],
    queue(webhook),
    lastDelivered(webhook),
  ];
}

function deliveryRow({ id, event, state, queued_at, next_attempt_at, attempts, last_error, recent_attempts }) {
  const tried = recent_attempts.map((attempt) => h("small", `${moment(attempt.time)}: ${attempt.error ?? `HTTP ${attempt.status}`}`));
  return [
    id,
    [EVENTS[event.type] ?? event.type, event.type !== "webhook.test" && [" in ", streamLink(event.data.stream)], h("small", "Queued ", relativeTime(queued_at))],
    [badge(...DELIVERY_STATES[state]), last_error && h("small", sentence(last_error)), next_attempt_at && h("small", "Next try ", relativeTime(next_attempt_at))],
    attempts ? h("details", h("summary", counted(attempts, "attempt")), tried) : h("span.hint", "None yet"),
  ];
}

function noWebhooks() {
  return emptyState(
    "No webhooks yet",
    "A webhook sends each alarm to Slack, to Alertmanager or to your own server. Register one through the API:",
    curlExample("webhooks", '{"url": "https://example.com/hook"}'),
  );
}
