"""How an option is declared, and how its value is made plain."""

import math
import numbers
from collections.abc import Iterable
from dataclasses import field
from decimal import Decimal
from typing import Any

from jaxbounds.workflow.reading.spelling import tidy

MAX_LEVELS = 50


def option(default: Any, form: str | tuple[str, ...], text: str, **more: Any) -> Any:
    """A field. `form` is what its flag takes: a name for the value, or the choices."""
    return field(default=default, metadata={"form": form, "text": text, **more})


def flag_of(name: str) -> str:
    """An option as the command line spells it."""
    return f"--{name.replace('_', '-')}"


def plain(value: Any) -> Any:
    """A NumPy or JAX scalar as Python's own. A narrow float keeps its digits: 5.7 stays 5.7."""
    if getattr(value, "ndim", None) != 0:
        return value
    return float(str(value)) if "float" in str(value.dtype) else value.item()


def several(value: Any) -> tuple[Any, ...]:
    """No value, one or several, as a tuple. An array gives plain Python values."""
    if (
        isinstance(value, Iterable)
        and not isinstance(value, str | bytes)
        and getattr(value, "ndim", None) != 0
    ):
        return tuple(map(plain, value))
    return () if value is None else (plain(value),)


def names(value: Any) -> tuple[str, ...]:
    """One name or several, without repeats."""
    return tuple(dict.fromkeys(map(tidy, several(value))))


def real(value: Any) -> float:
    """`value` as a float, or NaN if it is no number."""
    return float(value) if isinstance(value := plain(value), numbers.Real | Decimal) else math.nan


def reals(value: Any) -> list[float]:
    """Each of one or several values, as by `real`."""
    return [real(item) for item in several(value)]
