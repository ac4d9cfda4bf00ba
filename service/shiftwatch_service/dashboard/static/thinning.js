// Picks the few rows of a long series that look the same on a screen as all of them would.

/** Of each `stride` rows, the lowest and the highest, so that no spike is lost. */
export function extremeRows(column, from, to, stride) {
  const rows = [];
  for (let start = from; start < to; start += stride) {
    let [low, high] = [start, start];
    for (let row = start + 1; row < Math.min(start + stride, to); row++) {
      if (column[row] === null) continue;
      if (column[low] === null || column[row] < column[low]) low = row;
      if (column[high] === null || column[row] > column[high]) high = row;
    }
    rows.push(Math.min(low, high));
    if (low !== high) rows.push(Math.max(low, high));
  }
  return rows;
}

/** For each `stride` rows, the first of them and the value that `pick` prefers: an envelope. */
export function envelope(column, from, to, stride, pick) {
  const points = [];
  for (let start = from; start < to; start += stride) {
    const values = column.slice(start, Math.min(start + stride, to)).filter((v) => v !== null);
    if (values.length) points.push([start, values.reduce((a, b) => pick(a, b))]);
  }
  return points;
}

/** The least and the greatest value in these rows of the columns; null if they hold none. */
export function extent(columns, from, to, skips = () => false) {
  let [low, high] = [Infinity, -Infinity];
  for (const column of columns) {
    for (let row = from; row < to; row++) {
      if (!Number.isFinite(column[row]) || skips(row)) continue;
      low = Math.min(low, column[row]);
      high = Math.max(high, column[row]);
    }
  }
  return low > high ? null : [low, high];
}
