// Describes the two panels of a chart to Plotly.
// Plotly reads markup in any string, so it is given numbers and our own words, never a user's.

import { labels } from "./labels.js";
import { Panel } from "./panel.js";
import { firstAtLeast, isRecovery, recoveryRows, rowOf, runs } from "./series.js";
import { extent, extremeRows } from "./thinning.js";

const UPPER = [0.38, 1];
const LOWER = [0, 0.28];
const HEADROOM = 3; // thresholds; a statistic far above it would flatten all that came before

/** `shown` has the columns of one component, and `range` the ends of the x axis. */
export function figure(series, shown, range, width, colors) {
  const view = viewOf(series, range, width, colors);
  const upper = new Panel(view, "y", UPPER, valueRange(view, shown));
  const lower = new Panel(view, "y2", LOWER, statisticRange(view));
  // The more observations share a pixel, the finer their line, so that the rest shows through.
  const fineness = view.stride > 1 ? 0.5 : view.to - view.from > width / 2 ? 1 : 1.4;
  const data = [
    ...[upper, lower].flatMap((panel) => backdrop(view, panel)),
    upper.band("band", shown.low, shown.high, colors.band),
    upper.line("observed", shown.values, { color: colors.observed, width: fineness }, true),
    upper.dots("lonely", lonelyRows(view, shown.values), shown.values, {
      color: colors.observed,
      size: 4,
    }),
    upper.line("expected", shown.expected, {
      color: colors.accent,
      width: series.live ? 1.6 : 2.2,
    }),
    upper.dots("wild", outlierRows(view), shown.values, {
      color: colors.warn,
      size: 8,
      symbol: "x-thin",
    }),
    lower.line("threshold", series.threshold, { color: colors.alarm, width: 1.3, dash: "5px,4px" }),
    lower.line("statistic", series.statistic, { color: colors.statistic, width: 1.6 }),
    ...marks(view, upper, shown.values),
    ...marks(view, lower, series.statistic),
  ];
  return { data, layout: layout(view, upper, lower) };
}

/** The rows that are in sight, and where the phases and the changes lie. */
function viewOf(series, range, width, colors) {
  const from = Math.max(firstAtLeast(series.x, range[0]) - 1, 0);
  const to = Math.min(firstAtLeast(series.x, range[1]) + 1, series.x.length);
  const toAxis = series.timed ? (x) => new Date(x).toISOString().slice(0, -1) : (x) => x;
  const held = (index) => index >= series.index[0];
  const rows = (indexes) => indexes.map((index) => rowOf(series, index));
  const changes = series.changes.filter((change) => !isRecovery(change));
  const critical = changes.filter((change) => change.severity === "critical");
  const spans = (phase) =>
    runs(from, to, (row) => series.phase[row] === phase).map(([start, stop]) => [
      start,
      Math.min(stop, to - 1),
    ]);
  return {
    series,
    range,
    width,
    colors,
    from,
    to,
    toAxis,
    at: (row) => toAxis(series.x[row]),
    stride: to - from > 2 * width ? Math.ceil((to - from) / width) : 1,
    learning: spans("learning"),
    stopped: spans("stopped"),
    began: rows(changes.map((change) => change.change_index).filter(held)),
    raised: rows(changes.map((change) => change.index).filter(held)),
    critical: rows(critical.map((change) => change.index).filter(held)),
    recovered: recoveryRows(series),
    intervals: changes
      .map((change) => change.change_interval)
      .filter((ends) => held(ends[1]))
      .map(rows),
  };
}

function valueRange({ series, from, to }, { values, expected, low, high }) {
  const range = extent([values, expected, low, high], from, to, (row) => series.outlier[row]);
  return range?.some(Boolean) ? range : [0, 1];
}

function statisticRange({ series, from, to }) {
  const threshold = extent([series.threshold], from, to)?.[1] ?? 0;
  const [low, high] = extent([series.statistic], from, to) ?? [0, 0];
  const top = series.live && threshold ? Math.min(high, HEADROOM * threshold) : high;
  return [Math.min(low, 0), Math.max(top, 1.1 * threshold) || 1];
}

/** A value between two missing ones has no line to show it; nor has one of very few. */
function lonelyRows({ from, to, stride, width }, values) {
  const rows = extremeRows(values, from, to, stride);
  const has = (k) => (values[rows[k]] ?? null) !== null;
  return rows.filter((_, k) => has(k) && (to - from < width / 12 || !(has(k - 1) || has(k + 1))));
}

function outlierRows({ series, from, to, stride }) {
  const flags = series.outlier.map((outlier) => outlier || null);
  return flags.length ? extremeRows(flags, from, to, stride).filter((row) => flags[row]) : [];
}

function backdrop({ learning, stopped, intervals, colors }, panel) {
  return [
    panel.shade("idle", [...learning, ...stopped], colors.idle),
    panel.shade("intervals", intervals, colors.interval),
  ];
}

function marks({ began, raised, critical, recovered, colors }, panel, column) {
  const { warn, alarm, good } = colors;
  return [
    panel.rules("changes", began, { color: warn, width: 1.5, dash: "3px,3px" }),
    panel.rules("alarms", raised, { color: alarm, width: 1.5 }),
    panel.dots("raised", raised, column, { color: alarm, size: 9 }),
    panel.dots("critical", critical, column, { color: alarm, size: 13, symbol: "diamond" }),
    panel.dots("recovered", recovered, column, { color: good, size: 9, symbol: "square" }),
  ];
}

function layout(view, upper, lower) {
  const { series, range, width, colors, toAxis } = view;
  const axis = { gridcolor: colors.grid, zeroline: false, automargin: true, ticklabelstandoff: 6 };
  const numbers = { exponentformat: "none", separatethousands: true };
  const y = ({ domain, range }, nticks) => ({
    ...axis,
    ...numbers,
    domain,
    nticks,
    range,
    fixedrange: true,
  });
  const title = series.timed ? "Time (UTC)" : "Observation number";
  return {
    margin: { l: 40, r: 10, t: 24, b: 50 },
    paper_bgcolor: "rgba(0,0,0,0)",
    plot_bgcolor: "rgba(0,0,0,0)",
    font: { family: getComputedStyle(document.body).fontFamily, size: 11, color: colors.muted },
    showlegend: false,
    hovermode: false,
    // On a touch screen, a drag must scroll the page.
    dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",
    xaxis: {
      ...axis,
      ...(series.timed ? { type: "date" } : { type: "linear", ...numbers }),
      ...(!series.timed && range[1] - range[0] < 10 && { dtick: 1 }),
      anchor: "y2",
      range: range.map(toAxis),
      nticks: Math.max(Math.floor(width / 100), 4),
      tickangle: 0,
      showgrid: false,
      showline: true,
      linecolor: colors.border,
      ticks: "outside",
      tickcolor: colors.border,
      title: { text: title, font: { size: 11 }, standoff: 8 },
    },
    yaxis: y(upper, 7),
    yaxis2: { ...y(lower, 4), visible: series.statistic.some(Number.isFinite) },
    annotations: labels(view, upper, lower),
  };
}
