// The columns that a chart draws, made from a monitor's steps or from an analysis.

const FIELDS = ["index", "phase", "time", "value", "expected", "statistic", "threshold", "outlier"];

/** Steps as one array for each field, which is how a report stores them. */
export function traceOf(steps) {
  return Object.fromEntries(FIELDS.map((field) => [field, steps.map((step) => step[field])]));
}

export function monitoredSeries(trace, alarms, names = []) {
  const time = trace.time.map((text) => (text === null ? null : Date.parse(text)));
  // Observations that share a time would hide each other on a time axis.
  const timed = time.length > 1 && time.every((t, row) => t !== null && !(t <= time[row - 1]));
  const first = trace.value.find((value) => value !== null);
  const components = Array.isArray(first) ? first : [first];
  return {
    ...trace,
    time,
    timed,
    x: timed ? time : trace.index,
    changes: alarms,
    names: components.map((_, k) => names[k] ?? `Component ${k}`),
    live: true,
  };
}

export function analysedSeries(values, times, analysis, names) {
  const expected = values.map(() => null);
  for (const { start, end, mean } of analysis.segments) expected.fill(mean, start, end);
  const trace = {
    index: values.map((_, row) => row),
    phase: [],
    time: times ?? values.map(() => null),
    value: values,
    expected,
    statistic: analysis.path,
    threshold: values.map(() => analysis.critical_value ?? null),
    outlier: [],
  };
  return { ...monitoredSeries(trace, analysis.changes, names), live: false };
}

export function component(column, k) {
  return column.map((value) => (Array.isArray(value) ? value[k] : value));
}

/** The first row of an ascending column that is at least `value`; its length if none is. */
export function firstAtLeast(column, value) {
  let [low, high] = [0, column.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (column[middle] < value) low = middle + 1;
    else high = middle;
  }
  return low;
}

/** The row of the observation with this index, or of the nearest that the series holds. */
export function rowOf(series, index) {
  return Math.min(firstAtLeast(series.index, index), series.index.length - 1);
}

/** Each [start, stop) of consecutive rows, between `from` and `to`, that pass a test. */
export function runs(from, to, passes) {
  const found = [];
  for (let row = from; row < to; row++) {
    if (!passes(row)) continue;
    if (found.at(-1)?.[1] === row) found.at(-1)[1] += 1;
    else found.push([row, row + 1]);
  }
  return found;
}
