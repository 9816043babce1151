"""The assumptions, one file for each name in the catalogue."""

import functools
import importlib

from jaxbounds.engine.assumptions.base import Assumption


@functools.cache
def named(name: str) -> Assumption:
    """The assumption of this name."""
    return importlib.import_module(f"{__name__}.{name}").ASSUMPTION
