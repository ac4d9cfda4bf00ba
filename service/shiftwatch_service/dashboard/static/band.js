// The band around the expected value that held 95% of a stream's own forecast errors.

import { rowOf, runs } from "./series.js";

const FEWEST_ERRORS = 20;
const TAIL = 0.025;
// The spread is the expected value to one of these powers: constant, as in counts, or in ratio.
const POWERS = [0, 0.5, 1];
const CLEAR_GAIN = 2; // in log-likelihood, for a power other than the one that is presumed

/** `low` and `high` for each row. Each stretch of monitoring has its own width. */
export function band(series, values, expected) {
  const low = values.map(() => null);
  const high = values.map(() => null);
  const seen = values.filter((value) => value !== null);
  const floor = seen.every((value) => value >= 0) ? 0 : -Infinity;
  const ceiling = seen.every((value) => value === 0 || value === 1) ? 1 : Infinity;
  const counts = floor === 0 && seen.every(Number.isInteger);
  const usable = usableRows(series, values, expected);

  for (const [start, stop] of runs(0, values.length, (row) => series.phase[row] === "monitoring")) {
    const rows = Array.from({ length: stop - start }, (_, k) => start + k);
    const forecast = rows.filter((row) => expected[row] !== null);
    const sample = forecast.filter((row) => usable[row]);
    if (sample.length < FEWEST_ERRORS) continue;
    const errors = sample.map((row) => values[row] - expected[row]);
    const levels = sample.map((row) => expected[row]);
    const positive = forecast.every((row) => expected[row] > 0);
    const power = positive ? likeliestPower(errors, levels, counts ? 0.5 : 0) : 0;
    const sorted = Float64Array.from(errors, (error, k) => error / levels[k] ** power).sort();
    const cut = Math.max(Math.floor(TAIL * (sorted.length + 1)) - 1, 0);
    for (const row of forecast) {
      const spread = expected[row] ** power;
      low[row] = Math.max(expected[row] + Math.min(sorted[cut], 0) * spread, floor);
      high[row] = Math.min(expected[row] + Math.max(sorted.at(-1 - cut), 0) * spread, ceiling);
    }
  }
  return { low, high };
}

/** Wild values, and those between a change and its alarm, say nothing of what is usual. */
function usableRows(series, values, expected) {
  const usable = values.map(
    (v, row) => v !== null && expected[row] !== null && !series.outlier[row],
  );
  for (const alarm of series.changes) {
    if (alarm.index < series.index[0]) continue;
    usable.fill(false, rowOf(series, alarm.change_index), rowOf(series, alarm.index) + 1);
  }
  return usable;
}

/** By the likelihood of Laplace errors, which a few large ones do not sway. */
function likeliestPower(errors, levels, presumed) {
  const logLevels = levels.reduce((sum, level) => sum + Math.log(level), 0);
  const fits = POWERS.map((power) => {
    const size = errors.reduce((sum, error, k) => sum + Math.abs(error) / levels[k] ** power, 0);
    return -errors.length * Math.log(size) - power * logLevels + CLEAR_GAIN * (power === presumed);
  });
  return POWERS[fits.indexOf(Math.max(...fits))] ?? presumed;
}
