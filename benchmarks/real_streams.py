"""The defaults on weeks of real metrics and years of hourly traffic, beside three peers.

The peers' alarms within an hour of each other count as one. Each of shiftwatch's counts, but for
recoveries. The held-out part is not to be looked at while tuning.
"""

import argparse
from collections import Counter
from pathlib import Path

import numpy as np

from benchmarks import real_stream_data as data
from benchmarks.extend_speed import seconds
from benchmarks.harness import print_header, print_row, reference_data
from benchmarks.real_stream_peers import PEERS
from benchmarks.real_stream_scores import (
    PROMISED,
    Alarms,
    incidents,
    one_per_spell,
    score_calendar,
    score_faults,
    score_labels,
)
from shiftwatch import Monitor
from shiftwatch.warmup import warm_up

PARTS = {"development": {False}, "held-out": {True}, "all": {False, True}}
DETECTORS = ("shiftwatch", *PEERS)
CUTS = 16  # snapshots of each stream


def alarms_of(detector, stream):
    if detector in PEERS:
        return one_per_spell(stream.seconds, PEERS[detector](stream))
    raised = Monitor(stream.config).extend(stream.values, stream.times)
    raised = [alarm for alarm in raised if alarm.recovers is None]
    signs = np.array([1 if alarm.direction == "up" else -1 for alarm in raised])
    return Alarms(stream.seconds[[alarm.index for alarm in raised]], signs)


def select(streams, options):
    return [stream for stream in streams if stream.held_out in PARTS[options.part]]


def scores(score, streams, options):
    """For each stream, each detector's score; and each detector's total."""
    rows = [[score(s, alarms_of(name, s)) for name in options.detector] for s in streams]
    return rows, [sum(column, Counter()) for column in zip(*rows, strict=True)]


def share(part, whole):
    return f"{part / whole:.0%} ({part} of {whole})" if whole else "-"


def fault_rows(streams, kinds, options):
    _, totals = scores(score_faults, select(streams, options), options)
    for fault in kinds:
        print_row(fault.name, *(share(t[fault, "found"], t[fault, "planted"]) for t in totals))


def labelled_table(metrics, _, options):
    streams = select(metrics, options)
    rows, totals = scores(score_labels, streams, options)
    print_header("Incidents found; alarms elsewhere", *options.detector)
    for stream, row in zip(streams, rows, strict=True):
        cells = (f"{s['found']} of {s['incidents']}; {s['elsewhere']}" for s in row)
        print_row(stream.name, *cells)
    print_row("Lasting incidents found", *(share(t["found"], t["incidents"]) for t in totals))
    print_row(
        "Alarms elsewhere, times the promised rate",
        *(
            f"{t['elsewhere'] * PROMISED / t['observations']:.1f} ({t['elsewhere']})"
            for t in totals
        ),
    )


def planted_table(metrics, _, options):
    print_header("Planted faults found", *options.detector)
    fault_rows(data.faulty_metrics(metrics), data.METRIC_FAULTS, options)


def calendar_table(_, calendars, options):
    _, totals = scores(score_calendar, select(calendars, options), options)
    print_header("Calendar streams", *options.detector)
    print_row("Alarms a year", *(f"{365 * t['alarms'] / t['days']:.1f}" for t in totals))
    print_row(
        f"Alarms on the {totals[0]['special_days']} holidays and days after a clock change",
        *(t["special_alarms"] for t in totals),
    )
    fault_rows(data.faulty_calendar_streams(calendars), data.CALENDAR_FAULTS, options)


def band_of(stream):
    """Each point's `lower` and `upper`, or NaN."""
    steps = Monitor(stream.config).trace(stream.values, stream.times)
    return np.array([(step.lower, step.upper) for step in steps], float).T


def band_table(metrics, calendars, options):
    """Over the judged points without a label. The band should hold 99%."""

    def cells(points, banded, below, above):
        inside = banded - below - above
        return f"{banded / points:.1%}", *(f"{n / banded:.2%}" for n in (inside, below, above))

    print_header("Stream", "Has a band", "Inside", "Below", "Above")
    counts = []
    for stream in select(metrics + calendars, options):
        ordinary = stream.judged & ~stream.labels
        (lower, upper), values = band_of(stream)[:, ordinary], stream.values[ordinary]
        flags = np.isfinite(lower), values < lower, values > upper
        counts.append([len(values), *np.sum(flags, axis=1)])
        print_row(stream.name, *cells(*counts[-1]))
    print_row("all", *cells(*np.sum(counts, axis=0)))


def largest_snapshot(stream):
    monitor, times, sizes = Monitor(stream.config), stream.times, []
    for stop in np.linspace(0, len(times), CUTS + 1, dtype=int)[1:]:
        monitor.extend(stream.values[monitor.count : stop], times[monitor.count : stop])
        sizes.append(len(monitor.to_bytes()))
    return max(sizes)


def cost_table(metrics, calendars, options):
    """CPU time for an observation, all fits included, beside Gaussian FOCuS with its restarts."""
    from benchmarks.peers import RUNNING

    def cells(count, ours, theirs, size):
        costs = (f"{1e6 * spent / count:.1f} µs" for spent in (ours, theirs))
        return *costs, f"{theirs / ours:.2f}", f"{size:,.0f}"

    print_header("Stream", "`extend`", "FOCuS", "Times as fast", "Largest snapshot, bytes")
    rows = []
    for stream in select(metrics + calendars, options):
        ours = seconds(Monitor(stream.config).extend, stream.values, stream.times)
        theirs = seconds(RUNNING["FOCuS"], stream.values)
        rows.append((len(stream.values), ours, theirs, largest_snapshot(stream)))
        print_row(stream.name, *cells(*rows[-1]))
    print_row("all", *cells(*np.sum(rows, axis=0)[:3], max(row[3] for row in rows)))


def plot(stream, detectors, path):
    """A panel for each detector: incidents in orange, alarms up in red and down in blue."""
    from matplotlib.figure import Figure

    def days(moments):
        return (np.asarray(moments) - stream.seconds[0]) / data.DAY

    figure = Figure(figsize=(20, 3.5 * len(detectors)), layout="constrained")
    panels = figure.subplots(len(detectors), sharex=True, squeeze=False)[:, 0]
    for panel, detector in zip(panels, detectors, strict=True):
        panel.plot(days(stream.seconds), stream.values, color="black", linewidth=0.3)
        panel.set(title=f"{stream.name}: {detector}", ylim=panel.get_ylim())
        panel.axvspan(0, stream.unjudged_days, color="grey", alpha=0.15)
        if detector not in PEERS:
            panel.fill_between(days(stream.seconds), *band_of(stream), alpha=0.3, linewidth=0)
        for first, last, _ in incidents(stream):
            panel.axvspan(*days([first, last]), color="orange", alpha=0.5, ymax=0.1, linewidth=3)
        for moment, sign in zip(*alarms_of(detector, stream), strict=True):
            panel.axvline(days(moment), color="red" if sign > 0 else "blue", alpha=0.6, zorder=0)
    panels[-1].set_xlabel("days")
    figure.savefig(path)


TABLES = {
    "labelled": labelled_table,
    "planted": planted_table,
    "calendar": calendar_table,
    "band": band_table,
    "cost": cost_table,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--part", choices=PARTS, default="development")
    parser.add_argument("--table", choices=TABLES, action="append", help="default: all")
    parser.add_argument("--detector", choices=DETECTORS, action="append", help="default: all")
    parser.add_argument(
        "--plot", type=Path, help="a folder for PNGs, in place of the tables; needs matplotlib"
    )
    options = parser.parse_args()
    options.detector = options.detector or DETECTORS
    folder = reference_data()
    metrics, calendars = data.metrics(folder), data.calendar_streams(folder)
    tables = options.table or ([] if options.plot else list(TABLES))
    if "shiftwatch" in options.detector:
        warm_up()
    else:
        tables = [table for table in tables if table not in ("band", "cost")]
    for table in tables:
        TABLES[table](metrics, calendars, options)
    if options.plot:
        options.plot.mkdir(parents=True, exist_ok=True)
        for stream in select(metrics + calendars, options):
            plot(stream, options.detector, options.plot / f"{stream.name}.png")


if __name__ == "__main__":
    main()
