// Makes Plotly's traces for one y axis of a chart.

import { runs } from "./series.js";
import { envelope, extremeRows } from "./thinning.js";

/** Huge and tiny values are drawn in a unit that keeps them within what Plotly can handle. */
export class Panel {
  constructor(view, axis, domain, [low, high]) {
    const size = Math.max(Math.abs(low), Math.abs(high));
    const exponent = size >= 1e9 || size < 1e-3 ? Math.max(Math.floor(Math.log10(size)), -307) : 0;
    this.view = view;
    this.domain = domain;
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
  line(name, column, line, breaks = false) {
    const { series, from, to, stride, at } = this.view;
    const missing = (row) =>
      series.value[row] === null && (series.phase[row] ?? "monitoring") === "monitoring";
    const rows = extremeRows(column, from, to, stride).filter(
      (row) => breaks || column[row] !== null || !missing(row),
    );
    const y = rows.map((row) => this.y(column[row]));
    return { ...this.base, name, mode: "lines", line, x: rows.map(at), y };
  }

  dots(name, rows, column, marker) {
    const { at, colors, from, to } = this.view;
    const inside = rows.filter((row) => row >= from && row < to);
    const line = marker.symbol?.endsWith("-thin")
      ? { color: marker.color, width: 1.6 }
      : { color: colors.surface, width: marker.size > 4 ? 1.5 : 0 };
    const [x, y] = [inside.map(at), inside.map((row) => this.y(column[row]))];
    return {
      ...this.base,
      name,
      mode: "markers",
      marker: { ...marker, line },
      cliponaxis: false,
      x,
      y,
    };
  }

  band(name, low, high, color) {
    const { from, to, stride, series } = this.view;
    const goesOn = (row) => series.value[row] === null && series.phase[row] === "monitoring";
    const stretches = runs(from, to, (row) => Number.isFinite(low[row]) || goesOn(row));
    const outlines = stretches.map(([start, stop]) =>
      envelope(low, start, stop, stride, Math.min)
        .concat(envelope(high, start, stop, stride, Math.max).reverse())
        .map(([row, value]) => [row, this.y(value)]),
    );
    return this.paths(name, outlines, filled(color));
  }

  shade(name, spans, color) {
    const [bottom, top] = this.range;
    const box = ([left, right]) => [
      [left, bottom],
      [left, top],
      [right, top],
      [right, bottom],
    ];
    return this.paths(name, spans.map(box), filled(color));
  }

  rules(name, rows, line) {
    return this.paths(
      name,
      rows.map((row) => this.range.map((y) => [row, y])),
      { line },
    );
  }

  /** Many shapes as one trace, which is far quicker than as Plotly's own shapes. */
  paths(name, shapes, style) {
    const points = shapes.flatMap((shape) => [...shape, null]);
    const x = points.map((point) => point && this.view.at(point[0]));
    return {
      ...this.base,
      name,
      mode: "lines",
      ...style,
      x,
      y: points.map((point) => point && point[1]),
    };
  }
}

function filled(color) {
  return { fill: "toself", fillcolor: color, line: { width: 0 } };
}
