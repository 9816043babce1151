"""Derivatives by the envelope theorem: the solution is frozen, and the solver never unrolled."""

import functools
from typing import Any, NoReturn

import jax
import jax.numpy as jnp
from chex import ArrayTree
from jax import Array


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def refuse_derivative(reason: str, value: Any, inputs: Any) -> Any:
    """Return `value`, and raise if it is differentiated with respect to `inputs`."""
    return value


@refuse_derivative.defjvp
def _refuse(reason: str, primals: Any, tangents: Any) -> NoReturn:
    raise NotImplementedError(reason)


@jax.custom_jvp
def with_slopes(value: Array, slopes: ArrayTree, inputs: ArrayTree) -> Array:
    """Return `value`, whose derivative with respect to `inputs` is `slopes`.

    Both `value` and `slopes` must come from `stop_gradient(inputs)`. Each leaf of `inputs`
    has the shape of `value`, followed by any axes that the value depends on as a whole.
    """
    return value


@with_slopes.defjvp
def _linearise(primals: Any, tangents: Any) -> tuple[Array, Array]:
    value, slopes, inputs = primals
    # The slopes look constant to JAX, so a second derivative would be a silent zero.
    guarded = refuse_derivative(
        "jaxbounds has no second derivatives of this bound: take differences of its gradient",
        slopes,
        inputs,
    )
    change = sum(
        jnp.sum(slope * tangent, axis=tuple(range(value.ndim, slope.ndim)))
        for slope, tangent in zip(
            jax.tree.leaves(guarded), jax.tree.leaves(tangents[2]), strict=True
        )
    )
    return with_slopes(value, slopes, inputs), jnp.asarray(change)
