"""Keep a user's hunt for their own NaN out of this package."""

import functools
from collections.abc import Callable
from typing import ParamSpec, TypeVar

import jax

Arguments = ParamSpec("Arguments")
T = TypeVar("T")


def entry_point(function: Callable[Arguments, T]) -> Callable[Arguments, T]:
    """A decorator that runs a function compiled and unchecked, even while JAX is being debugged.

    Branches that are not taken hold NaN and infinity on purpose, and are masked before the end.
    """

    @functools.wraps(function)
    def wrapped(*arguments: Arguments.args, **options: Arguments.kwargs) -> T:
        if not (
            jax.debug_nans.value
            or jax.debug_infs.value
            or getattr(jax.config, "jax_disable_jit", False)
        ):
            return function(*arguments, **options)
        with jax.debug_nans(False), jax.debug_infs(False), jax.disable_jit(False):
            return function(*arguments, **options)

    return wrapped
