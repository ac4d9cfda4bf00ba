// Places the few words inside a chart, where there is room for them.

// In pixels.
const TITLE_ROOM = 120;
const CHANGE_ROOM = 90;
const ALARM_ROOM = 60;
const PHASE_ROOM = 80;

export function labels(view, upper, lower) {
  const { series, range, width, colors, at, toAxis } = view;
  const pixel = (row) => ((series.x[row] - range[0]) / (range[1] - range[0])) * width;
  const title = (text, panel) =>
    label(text + panel.unitLabel, colors.muted, {
      xref: "paper",
      x: 0,
      xanchor: "left",
      y: panel.domain[1],
    });
  const drawn = series.total ? `Rate per ${series.time.at(-1) === null ? "step" : "second"}` : null;
  const found = [title(drawn ?? "Observations", upper), title("Evidence of a change", lower)];

  // Only the latest change in sight is named.
  const [began, raised] = [view.began, view.raised].map((rows) =>
    rows.findLast((row) => pixel(row) <= width),
  );
  const clear = upper.unitLabel ? 2 * TITLE_ROOM : TITLE_ROOM;
  const beside = (row, xanchor) => ({
    x: at(row),
    xanchor,
    y: 1,
    xshift: Math.min(width - ALARM_ROOM - pixel(row), 0),
  });
  if (pixel(began) > clear + CHANGE_ROOM)
    found.push(label("Change began", colors.warn, beside(began, "right")));
  if (pixel(raised) > clear && !(began > raised))
    found.push(label("Alarm", colors.alarm, beside(raised, "left")));

  for (const [text, spans] of [
    ["Learning", view.learning],
    ["Stopped", view.stopped],
  ]) {
    for (const [start, stop] of spans) {
      if (pixel(stop) - pixel(start) < PHASE_ROOM) continue;
      const x = toAxis((series.x[start] + series.x[stop]) / 2);
      found.push(label(text, colors.muted, { x, y: lower.domain[1] / 2, yanchor: "middle" }));
    }
  }
  return found;
}

function label(text, color, place) {
  const above = { yref: "paper", yanchor: "bottom", yshift: 2 };
  return { text, font: { color, size: 12 }, showarrow: false, ...above, ...place };
}
