// The words around a chart: its legend, and the values under the cursor.

import { h } from "./dom.js";
import { moment, number, whole } from "./words.js";

const BAND = "95% of the values in each monitored stretch fell in this band. It raises no alarms.";

function terms(series) {
  return series.live
    ? { expected: "Expected", threshold: "Alarm threshold" }
    : { expected: "Segment mean", threshold: "Critical value" };
}

/** Only what the chart has is listed. */
export function legend(series, shown) {
  const has = (column) => column?.some((value) => value !== null);
  const { expected, threshold } = terms(series);
  const changed = series.changes.length > 0;
  const entries = [
    ["observed", "Observed", true],
    ["expected", expected, has(shown.expected)],
    ["band", "Usual range (95% of values)", has(shown.low), BAND],
    ["outlier", "Wild value (may be off the scale)", series.outlier.includes(true)],
    ["statistic", "Evidence (test statistic)", has(series.statistic)],
    ["threshold", threshold, has(series.threshold)],
    ["change", "Change began (95% interval)", changed],
    ["raised", "Alarm", changed && series.live],
  ];
  return entries
    .filter(([, , drawn]) => drawn)
    .map(([kind, text, , title]) => h("li", { title }, h(`i.swatch.${kind}`), text));
}

export function readout(series, shown, row) {
  const { expected, threshold } = terms(series);
  const line = (name, value, text = number(value)) =>
    Number.isFinite(value) && h("div", h("span", name), h("b", text));
  const [value, time, index] = [shown.values[row], series.time[row], series.index[row]];
  const remarks = [
    `Observation ${whole(index)}`,
    series.phase[row] !== "monitoring" && series.phase[row],
    value === null && "missing",
    series.outlier[row] && "wild value",
    series.changes.some((change) => change.change_index === index) && "change began",
    series.changes.some((change) => change.index === index) && "alarm",
  ];
  return [
    time !== null && h("strong", moment(time)),
    h("p", remarks.filter(Boolean).join(" · ")),
    line("Observed", value, number(value, 10)),
    line(expected, shown.expected[row]),
    line(
      "Usual range",
      shown.low?.[row],
      `${number(shown.low?.[row])} to ${number(shown.high?.[row])}`,
    ),
    line("Evidence", series.statistic[row]),
    line(threshold, series.threshold[row]),
  ];
}
