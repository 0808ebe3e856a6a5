"""Reads today's commands, routes, messages and Python API from the code itself."""

import dataclasses
import inspect
import json
from importlib import import_module

import typer

from gridreserve.auction.clearing import MECHANISMS
from gridreserve.cli.main import COMMANDS
from gridreserve.errors import Problem
from gridreserve.gateway import openapi
from gridreserve.messages.schemas import schema_files
from gridreserve.streams import asyncapi
from tests.release.outputs import add_outputs
from tests.release.promises import Surface

_INTERNAL = ("_", "drain", "deliver")  # the last two take the spool's own types, for `gridreserve send`


def current_surface():
    surface = Surface()
    for name in COMMANDS:
        add_command(surface, f"command | {name}", command_named(name))
    for name, (settings, _) in MECHANISMS.items():
        mechanism = surface.offer("command | clear", f"mechanism {name}")
        for key in settings.model_fields:
            surface.offer(mechanism, f"--set {key}")
    add_routes(surface, json.loads(openapi.description()))
    add_topics(surface, asyncapi.description())
    for file, text in schema_files().items():
        schema = json.loads(text)
        add_schema(surface, surface.offer("fact", file), schema, schema, is_input=True)
    for module in map(import_module, ("gridreserve", "gridreserve.client")):
        for name in module.__all__:
            add_python(surface, f"python | {module.__name__}.{name}", getattr(module, name))
    add_python(surface, "python | an item of BadInputError.problems", Problem)
    add_outputs(surface)
    return surface


def command_named(name):
    return typer.main.get_command(import_module(f"gridreserve.cli.{name}").app)


def add_command(surface, path, command):
    surface.offer(path)
    for name, child in getattr(command, "commands", {}).items():
        add_command(surface, f"{path} {name}", child)
    position = 0
    for parameter in command.params:
        if parameter.param_type_name == "argument":
            position += 1
            names, traits = [f"argument {position}"], []
        else:
            names = [*parameter.opts, *parameter.secondary_opts]
            traits = ["takes no value" if parameter.is_flag else "takes a value"]
        if parameter.multiple or parameter.nargs == -1:
            traits.append("repeats")
        if parameter.envvar:
            traits.append(f"from {parameter.envvar}")
        for name in names:
            promise = surface.take(path, name, required=parameter.required)
            for trait in traits:
                surface.offer(promise, trait)
            add_choices(surface, promise, parameter)


def add_choices(surface, path, parameter):
    for choice in parameter.type_descriptor.choices or ():
        surface.offer(path, f"may be {getattr(choice, 'value', choice)}")


def add_routes(surface, document):
    for url, operations in document["paths"].items():
        for method, operation in operations.items():
            route = surface.offer("route", f"{method.upper()} {url}")
            for parameter in operation.get("parameters", ()):
                name = f"{parameter['in']} {parameter['name']}"
                promise = surface.take(route, name, required=parameter.get("required", False))
                add_schema(surface, promise, parameter["schema"], document, is_input=True)
            if body := operation.get("requestBody"):
                promise = surface.take(route, "body", required=body.get("required", False))
                for media, content in body["content"].items():
                    form = surface.offer(promise, media)
                    add_schema(surface, form, content.get("schema", {}), document, is_input=True)
            for status, response in operation["responses"].items():
                for media, content in response.get("content", {}).items() if status < "400" else ():
                    reply = surface.offer(route, f"{status} {media}")
                    add_schema(surface, reply, content.get("schema", {}), document, is_input=False)


def add_topics(surface, document):
    for topic, channel in document["channels"].items():
        path = surface.offer("topic", channel["address"])
        is_input = document["operations"][topic]["action"] == "receive"
        for name, message in channel["messages"].items():
            message = _resolved(message, document)
            carried = surface.offer(path, name)
            add_schema(surface, carried, message["payload"], document, is_input=is_input)
            if "headers" in message:
                headers = surface.offer(carried, "headers")
                add_schema(surface, headers, message["headers"], document, is_input=is_input)


def add_schema(surface, path, schema, document, *, is_input):
    """An input may come to take more types. An output keeps exactly its own, and its fields stay present."""
    forms = list(_forms(schema, document))
    types = sorted({name for form in forms for name in _listed(form.get("type", []))})
    for name in types if is_input else filter(None, [" or ".join(types)]):
        surface.offer(path, f"type {name}")
    for form in forms:
        for value in [form["const"]] if "const" in form else form.get("enum", ()):
            surface.offer(path, f"may be {value}")
        for name, child in form.get("properties", {}).items():
            required = name in form.get("required", ())
            if is_input:
                member = surface.take(path, f".{name}", required=required)
            else:
                member = surface.offer(path, f".{name}")
                if required:
                    surface.offer(member, "always present")
            add_schema(surface, member, child, document, is_input=is_input)
        for inner in ("items", "additionalProperties"):
            if isinstance(form.get(inner), dict):
                add_schema(surface, surface.offer(path, "each"), form[inner], document, is_input=is_input)


def _forms(schema, document):
    schema = _resolved(schema, document)
    yield schema
    for keyword in ("anyOf", "oneOf", "allOf"):
        for form in schema.get(keyword, ()):
            yield from _forms(form, document)


def _resolved(schema, document):
    """A reference to another file is left, since each fact's schema is recorded by itself."""
    if not schema.get("$ref", "").startswith("#/"):
        return schema
    for step in schema["$ref"].split("/")[1:]:
        document = document[step]
    return document


def _listed(value):
    return value if isinstance(value, list) else [value]


def add_python(surface, path, thing):
    surface.offer(path)
    if not inspect.isclass(thing):
        _add_signature(surface, path, thing)
    elif issubclass(thing, Exception):
        for base in thing.__mro__[1:-2]:
            surface.offer(path, f"subclass of {base.__name__}")
    elif dataclasses.is_dataclass(thing):
        for member in dataclasses.fields(thing):
            surface.offer(path, f".{member.name}")
    else:
        _add_signature(surface, path, thing)
        for name, method in inspect.getmembers(thing, inspect.isfunction):
            if name in ("__enter__", "__exit__") or not name.startswith(_INTERNAL):
                add_python(surface, f"{path}.{name}", method)


def _add_signature(surface, path, function):
    for position, parameter in enumerate(inspect.signature(function).parameters.values(), 1):
        if parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            surface.offer(path, f"any {parameter.kind.description}")
        elif parameter.name != "self":
            promise = surface.take(path, parameter.name, required=parameter.default is parameter.empty)
            if parameter.kind != parameter.KEYWORD_ONLY:
                surface.offer(promise, f"at position {position}")
            if parameter.kind != parameter.POSITIONAL_ONLY:
                surface.offer(promise, "by name")
