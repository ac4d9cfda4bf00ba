"""Saves and loads the control chart, and the changes that it keeps in mind."""

from typing import Any

import numpy as np

from shiftwatch.calibration.peaks import PeakRecord
from shiftwatch.detectors import ewma
from shiftwatch.events import Baseline
from shiftwatch.forecasting.archive import Archive
from shiftwatch.forecasting.calendar import LocalCalendar
from shiftwatch.forecasting.transform import Transform
from shiftwatch.monitoring.charting.changes import OpenChange
from shiftwatch.monitoring.charting.chart import ControlChart
from shiftwatch.monitoring.charting.past import Past
from shiftwatch.monitoring.regime import CurrentRegime
from shiftwatch.monitoring.snapshot import names
from shiftwatch.monitoring.snapshot.names import attributes, prefixed, stored, under
from shiftwatch.monitoring.snapshot.packing import Arrays

Header = dict[str, Any]


def dump_chart(chart: ControlChart, arrays: Arrays, compressed: Arrays) -> Header:
    """Add its arrays, and return its header. What only a refit reads goes in `compressed`."""
    for part, fields in names.CHART_RECORDS.items():
        record = chart.state[part]
        arrays |= {f"chart.{part}.{name}": record[field] for name, field in fields.items()}
    arrays["chart.blocks"] = chart.state["blocks"][0, : chart.memory["blocks"]]
    # Most of a table is zeros, or the same spread again.
    varies = (chart.table != chart.table[0]).any(axis=0)
    arrays |= {"chart.first": chart.table[0], "chart.table": chart.table[:, varies]}
    header = stored(names.CHART, chart) | {"varies": varies.tolist()}
    header["baseline"] = chart.report.model_dump(mode="json")
    if past := chart.past:
        header["past"] = stored(names.PAST, past) | {"block_size": past.record.block_size}
        header["past"]["archives"] = [stored(names.ARCHIVE, each) for each in past.archives]
        compressed["record"] = past.record.blocks.transpose(1, 2, 0)
        for number, archive in enumerate(past.archives):
            compressed |= prefixed(f"archive{number}", stored(names.ARCHIVE_ARRAYS, archive))
        if past.calendar:
            header["past"]["calendar_until"] = past.calendar.until
            compressed |= prefixed("calendar", stored(names.CALENDAR, past.calendar))
    return header


def restore_chart(header: Header, arrays: Arrays, compressed: Arrays | None) -> ControlChart:
    """Without the `compressed` arrays, the chart cannot be refitted."""
    state = np.zeros(1, ewma.STATE)
    for part, fields in names.CHART_RECORDS.items():
        record = state[part]
        for name, field in fields.items():
            record[field] = arrays[f"chart.{part}.{name}"]
    state["blocks"][0, : len(arrays["chart.blocks"])] = arrays["chart.blocks"]
    table = np.tile(arrays["chart.first"], (len(arrays["chart.table"]), 1))
    table[:, header["varies"]] = arrays["chart.table"]
    past = None if compressed is None else _restore_past(header["past"], compressed)
    report = Baseline.model_validate(header["baseline"])
    return ControlChart(state, table, report, past=past, **attributes(names.CHART, header))


def _restore_past(header: Header, arrays: Arrays) -> Past:
    fields = attributes(names.PAST, header)
    fields = {name: tuple(v) if isinstance(v, list) else v for name, v in fields.items()}
    fields["transform"], calendar = Transform(*fields["transform"]), None
    if saved := under("calendar", arrays):
        calendar = LocalCalendar(
            until=header["calendar_until"], **attributes(names.CALENDAR, saved)
        )
    archives = tuple(
        Archive(
            **attributes(names.ARCHIVE, each),
            **attributes(names.ARCHIVE_ARRAYS, under(f"archive{number}", arrays)),
        )
        for number, each in enumerate(header["archives"])
    )
    record = PeakRecord(arrays["record"].transpose(2, 0, 1).copy(), header["block_size"])
    return Past(calendar=calendar, archives=archives, record=record, **fields)


def dump_change(change: OpenChange) -> Header:
    """An open change, as JSON can hold it."""
    return stored(names.CHANGE, change) | {"regime": stored(names.REGIME, change.regime)}


def restore_change(header: Header) -> OpenChange:
    """The inverse of `dump_change`."""
    regime = CurrentRegime(**attributes(names.REGIME, header["regime"]))
    change = OpenChange(regime=regime, **attributes(names.CHANGE, header))
    return change._replace(restarts=tuple(change.restarts))
