// Says what changed, when, and from what to what: for alarms, and for an analysis's changes.

import { h } from "./dom.js";
import { isRecovery, rowOf } from "./series.js";
import { counted, moment, number, place, span, toldApart, whole } from "./words.js";

const HEADLINES = {
  level: { up: "Level rose", down: "Level fell" },
  spread: { up: "More variable", down: "Less variable" },
  dynamics: { up: "Pattern changed", down: "Pattern changed" },
};
const MOST_LISTED = 200;

export function headline(change) {
  const icon = (tone, sign) => h(`span.arrow.${tone}`, { "aria-hidden": "true" }, sign);
  if (isRecovery(change)) return h("span.headline", icon("good", "✓"), "Back to normal");
  const arrow = change.kind === "level" ? { up: "↑", down: "↓" }[change.direction] : "↕";
  const text = HEADLINES[change.kind][change.direction];
  const severity = change.severity && h(`span.severity.${change.severity}`, change.severity);
  return h("span.headline", icon("alarm", arrow), text, severity);
}

/** Such as "3 alarms and 1 recovery". */
export function tally(alarms) {
  const recoveries = alarms.filter(isRecovery).length;
  const raised = counted(alarms.length - recoveries, "alarm");
  return recoveries ? `${raised} and ${counted(recoveries, "recovery", "recoveries")}` : raised;
}

/** The mean before and after, of the component that moved most. */
export function shift(change) {
  const [before, after] = [change.before.mean, change.after.mean].map((mean) =>
    Array.isArray(mean) ? mean[change.components[0] ?? 0] : mean,
  );
  if (before === null || after === null) return null;
  // An analysis's changes, and alarms that an older release stored, have no `relative_change`.
  const share = change.relative_change ?? (before > 0 && after >= 0 ? after / before - 1 : 0);
  const percent = Math.round(100 * share);
  const [from, to] = toldApart(before, after);
  const ratio =
    percent >= 900 ? `×${number(1 + share, 2)}` : `${percent > 0 ? "+" : ""}${percent}%`;
  return { from, to, ratio: percent ? ratio.replace("-", "−") : null };
}

/** The changes in the order given. `series` and `chart` are those that draw them. */
export function changeList(changes, series, chart) {
  const unlisted = changes.length - MOST_LISTED;
  return [
    h(
      "ol.changes",
      changes.slice(0, MOST_LISTED).map((change) => item(change, series, chart)),
    ),
    unlisted > 0 && h("p.card-note", `The chart has ${whole(unlisted)} more.`),
  ];
}

export function facts(pairs) {
  const given = pairs.filter((pair) => pair && pair[1]);
  return h(
    "dl.facts",
    given.map(([term, ...text]) => h("div", h("dt", term), h("dd", ...text))),
  );
}

function item(change, series, chart) {
  const raised = "index" in change;
  const drawn = series && (change.index ?? change.change_index) >= series.index[0];
  const means = shift(change);
  const several = series?.names.length > 1;
  return h(
    "li",
    { "data-key": change.id ?? change.index ?? change.change_index },
    h(
      "header",
      h("h3", headline(change)),
      drawn
        ? h("button.quiet", { onclick: () => chart.reveal(change) }, "Show on chart")
        : h("span.hint", "Older than the chart"),
    ),
    h("p", change.summary),
    facts([
      ["Average before", means ? means.from : number(change.before.mean)],
      [
        "Average after",
        means ? means.to : "Too early to say",
        means?.ratio && h("small", means.ratio),
      ],
      [
        isRecovery(change) ? "Returned" : "Began",
        place(change.change_index, change.change_time),
        h("small", interval(change, series)),
      ],
      raised && [
        isRecovery(change) ? "Reported" : "Alarm raised",
        place(change.index, change.time),
        h("small", delay(change)),
      ],
      isRecovery(change) && ["Ends the alarm at", place(change.recovers, endedAt(change, series))],
      several && ["Moved most", change.components.map((k) => series.names[k]).join(", ")],
    ]),
  );
}

function endedAt({ recovers }, series) {
  return series?.changes.find((change) => change.index === recovers)?.time ?? null;
}

function interval({ change_interval: ends }, series) {
  if (ends[0] === ends[1]) return "95% sure of that very observation";
  const held = series && ends[0] >= series.index[0];
  const times = ends.map((index) => (held ? series.time[rowOf(series, index)] : null));
  if (times.includes(null)) return `95% sure: ${whole(ends[0])} to ${whole(ends[1])}`;
  const [first, last] = times.map((time) => moment(time).replace(" UTC", ""));
  const oneDay = first.slice(0, 10) === last.slice(0, 10);
  return `95% sure: ${oneDay ? first.slice(11) : first} to ${oneDay ? last.slice(11) : last}`;
}

function delay({ index, time, change_index: began, change_time: beganAt }) {
  if (index <= began) return "at once";
  const later = time && beganAt && new Date(time) - new Date(beganAt);
  return `${later >= 1000 ? span(later) : counted(index - began, "observation")} later`;
}
