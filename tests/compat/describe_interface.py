"""A script that prints, as JSON, the public interface of the shiftwatch that it finds installed.

It runs under every release. Sets are written as objects, so that an addition is one more field.
Whatever a caller passes has `optional`, and whatever it is sure to be given has `always`.
"""

import dataclasses
import enum
import importlib
import inspect
import json
import re
import typing
from importlib.metadata import entry_points
from pathlib import Path

import typer
from fastapi.routing import iter_route_contexts
from pydantic import BaseModel
from pydantic_core import to_jsonable_python

PUBLIC_MODULES = ("shiftwatch", "shiftwatch_service.client")
DOCUMENTED_FUNCTIONS = (
    "shiftwatch.warmup:warm_up",
    "shiftwatch_service.api.app:create_app",
    "shiftwatch_service.api.openapi:render",
    "shiftwatch_service.cli.main:main",
)


def load(reference):
    module, _, name = reference.partition(":")
    return getattr(importlib.import_module(module), name)


def plain(value):
    return to_jsonable_python(value, fallback=lambda unknown: type(unknown).__name__)


def as_set(items):
    return {str(item): True for item in items}


def describe_function(function):
    described = {}
    for position, argument in enumerate(inspect.signature(function).parameters.values()):
        if argument.kind in (argument.VAR_POSITIONAL, argument.VAR_KEYWORD):
            described["*" if argument.kind is argument.VAR_POSITIONAL else "**"] = True
            continue
        facts = described[argument.name] = {"optional": argument.default is not argument.empty}
        if facts["optional"]:
            facts["default"] = plain(argument.default)
        if argument.kind is not argument.KEYWORD_ONLY:
            facts["position"] = position
        if argument.kind is not argument.POSITIONAL_ONLY:
            facts["by name"] = True
    return described


def describe_fields(model):
    # Only the models that users fill in refuse unknown fields. A result may gain a required one.
    is_input = model.model_config.get("extra") == "forbid"
    described = {}
    for name, field in model.model_fields.items():
        facts = described[name] = {"optional": not field.is_required()} if is_input else {}
        if not field.is_required():
            facts["default"] = plain(field.get_default(call_default_factory=True))
    return described


def describe_class(cls, public_classes):
    own = [base for base in cls.__mro__ if base.__module__.startswith("shiftwatch")]
    bases = [b for b in cls.__mro__ if b in public_classes or b.__module__ == "builtins"]
    described = {"bases": as_set(base.__name__ for base in bases), "members": {}}
    for name in {name for base in own for name in vars(base)}:
        if name in ("__enter__", "__exit__") or not name.startswith(("_", "model_")):
            member = getattr(cls, name, None)
            described["members"][name] = (
                describe_function(member) if inspect.isroutine(member) else {}
            )
    if issubclass(cls, BaseModel):
        described["fields"] = describe_fields(cls)
    elif dataclasses.is_dataclass(cls) or any("__init__" in vars(base) for base in own):
        described["arguments"] = describe_function(cls)
    return described


def describe_library():
    references = [
        f"{module}:{name}" for module in PUBLIC_MODULES for name in load(f"{module}:__all__")
    ]
    things = {reference: load(reference) for reference in (*references, *DOCUMENTED_FUNCTIONS)}
    classes = [thing for thing in things.values() if inspect.isclass(thing)]
    described = {reference: {} for reference in things}
    for reference, thing in things.items():
        if inspect.isclass(thing):
            described[reference] = describe_class(thing, classes)
        elif inspect.isroutine(thing):
            described[reference] = describe_function(thing)
    return described


def describe_command(command):
    described = {
        name: describe_command(sub) for name, sub in getattr(command, "commands", {}).items()
    }
    positional = [p for p in command.params if p.param_type_name == "argument"]
    for parameter in command.params:
        facts = {"optional": not parameter.required}
        if not parameter.required:
            facts["default"] = plain(parameter.default)
        if parameter.envvar:
            facts["variable"] = parameter.envvar
        if parameter.multiple:
            facts["repeatable"] = True
        if choices := choices_of(parameter.type_descriptor.annotation):
            facts["choices"] = as_set(choices)
        if parameter in positional:
            described[f"argument {positional.index(parameter)}"] = facts
        else:
            facts["takes a value"] = not parameter.is_flag
            described |= dict.fromkeys([*parameter.opts, *parameter.secondary_opts], facts)
    for flag in command.context_settings.get("help_option_names", ()):
        described[flag] = {}
    return described


def choices_of(annotation):
    if isinstance(annotation, enum.EnumType):
        return [member.value for member in annotation]
    return typing.get_args(annotation) if typing.get_origin(annotation) is typing.Literal else ()


def describe_command_line():
    (script,) = entry_points(group="console_scripts", name="shiftwatch")
    return describe_command(typer.main.get_command(load(f"{script.module}:app")))


def describe_environment():
    """The server's settings, and the variables that the code reads by their full names."""
    package = Path(load("shiftwatch_service:__file__")).parent
    source = "".join(path.read_text(encoding="utf-8") for path in package.rglob("*.py"))
    described = {name: {} for name in re.findall(r'"(SHIFTWATCH_[A-Z_]+)"', source)}
    settings = load("shiftwatch_service.settings:Settings")
    prefix = settings.model_config["env_prefix"]
    for name, facts in describe_fields(settings).items():
        described[prefix + name.upper()] = facts
    return described


def describe_schema(schema, components, is_input, within=()):
    """A JSON schema with its references followed, and the branches of a union side by side."""
    if reference := schema.get("$ref"):
        if reference in within:
            return {}
        schema, within = components[reference.rpartition("/")[2]] | schema, (*within, reference)

    def describe(part):
        return describe_schema(part, components, is_input, within)

    described = {}
    for branch in (*schema.get("anyOf", ()), *schema.get("oneOf", ()), *schema.get("allOf", ())):
        described = merged(described, describe(branch))
    if "default" in schema:
        described["default"] = schema["default"]
    if "type" not in schema:
        return described
    facts = {}
    if values := [schema["const"]] if "const" in schema else schema.get("enum"):
        facts["values"] = as_set(values)
    for name in ("items", "additionalProperties"):
        if isinstance(schema.get(name), dict):
            facts[name] = describe(schema[name])
    for position, item in enumerate(schema.get("prefixItems", ())):
        facts[f"item {position}"] = describe(item)
    properties = schema.get("properties", {})
    for name, field in properties.items():
        required = name in schema.get("required", ())
        facts[f".{name}"] = describe(field) | presence(required, is_input)
    kind = properties.get("kind", {}).get("const")
    return described | {kind or schema["type"]: facts}


def presence(required, is_input):
    if is_input:
        return {"optional": not required}
    return {"always": True} if required else {}


def merged(one, other):
    if not (isinstance(one, dict) and isinstance(other, dict)):
        return one
    return one | {name: merged(one.get(name, part), part) for name, part in other.items()}


def describe_operation(operation, components, request_is_input=True):
    def content(message, is_input):
        return {
            media_type: describe_schema(body.get("schema", {}), components, is_input)
            for media_type, body in message.get("content", {}).items()
        }

    described = {"id": operation["operationId"]}
    for parameter in operation.get("parameters", ()):
        facts = describe_schema(parameter["schema"], components, request_is_input)
        facts |= presence(parameter.get("required", False), request_is_input)
        described[f"{parameter['in']} {parameter['name']}"] = facts
    if body := operation.get("requestBody"):
        facts = presence(body.get("required", False), request_is_input)
        described["body"] = content(body, request_is_input) | facts
    for status, response in operation["responses"].items():
        described[status] = content(response, False) | as_set(response.get("headers", ()))
    return described


def describe_http():
    app = load("shiftwatch_service.api.app:create_app")()
    document = app.openapi()
    components = document["components"]["schemas"]
    # The dashboard's routes are not in the document.
    described = {
        f"{method} {route.path_format}": {}
        for route in iter_route_contexts(app.routes)
        for method in route.methods or ()
    }
    for section in ("paths", "webhooks"):
        for name, operations in document[section].items():
            for method, operation in operations.items():
                facts = describe_operation(operation, components, section == "paths")
                described[f"{method.upper()} {name}"] = facts
    return described


PARTS = {
    "library": describe_library,
    "command line": describe_command_line,
    "environment": describe_environment,
    "http": describe_http,
}

if __name__ == "__main__":
    print(json.dumps({name: describe() for name, describe in PARTS.items()}))
