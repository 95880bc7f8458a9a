"""Describes what outside programs may rely on, as plain statements about each subject, and compares descriptions.

tests/released/interface.json keeps the description of all that has been released. At each release, run
`python tests/interface.py` to add what is new. Nothing is ever taken out of that file.
"""

import ast
import dataclasses
import inspect
import json
import sys
import tempfile
from importlib import import_module
from pathlib import Path
from typing import get_args

import click
import msgspec.inspect
import numpy as np

import streamsense
from streamsense.cli.main import cli
from streamsense.stream import messages, requests

KEPT = Path(__file__).parent / "released" / "interface.json"
PLUGIN_MODULES = ("streamsense.blocks", "streamsense.settings", "streamsense.errors")
# The other members of these classes have no underscore, but serve only streamsense itself.
ONLY_PUBLIC = {
    "Sensor": ["close", "set", "states", "status", "transmit"],
    "Tuning": ["applied", "frequency", "gain", "rate"],
}
PROTOCOLS = ("__enter__", "__aenter__", "__iter__", "__next__", "__len__")
# A statement that starts like this is a demand on the caller. It may be dropped, and must not be added.
DEMAND = "requires "


def breaches(released, present):
    """List the ways in which a program written against the `released` description may fail with the `present` one."""
    found = []
    for subject, statements in released.items():
        if subject not in present:
            found.append(f"{subject} is gone")
            continue
        for statement in statements:
            if statement not in present[subject] and not statement.startswith(DEMAND):
                found.append(f"{subject} no longer {statement}")
        for statement in present[subject]:
            if statement not in statements and statement.startswith(DEMAND):
                found.append(f"{subject} now {statement}")
    return found


def describe():
    """Describe the installed streamsense, as a list of statements for each subject."""
    description = describe_command("streamsense", cli)
    for name in streamsense.__all__:
        description |= describe_python(f"streamsense.{name}", getattr(streamsense, name))
    description |= describe_results()
    for module in map(import_module, PLUGIN_MODULES):
        for name in defined_names(module):
            description |= describe_python(f"{module.__name__}.{name}", getattr(module, name))
    for kind, struct in messages.KINDS.items():
        description[f"message {kind}"] = list(message_statements(msgspec.inspect.type_info(struct)))
    for struct in map(msgspec.inspect.type_info, get_args(requests.Request)):
        description[f"request {struct.tag}"] = list(request_statements(struct))
    return description


def describe_command(name, command):
    """Describe a command and all those below it."""
    context = click.Context(command, **command.context_settings)
    statements = []
    arguments = [param for param in command.params if isinstance(param, click.Argument)]
    for param in command.get_params(context):
        if param in arguments:
            label = f"argument {arguments.index(param)}"
            statements.append(f"takes {label}")
        else:
            label = max(param.opts, key=len)
            form = "alone" if param.is_flag else "with a value"
            statements.append(f"takes {label} {form}")
            statements += [f"takes {other} for {label}" for other in sorted(param.opts) if other != label]
        if param.required:
            statements.append(DEMAND + label)
        if param.multiple or param.nargs == -1:
            statements.append(f"takes {label} many times")
        if isinstance(param.default, str | int | float) and param.default is not False:
            statements.append(f"defaults {label} to {param.default!r}")
        statements += [f"takes {label} {choice}" for choice in getattr(param.type, "choices", ())]

    description = {f"command {name}": statements}
    if isinstance(command, click.Group):
        for below in command.list_commands(context):
            description |= describe_command(f"{name} {below}", command.get_command(context, below))
    return description


def defined_names(module):
    """List the names without an underscore that a module defines itself, other than type variables such as T."""
    names = []
    for statement in ast.parse(inspect.getsource(module)).body:
        if isinstance(statement, ast.ClassDef | ast.FunctionDef):
            names.append(statement.name)
        elif isinstance(statement, ast.AnnAssign):
            names.append(statement.target.id)
        elif isinstance(statement, ast.Assign):
            names += [node.id for node in ast.walk(statement.targets[0]) if isinstance(node, ast.Name)]
    return [name for name in names if not name.startswith("_") and len(name) > 1]


def describe_python(name, thing):
    """Describe a function, a class with its members, or a value, of which only the name is held."""
    if inspect.isroutine(thing):
        return {name: list(call_statements(thing))}
    if not inspect.isclass(thing):
        return {name: []}
    if issubclass(thing, Exception):
        return {name: [f"is caught as {base.__name__}" for base in thing.__mro__ if issubclass(base, Exception)]}
    return {name: list(call_statements(thing))} | describe_members(name, thing)


def public_members(owner):
    if inspect.isclass(owner) and owner.__name__ in ONLY_PUBLIC:
        return ONLY_PUBLIC[owner.__name__]
    return [member for member in dir(owner) if not member.startswith("_")]


def describe_members(name, owner):
    """Describe the public attributes and methods of a class or an object, and the protocols that it follows."""
    description = {f"{name}.{protocol}": [] for protocol in PROTOCOLS if hasattr(owner, protocol)}
    for member in public_members(owner):
        value = getattr(owner, member)
        if inspect.isroutine(value):
            description[f"{name}.{member}"] = list(call_statements(value))
        elif isinstance(value, np.ndarray):
            description[f"{name}.{member}"] = [f"is an array of kind {value.dtype.kind}"]
        else:
            description[f"{name}.{member}"] = []
    return description


def describe_results():
    """Describe the objects that public calls return, whose classes have no public name."""
    decisions = streamsense.Detector(2).feed(np.empty((2, 0), complex))
    plan = streamsense.plan(antennas=2, window=1024, pfa=0.01, snr=-10)
    description = describe_members("Detector.feed()", decisions) | describe_members("plan()", plan)
    with tempfile.TemporaryDirectory() as folder, streamsense.subscribe(f"ipc://{folder}/nobody") as subscription:
        return description | describe_members("subscribe()", subscription)


def call_statements(function):
    """Say how a function or a class may be called. A dataclass's parameters are its fields, in their order."""
    yield "is awaited" if inspect.iscoroutinefunction(function) else "is called"
    parameters = [each for each in inspect.signature(function).parameters.values() if each.name != "self"]
    for position, parameter in enumerate(parameters):
        if parameter.kind == parameter.VAR_KEYWORD:
            yield "takes other keywords"
        elif parameter.kind == parameter.VAR_POSITIONAL:
            yield "takes other arguments"
        else:
            if parameter.kind != parameter.KEYWORD_ONLY:
                yield f"takes {parameter.name} at position {position}"
            if parameter.kind != parameter.POSITIONAL_ONLY:
                yield f"takes {parameter.name} by name"
            if parameter.default is parameter.empty:
                yield DEMAND + parameter.name
            else:
                yield f"defaults {parameter.name} to {shown(parameter.default)}"


def shown(value):
    """Write out a default. A dataclass shows only the fields that it sets, so that it may gain others."""
    if not dataclasses.is_dataclass(value):
        return repr(value)
    changed = [field.name for field in dataclasses.fields(value) if getattr(value, field.name) != field.default]
    fields = ", ".join(f"{name}={shown(getattr(value, name))}" for name in changed)
    return f"{type(value).__name__}({fields})"


def message_statements(struct, prefix=""):
    """Say what a message holds. A field's type is held exactly, since a released reader refuses a wider one.

    A required field is a demand too: a reader that had a new one would refuse a released sensor's messages.
    """
    for field in struct.fields:
        name = prefix + field.encode_name
        yield f"has {name} as {type_name(field.type)}"
        if field.required:
            yield DEMAND + name
        if field.required or not struct.cls.__struct_config__.omit_defaults:
            yield f"always sends {name}"
        if isinstance(field.type, msgspec.inspect.StructType):
            yield from message_statements(field.type, prefix=f"{name}.")


def request_statements(struct):
    """Say what a control request takes. A field may come to take further types."""
    yield f"is named in the field {struct.tag_field}"
    for field in struct.fields:
        for alternative in getattr(field.type, "types", [field.type]):
            yield f"takes {field.encode_name} as {type_name(alternative)}"
        if field.required:
            yield DEMAND + field.encode_name


def type_name(info):
    """Name one of msgspec's types, whatever the order of its alternatives."""
    match info:
        case msgspec.inspect.UnionType():
            return " or ".join(sorted(map(type_name, info.types)))
        case msgspec.inspect.LiteralType():
            return " or ".join(sorted(map(repr, info.values)))
        case msgspec.inspect.ListType():
            return f"list[{type_name(info.item_type)}]"
        case msgspec.inspect.DictType():
            return f"dict[{type_name(info.key_type)}, {type_name(info.value_type)}]"
    return type(info).__name__.removesuffix("Type").lower()


def add_to_kept():
    """Add what is new to the kept description, unless something in it has been broken."""
    kept = json.loads(KEPT.read_text())
    present = describe()
    broken = breaches(kept["subjects"], present)
    if broken:
        sys.exit("\n".join(broken))
    for subject, statements in present.items():
        known = kept["subjects"].setdefault(subject, [])
        known += [statement for statement in statements if statement not in known]
    KEPT.write_text(json.dumps(kept, indent=1) + "\n")


if __name__ == "__main__":
    add_to_kept()
