"""The reference for the Python API has every public name, argument and field."""

import dataclasses
import inspect
import re

import pytest
from pydantic import BaseModel

import shiftwatch
from shiftwatch.warmup import warm_up
from shiftwatch_service import client
from tests.docs.pages import PAGES, links, sections

PAGE = PAGES["docs/reference/python-api.md"]
SECTIONS = {
    "the-library": {name: getattr(shiftwatch, name) for name in shiftwatch.__all__},
    "warming-up": {"warm_up": warm_up},
    "the-client": {name: getattr(client, name) for name in client.__all__},
}
PUBLIC = [thing for things in SECTIONS.values() for thing in things.values()]


def fields(thing):
    if inspect.isclass(thing) and issubclass(thing, BaseModel):
        return {field.alias or name for name, field in thing.model_fields.items()}
    if dataclasses.is_dataclass(thing):
        return {field.name for field in dataclasses.fields(thing)}
    return set()


def entries():
    """Each public name, and each public member of the classes that are not data or errors."""
    for section, things in SECTIONS.items():
        for name, thing in things.items():
            yield section, name, thing
            if inspect.isclass(thing) and is_called(thing):
                for member, value in inspect.getmembers(thing):
                    if not member.startswith("_"):
                        yield section, f"{name}.{member}", value


def is_called(thing):
    is_error = inspect.isclass(thing) and issubclass(thing, Exception)
    return callable(thing) and not is_error and not fields(thing)


def plain_signature(function):
    """As a caller writes it: without `self` and annotations."""
    parameters = inspect.signature(function).parameters.values()
    return inspect.Signature(
        [each.replace(annotation=each.empty) for each in parameters if each.name != "self"]
    )


def quoted(text):
    return set(re.findall(r"`([^`]+)`", text))


def first_cell(row):
    return quoted(row.split("|")[1])


@pytest.mark.parametrize(
    ("section", "name", "thing"), [pytest.param(*entry, id=entry[1]) for entry in entries()]
)
def test_it_has_a_row_that_explains_its_arguments_or_fields(section, name, thing):
    text = sections(PAGE)[section]
    rows = re.findall(r"^\|.*", text, re.M)
    title = f"{name}{plain_signature(thing)}" if is_called(thing) else name
    own = [row for row in rows if title in first_cell(row)]
    assert own, f"no row begins with `{title}`"
    explained = quoted(own[0])
    if is_called(thing):
        # Arguments that several calls share are explained once, ahead of the calls.
        explained |= quoted(text.partition("| Call |")[0])
        needed = set(plain_signature(thing).parameters)
    else:
        for target, anchor in links(PAGE, own[0]):
            parts = sections(target)
            explained |= quoted(parts[anchor] if anchor else "".join(parts.values()))
        bases = [base for base in getattr(thing, "__mro__", ())[1:] if base in PUBLIC]
        needed = fields(thing).difference(*map(fields, bases))
    assert needed - explained == set()
