"""The settings under which every public array function runs."""

import functools
from collections.abc import Callable
from typing import ParamSpec, TypeVar

import jax

from jaxbounds.engine.numerics import devices

Arguments = ParamSpec("Arguments")
T = TypeVar("T")


def _is_debugging() -> bool:
    jit_is_off = getattr(jax.config, "jax_disable_jit", False)
    return jax.debug_nans.value or jax.debug_infs.value or jit_is_off


def entry_point(function: Callable[Arguments, T]) -> Callable[Arguments, T]:
    """A decorator that plans a function for its arrays' device, and hides it from JAX's debugging.

    Branches that are not taken hold NaN and infinity on purpose, and are masked before the end.
    """

    @functools.wraps(function)
    def wrapped(*arguments: Arguments.args, **options: Arguments.kwargs) -> T:
        with devices.following((*arguments, *options.values())):
            if not _is_debugging():
                return function(*arguments, **options)
            with jax.debug_nans(False), jax.debug_infs(False), jax.disable_jit(False):
                return function(*arguments, **options)

    return wrapped
