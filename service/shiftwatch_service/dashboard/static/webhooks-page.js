// The list of webhooks, with their delivery state.

import { get, path } from "./api.js";
import { h, show } from "./dom.js";
import { curlExample, emptyState, pageHead, table } from "./parts.js";
import { poll } from "./polling.js";
import { audience, lastDelivered, queue, stateBadge, troubleOf } from "./webhook-state.js";
import { capital } from "./words.js";

export function webhooksPage({ signal }) {
  const content = h("div");
  poll(signal, content, async (turn) => {
    const { items } = await get("webhooks", {}, turn);
    const headings = ["Receiver", "State", "Queue", "Last delivered"];
    show(
      content,
      h(
        "div.card",
        items.length ? table("webhooks", headings, items.map(webhookRow)) : noWebhooks(),
      ),
    );
  });
  return [pageHead("Webhooks", "Where alarms are sent, and whether they arrive"), content];
}

function webhookRow(webhook) {
  const link = h("a.stream-link", { href: path`#/webhooks/${webhook.id}` }, webhook.url);
  return [
    webhook.id,
    [link, h("small", `${capital(webhook.format)} format · ${audience(webhook)}`)],
    [stateBadge(webhook), h("small", [troubleOf(webhook)])],
    queue(webhook),
    lastDelivered(webhook),
  ];
}

function noWebhooks() {
  return emptyState(
    "No webhooks yet",
    "A webhook sends each alarm to Slack, to Alertmanager or to your own server. Register one through the API:",
    curlExample("webhooks", '{"url": "https://example.com/hook"}'),
  );
}
