"""The compatibility checks notice each kind of loss, and let additions pass."""

from typing import Annotated, Literal

import pytest
import typer
from pydantic import BaseModel, create_model

from tests.compat.comparison import breaks, differences
from tests.compat.describe_interface import describe_command, describe_function, describe_schema

STEP = {"index": 1, "value": 2.5, "alarm": {"components": [0]}, "time": None}


@pytest.mark.parametrize(
    ("new", "fault"),
    [
        (STEP | {"index": 2}, "/index was 1, and is 2"),
        (STEP | {"index": True}, "/index was 1, and is True"),
        (STEP | {"value": 2.5000001}, "/value was 2.5, and is 2.5000001"),
        (STEP | {"alarm": None}, "/alarm was {'components': [0]}, and is None"),
        (STEP | {"alarm": {}}, "/alarm/components is gone"),
        (STEP | {"alarm": {"components": [0, 1]}}, "/alarm/components had 1 items, and has 2"),
        (STEP | {"alarm": {"components": [1]}}, "/alarm/components/0 was 0, and is 1"),
    ],
)
def test_lost_or_altered_data_are_named(new, fault):
    assert differences(STEP, new) == [fault]


def test_data_may_gain_fields_and_differ_within_the_tolerance():
    assert differences(STEP, STEP | {"lower": 1.0, "value": 2.5000001}, 1e-6) == []
    assert differences(STEP, STEP | {"value": 2.5001}, 1e-6)


@pytest.mark.parametrize(
    ("new", "is_broken"),
    [
        (lambda value, time=None, *, strict=False, extra=1: 0, False),
        (lambda value=0, time=None, extra=1, strict=False: 0, False),
        (lambda values, time=None, *, strict=False: 0, True),
        (lambda value, extra=1, time=None, *, strict=False: 0, True),
        (lambda value, *, time=None, strict=False: 0, True),
        (lambda value, /, time=None, *, strict=False: 0, True),
        (lambda value, time, *, strict=False: 0, True),
        (lambda value, time=None, *, strict=True: 0, True),
        (lambda value, time=None, *, strict=False, extra: 0, True),
    ],
)
def test_a_changed_function(new, is_broken):
    old = describe_function(lambda value, time=None, *, strict=False: 0)
    assert bool(breaks(old, describe_function(new))) == is_broken


def command(function):
    app = typer.Typer(add_completion=False)
    app.command()(function)
    return describe_command(typer.main.get_command(app))


def test_a_changed_command():
    def old(file: str, port: int = 80): ...
    def extended(path: str, port: int = 80, host: str = ""): ...
    def renamed(file: str, port: Annotated[int, typer.Option("--listen")] = 80): ...
    def demanding(file: str, host: str, port: int = 80): ...

    assert breaks(command(old), command(extended)) == []
    assert breaks(command(old), command(renamed)) == ["/--port is gone"]
    assert breaks(command(old), command(demanding)) == ["/argument 1 is new, and required"]


def body(is_input, **fields):
    class Page(BaseModel):
        items: list[create_model("Item", **fields)] | None

    schema = Page.model_json_schema()
    return describe_schema(schema, schema["$defs"], is_input)


FIELDS = {"count": (int, ...), "phase": (Literal["learning", "stopped"], "learning")}


@pytest.mark.parametrize(
    ("new", "breaks_request", "breaks_response"),
    [
        (FIELDS | {"labels": (dict, {})}, False, False),
        (FIELDS | {"phase": (Literal["learning", "stopped", "idle"], "learning")}, False, False),
        (FIELDS | {"severity": (str, ...)}, True, False),
        (FIELDS | {"count": (int, 0)}, False, True),
        (FIELDS | {"count": (str, ...)}, True, True),
        (FIELDS | {"phase": (Literal["learning"], "learning")}, True, True),
        (FIELDS | {"phase": (Literal["learning", "stopped"], "stopped")}, True, True),
        ({"count": FIELDS["count"]}, True, True),
    ],
)
def test_a_changed_body(new, breaks_request, breaks_response):
    assert bool(breaks(body(True, **FIELDS), body(True, **new))) == breaks_request
    assert bool(breaks(body(False, **FIELDS), body(False, **new))) == breaks_response
