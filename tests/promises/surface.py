"""The public surface as a set of lines, each of which is a promise."""

import ast
import dataclasses
import enum
import inspect

import jaxbounds as jb
from jaxbounds.cli import command
from jaxbounds.support.catalogue import ASSUMPTIONS, FURTHER
from jaxbounds.workflow.findings import (
    Balance,
    Benchmark,
    Effect,
    Group,
    Instrument,
    Overlap,
    Row,
    Setup,
)


def _parameters(name, function):
    parameters = inspect.signature(function).parameters.values()
    yield f"{name} requires {[p.name for p in parameters if p.default is p.empty]}"
    for position, p in enumerate(parameters):
        place = "keyword" if p.kind is p.KEYWORD_ONLY else position
        yield f"{name}({place}: {p.name}{'' if p.default is p.empty else f'={p.default!r}'})"


def lines():
    for name in jb.__all__:
        thing = getattr(jb, name)
        if isinstance(thing, enum.EnumType):
            yield from (f"{name}.{member.name} = {member.value}" for member in thing)
            continue
        if thing not in (jb.Report, jb.Fitted):
            yield from _parameters(name, thing)
        for method, function in inspect.getmembers(thing, inspect.isfunction):
            if not method.startswith("_"):
                yield from _parameters(f"{name}.{method}", function)
    names = (field.name for field in dataclasses.fields(jb.Fitted))
    yield from (f"Fitted.{name}" for name in names if not name.startswith("_"))
    for name, subcommand in command.commands.items():
        yield f"jaxbounds {name} requires {[p.name for p in subcommand.params if p.required]}"
        for p in subcommand.params:
            for flag in p.opts + p.secondary_opts:
                yield from (
                    f"jaxbounds {name} {flag} {c}".strip() for c in getattr(p.type, "choices", [""])
                )
    # A report has a key for each further assumption, in place of the field that holds them.
    arguments = [ASSUMPTIONS[name].argument for name in FURTHER]
    of_setup = {field.name for field in dataclasses.fields(Setup)} - {"further", "wording"}
    yield from (f"JSON Setup: {name}" for name in (*of_setup, *arguments))
    for record in (Row, Group, Benchmark, Effect, Overlap, Instrument, Balance):
        yield from (f"JSON {record.__name__}: {field.name}" for field in dataclasses.fields(record))


def is_loosened(promise, now):
    """Whether a promise that something is required has given way to a default, which keeps it."""
    name, _, required = promise.partition(" requires ")
    if not required:
        return any(line.startswith(f"{promise[:-1]}=") for line in now if promise.endswith(")"))
    still = (line.partition(" requires ")[2] for line in now if line.startswith(f"{name} requires"))
    return any(set(ast.literal_eval(names)) < set(ast.literal_eval(required)) for names in still)
