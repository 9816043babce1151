"""Refuse a trial that does not return named numbers, and name the entry at fault."""

from collections import OrderedDict
from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxbounds.studies.own.plan import GROUP

MAX_NUMBERS = 1_000  # in all of a trial's entries
_WANTED = "a real number or a vector of them"


def _array(value: object) -> Array | None:
    """The value as an array, if it is one, a number or a list of numbers."""
    parts = value if isinstance(value, list | tuple) else [value]
    if not all(
        isinstance(part, jax.Array | np.ndarray | np.generic | int | float) for part in parts
    ):
        return None
    try:
        return jnp.asarray(value)
    except (TypeError, ValueError, OverflowError):
        return None


def _entry(name: object, value: object) -> Array:
    if not isinstance(name, str) or not name:
        raise ValueError(f"the trial's entries must be named by text, but one is named {name!r}")
    entry = f"the trial's entry {name!r}"
    if name == "model":
        raise ValueError(f"{entry} needs another name: that column holds the trial's number")
    if (array := _array(value)) is None:
        raise ValueError(f"{entry} must be {_WANTED}, but is a {type(value).__name__}")
    is_whole = any(jnp.issubdtype(array.dtype, kind) for kind in (jnp.integer, bool))
    if not (is_whole or jnp.issubdtype(array.dtype, jnp.floating)):
        raise ValueError(f"{entry} must be {_WANTED}, but holds {array.dtype}")
    if array.ndim > 1 or array.size == 0:
        raise ValueError(f"{entry} must be {_WANTED}, but has shape {array.shape}")
    if name == GROUP and (array.ndim or not is_whole):
        raise ValueError(
            f"{entry} divides the summary, so it must be one integer, but is {array.dtype} of "
            f"shape {array.shape}"
        )
    # Few readers of Parquet know the narrower floats.
    return array if is_whole or array.dtype.itemsize >= 4 else array.astype("float32")


def checked(returned: object) -> OrderedDict[str, Array]:
    """What a trial returned, as arrays. Unlike a `dict`, this keeps its order under `jit`."""
    if not isinstance(returned, Mapping):
        raise ValueError(
            "trial must return a dict of named numbers, such as {'width': upper - lower}, but gave "
            f"a {'lone array' if isinstance(returned, jax.Array) else type(returned).__name__}"
        )
    entries = OrderedDict((name, _entry(name, value)) for name, value in returned.items())
    if not entries.keys() - {GROUP}:
        raise ValueError(f"trial must return some entry to measure, but gave only {list(entries)}")
    if (numbers := sum(array.size for array in entries.values())) > MAX_NUMBERS:
        longest = max(entries, key=lambda name: entries[name].size)
        raise ValueError(
            f"a trial may return {MAX_NUMBERS:,} numbers, but this returns {numbers:,}, of which "
            f"{entries[longest].size:,} are in the entry {longest!r}"
        )
    return entries
