"""The first step of `analyze` and of `fit`: from the user's data and options to a specification."""

import dataclasses
import inspect
from collections.abc import Callable, Iterable
from typing import Any

import pyarrow as pa

from jaxbounds.support import progress
from jaxbounds.workflow import designs
from jaxbounds.workflow.data.specification import Specification
from jaxbounds.workflow.options import Options
from jaxbounds.workflow.reading.reader import notes_of, opened


def load(data: Any, options: Options, keep_rows: bool = False) -> tuple[Specification, list[str]]:
    """The specification, and notes on what was dropped, merged or guessed. It imports no JAX."""
    how = options.reading
    with (
        progress.stage("Reading"),
        opened(data, options.roles.columns, how.encoding, how.sheet) as reader,
    ):
        specification, warnings = designs.read(reader, options.among(reader.header), keep_rows)
        dataset = specification.data
        labels = [level.label for levels in dataset.levels.values() for level in levels]
        of_file = notes_of(reader, [*specification.options.roles.columns, *labels])
    # Arrow would keep the memory that it read the columns into, which NumPy cannot reuse.
    pa.default_memory_pool().release_unused()
    return specification, [*of_file, *dataset.notes, *specification.notes, *warnings]


def spell_out(function: Callable[..., Any], fields: Iterable[dataclasses.Field[Any]]) -> None:
    """Show these options in the signature and the help of a function that takes `**options`."""
    signature = inspect.signature(function)
    *named, _ = signature.parameters.values()
    fields = [field for field in fields if field.name not in signature.parameters]
    named += [
        inspect.Parameter(field.name, inspect.Parameter.KEYWORD_ONLY, default=field.default)
        for field in fields
    ]
    function.__signature__ = signature.replace(parameters=named)  # type: ignore[attr-defined]
    lines = [f"    {field.name}: {field.metadata['text']}" for field in fields]
    function.__doc__ = "\n".join([inspect.cleandoc(function.__doc__ or ""), "", "Options:", *lines])
