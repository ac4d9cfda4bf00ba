"""The reader gives one result however a file was saved, and refuses what it cannot be sure of."""

from datetime import UTC, datetime

import pytest

from shiftwatch_service.reading.errors import ReadError
from shiftwatch_service.reading.options import DateOrder, DecimalMark, ReadOptions
from shiftwatch_service.reading.series import read_series
from shiftwatch_service.reading.text import decode_lines

CLEAN = "time,durée\n2024-01-12,1234.5\n2024-01-13,NA\n2024-01-14,7\n"
DAYS = [datetime(2024, 1, day, tzinfo=UTC) for day in (12, 13, 14)]
VALUES = [1234.5, None, 7]
SPELLINGS = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-le"),
    "cp1252": CLEAN.encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.strip(),
    "tabs": CLEAN.replace(",", "\t").replace("NA", ""),
    "semicolons": "sep=;\n" + CLEAN.replace(",", ";").replace("1234.5", "1.234,5"),
    "thousands": CLEAN.replace("1234.5", '"1,234.5"'),
    "spaces": CLEAN.replace(",", " , ").replace("\n", " \n"),
    "blank rows": CLEAN.replace("\n", "\n\n,\n"),
    "titles": "Weekly report\nExported:,2024-02-01\n# a comment\n\n" + CLEAN,
    "no header": CLEAN.partition("\n")[2],
    "newest first": "time,n\n2024-01-14,7\n2024-01-13,\n2024-01-12,1234.5\n",
    "counter": "index,time,n\n1,2024-01-12,1234.5\n2,2024-01-13,\n3,2024-01-14,7\n",
    "pandas counter": ",time,n\n0,2024-01-12,1234.5\n1,2024-01-13,\n2,2024-01-14,7\n",
    "day first": "time,n\n12/01/2024,1234.5\n13/01/2024,\n14/01/2024,7\n",
    "month first": "time,n\n1/12/2024,1234.5\n1/13/2024,\n1/14/2024,7\n",
}


@pytest.fixture
def read():
    def read(content, **options):
        data = content.encode() if isinstance(content, str) else content
        return read_series(data, ReadOptions(**options)).rows

    return read


@pytest.mark.parametrize("content", SPELLINGS.values(), ids=SPELLINGS)
def test_every_spelling_gives_the_same_series(read, content):
    series = read(content)
    assert [row.value for row in series] == VALUES
    assert [row.time for row in series] == DAYS


@pytest.mark.parametrize(
    ("content", "options", "values"),
    [
        ("3\n-4.5\n1e3\n", {}, [3, -4.5, 1000]),
        ("NA\n3\n", {}, [None, 3]),
        ('n\n3\n""\n\n4\n', {}, [3, None, 4]),
        ("n\n1,5\n2\n2,25\n", {}, [1.5, 2, 2.25]),
        ("n\n2001\n2002\n", {}, [2001, 2002]),
        ("index,cases\n1,5\n2,6\n", {}, [5, 6]),
        ("2024-01-01,1\n2024-01-02,2\n", {}, [1, 2]),
        ("t,y\n1,5\n2,6\n", {}, [5, 6]),
        ("date,index\n2024-01-01,105\n2024-01-02,101\n", {}, [105, 101]),
        ("host,n\nweb,5\nweb,6\n", {}, [5, 6]),
        ("a,b\n1,2\n,\n3,4\nNA,NA\n", {"columns": ("B", "1")}, [[2, 1], [4, 3], None]),
        ("a;b\n1.234;x\n", {"decimal": DecimalMark.COMMA}, [1234]),
        ("time,n\n2024-01-02,1\n2024-01-01,2\n2024-01-03,3\n", {"time_column": "none"}, [1, 2, 3]),
        ("число,b\n1,2\n".encode("cp1251"), {"encoding": "cp1251", "columns": ("число",)}, [1]),
    ],
)
def test_values(read, content, options, values):
    assert [row.value for row in read(content, **options)] == values


@pytest.mark.parametrize(
    "cell",
    [
        "2024-03-04T14:00:00Z",
        "2024-03-04 16:00:00+02:00",
        "2024-03-04 16:00 GMT+2",
        "2024/03/04 14:00",
        "04.03.2024 14:00",
        "4 Mar 2024 2:00 PM",
        "2024-W10-1T14:00",
        "1709560800",
        "1709560800000",
        "20240304140000",
    ],
)
def test_times_become_utc(read, cell):
    assert read(f"time,n\n{cell},1\n")[0].time == datetime(2024, 3, 4, 14, tzinfo=UTC)


def test_a_date_and_a_time_of_day_are_joined(read):
    (row,) = read("date,time,n\n03/04/24,14:30,1\n", date_order=DateOrder.MDY)
    assert row.time == datetime(2024, 3, 4, 14, 30, tzinfo=UTC)


def test_a_year_is_a_time_only_if_it_is_the_whole_date(read):
    assert read("year,n\n1851,4\n1852,5\n")[0].time == datetime(1851, 1, 1, tzinfo=UTC)
    assert read("year,week,n\n2020,1,4\n2020,2,5\n")[0].time is None


def test_covariates_are_not_taken_for_values(read):
    (row,) = read("law,deaths\n1,107\n", covariates=("law",))
    assert (row.value, row.covariates) == (107, {"law": 1})


def test_missing_values_and_repeated_times_are_kept_and_counted():
    series = read_series(b"time,n\n2024-01-01,1\n2024-01-01,\n2024-01-02,3\n", ReadOptions())
    assert [row.value for row in series.rows] == [1, None, 3]
    notices = str(series.notices)
    assert "1 missing value" in notices
    assert "1 repeated time" in notices


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "no rows of numbers"),
        ("time,n\n", {}, "no rows of numbers"),
        (b"PK\x03\x04", {}, "save the data as CSV"),
        ("n\n1\n\nmany\n", {}, "line 4, column 'n': 'many' is not a finite number"),
        ("n\n1\n1e999\n", {}, "line 3.*not a finite number"),
        ("n\n1\n1_000\n", {}, "line 3.*not a finite number"),
        ("a,b\n1,2\n", {}, "'a', 'b'; choose with --column"),
        ("a,b\n1,2\n", {"columns": ("c",)}, "'c' is not in the input.*'a', 'b'"),
        ("a,a\n1,2\n", {"columns": ("a",)}, "several columns are named 'a'"),
        ("a,b\n1,\n", {"columns": ("a", "b")}, "line 2, column 'b' is missing"),
        ("a,b\n1,\n", {"covariates": ("b",)}, "line 2, column 'b' is missing"),
        ("time,n\n2024-01-01,1\n2024-01-02,1,5\n", {}, "line 3 has 3 cells"),
        ("time,n\n2024-01-01,1\n2024-01-02,2\n2024-01-03\n", {}, "line 4 has 1 cell"),
        ('n,note\n1,"open\n2,b\n3,c\n', {}, "line 2 is not valid CSV"),
        ('n\n"1,234"\n', {}, "line 2.*--decimal"),
        ("1 200\n2 400\n", {}, "line 1.*several columns"),
        ("a;n\nx;1,5\nx;1.5\n", {}, "line 3.*decimal comma"),
        ("time,n\n01/02/2024,1\n", {}, "line 2.*--date-order"),
        ("time,n\n13/01/2024,1\n01/14/2024,1\n", {}, "line 3.*not a date"),
        ("time,n\n2024-01-01,1\n2024-01-02 10:00 CST,1\n", {}, "line 3.*not a date"),
        ("time,n\n2024-01-01,1\n,2\n", {}, "line 3.*not a date"),
        ("time,n\n2024-01-02,1\n2024-01-01,2\n2024-01-03,3\n", {}, "line 3.*before that of line 2"),
        (b"n\n1\n\xff\n", {"encoding": "utf-8"}, "line 3 is not utf-8"),
        ("n\n1\n", {"encoding": "rot13"}, "unknown"),
    ],
)
def test_a_refusal_names_the_cause(read, content, options, message):
    with pytest.raises(ReadError, match=message):
        read(content, **options)


def test_lines_survive_being_cut_anywhere():
    data = "é,1\r\n2\r\n3".encode()
    batches = decode_lines((bytes([byte]) for byte in data), None, [])
    assert [line for batch in batches for line in batch] == ["é,1", "2", "3"]
