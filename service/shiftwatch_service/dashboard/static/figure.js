// Describes the two panels of a chart to Plotly.
// Plotly reads markup in any string, so it is given numbers and our own words, never a user's.

import { firstAtLeast, rowOf, runs } from "./series.js";
import { envelope, extent, extremeRows } from "./thinning.js";

const UPPER = [0.38, 1];
const LOWER = [0, 0.28];
const HEADROOM = 3; // thresholds; a statistic far above it would flatten all that came before

/** `shown` has the columns of one component, and `range` the ends of the x axis. */
export function figure(series, shown, range, width, colors) {
  const from = Math.max(firstAtLeast(series.x, range[0]) - 1, 0);
  const to = Math.min(firstAtLeast(series.x, range[1]) + 1, series.x.length);
  const stride = to - from > 2 * width ? Math.ceil((to - from) / width) : 1;
  const toAxis = series.timed ? (x) => new Date(x).toISOString().slice(0, -1) : (x) => x;
  const view = { series, from, to, stride, range, width, colors, toAxis };
  view.at = (row) => toAxis(series.x[row]);
  view.changes = series.changes.filter(
    (change) => (change.index ?? change.change_interval[1]) >= series.index[0],
  );

  const upper = new Panel(view, "y", valueRange(view, shown));
  const lower = new Panel(view, "y2", statisticRange(view));
  const data = [
    ...[upper, lower].flatMap((panel) => backdrop(view, panel)),
    ...(shown.low ? [upper.band(shown.low, shown.high, colors.band)] : []),
    upper.line(shown.values, { color: colors.observed, width: to - from > width / 2 ? 1 : 1.4 }, true),
    upper.dots(lonelyRows(view, shown.values), shown.values, { color: colors.observed, size: 4 }),
    upper.line(shown.expected, { color: colors.accent, width: series.live ? 1.6 : 2.2 }),
    upper.dots(outlierRows(view), shown.values, { color: colors.warn, size: 8, symbol: "x-thin" }),
    lower.line(series.threshold, { color: colors.alarm, width: 1.3, dash: "5px,4px" }),
    lower.line(series.statistic, { color: colors.statistic, width: 1.6 }),
    ...marks(view, upper, shown.values),
    ...marks(view, lower, series.statistic),
  ];
  return { data, layout: layout(view, upper, lower) };
}

/** Makes the traces of one y axis, in a unit that keeps huge and tiny values drawable. */
class Panel {
  constructor(view, axis, [low, high]) {
    const size = Math.max(Math.abs(low), Math.abs(high));
    const exponent = size >= 1e9 || size < 1e-3 ? Math.max(Math.floor(Math.log10(size)), -307) : 0;
    this.view = view;
    this.base = { type: "scatter", yaxis: axis, hoverinfo: "skip" };
    this.unit = 10 ** exponent;
    this.unitLabel = exponent ? `, in units of 1e${exponent}` : "";
    const [bottom, top] = [low / this.unit, high / this.unit];
    const margin = 0.07 * (top - bottom || Math.abs(top));
    this.range = [bottom - margin * (bottom === 0 ? 0.3 : 1), top + margin];
  }

  /** What lies beyond the panel is drawn at its edge. */
  y(value) {
    if (value === null) return null;
    return Math.min(Math.max(value / this.unit, this.range[0]), this.range[1]);
  }

  /** A missing observation breaks the line of observations, but not those of the monitor. */
  line(column, line, breaks = false) {
    const { series, from, to, stride, at } = this.view;
    const missing = (row) => series.value[row] === null && (series.phase[row] ?? "monitoring") === "monitoring";
    const rows = extremeRows(column, from, to, stride).filter(
      (row) => breaks || column[row] !== null || !missing(row),
    );
    const y = rows.map((row) => this.y(column[row]));
    return { ...this.base, mode: "lines", line, x: rows.map(at), y };
  }

  dots(rows, column, marker) {
    const { at, colors, from, to } = this.view;
    const inside = rows.filter((row) => row >= from && row < to);
    const line = marker.symbol
      ? { color: marker.color, width: 1.6 }
      : { color: colors.surface, width: marker.size > 4 ? 1.5 : 0 };
    const [x, y] = [inside.map(at), inside.map((row) => this.y(column[row]))];
    return { ...this.base, mode: "markers", marker: { ...marker, line }, cliponaxis: false, x, y };
  }

  band(low, high, color) {
    const { from, to, stride, series } = this.view;
    const stretches = runs(from, to, (row) => series.phase[row] === "monitoring");
    const outlines = stretches.map(([start, stop]) =>
      envelope(low, start, stop, stride, Math.min)
        .concat(envelope(high, start, stop, stride, Math.max).reverse())
        .map(([row, value]) => [row, this.y(value)]),
    );
    return this.paths(outlines, filled(color));
  }

  shade(spans, color) {
    const [bottom, top] = this.range;
    const box = ([left, right]) => [[left, bottom], [left, top], [right, top], [right, bottom]];
    return this.paths(spans.map(box), filled(color));
  }

  rules(rows, line) {
    return this.paths(rows.map((row) => this.range.map((y) => [row, y])), { line });
  }

  /** Many shapes as one trace, which is far quicker than as Plotly's own shapes. */
  paths(shapes, style) {
    const points = shapes.flatMap((shape) => [...shape, null]);
    const x = points.map((point) => point && this.view.at(point[0]));
    return { ...this.base, mode: "lines", ...style, x, y: points.map((point) => point && point[1]) };
  }
}

function filled(color) {
  return { fill: "toself", fillcolor: color, line: { width: 0 } };
}

function valueRange({ series, from, to }, { values, expected, low = [], high = [] }) {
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

function phaseSpans({ series, from, to }, phase) {
  const found = runs(from, to, (row) => series.phase[row] === phase);
  return found.map(([start, stop]) => [start, Math.min(stop, to - 1)]);
}

function backdrop(view, panel) {
  const { series, changes, colors } = view;
  const intervals = changes.map((change) => change.change_interval.map((i) => rowOf(series, i)));
  return [
    panel.shade([...phaseSpans(view, "learning"), ...phaseSpans(view, "stopped")], colors.idle),
    { ...panel.shade(intervals, colors.interval), name: "intervals" },
  ];
}

function heldRows({ series, changes }, field) {
  const held = changes.filter((change) => change[field] >= series.index[0]);
  return held.map((change) => rowOf(series, change[field]));
}

function marks(view, panel, column) {
  const { warn, alarm } = view.colors;
  const [began, raised] = [heldRows(view, "change_index"), heldRows(view, "index")];
  return [
    { ...panel.rules(began, { color: warn, width: 1.5, dash: "3px,3px" }), name: "changes" },
    { ...panel.rules(raised, { color: alarm, width: 1.5 }), name: "alarms" },
    panel.dots(raised, column, { color: alarm, size: 9 }),
  ];
}

function labels(view, upper, lower) {
  const { series, range, width, colors, at, toAxis } = view;
  const pixel = (row) => ((series.x[row] - range[0]) / (range[1] - range[0])) * width;
  const label = (text, color, place) => ({
    text, font: { color, size: 12 }, showarrow: false, yref: "paper", yanchor: "bottom", yshift: 2, ...place,
  });
  const title = (text, y) => label(text, colors.muted, { xref: "paper", x: 0, xanchor: "left", y });
  const found = [
    title(`Observations${upper.unitLabel}`, UPPER[1]),
    title(`Evidence of a change${lower.unitLabel}`, LOWER[1]),
  ];
  // Only the latest is named, and only where there is room beside the title and the edge.
  const latest = (field) => heldRows(view, field).findLast((row) => pixel(row) <= width);
  const [began, raised] = [latest("change_index"), latest("index")];
  const clear = upper.unitLabel ? 240 : 120;
  if (pixel(began) > clear + 90) {
    const xshift = series.live ? Math.min(width - 60 - pixel(began), 0) : 0;
    found.push(label("Change began", colors.warn, { x: at(began), xanchor: "right", xshift, y: 1 }));
  }
  if (pixel(raised) > clear && !(began > raised)) {
    const xshift = Math.min(width - 55 - pixel(raised), 0);
    found.push(label("Alarm", colors.alarm, { x: at(raised), xanchor: "left", xshift, y: 1 }));
  }
  for (const [phase, text] of [["learning", "Learning"], ["stopped", "Stopped"]]) {
    for (const [start, stop] of phaseSpans(view, phase)) {
      if (pixel(stop) - pixel(start) < 80) continue;
      const x = toAxis((series.x[start] + series.x[stop]) / 2);
      found.push(label(text, colors.muted, { x, y: LOWER[1] / 2, yanchor: "middle" }));
    }
  }
  return found;
}

function layout(view, upper, lower) {
  const { series, range, width, colors, toAxis } = view;
  const axis = { gridcolor: colors.grid, zeroline: false, automargin: true, ticklabelstandoff: 6 };
  const numbers = { exponentformat: "none", separatethousands: true };
  const y = (panel, domain, nticks) => ({
    ...axis, ...numbers, domain, nticks, range: panel.range, fixedrange: true,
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
    yaxis: y(upper, UPPER, 7),
    yaxis2: { ...y(lower, LOWER, 4), visible: series.statistic.some(Number.isFinite) },
    annotations: labels(view, upper, lower),
  };
}
