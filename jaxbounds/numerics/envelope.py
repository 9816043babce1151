"""Derivatives by the envelope theorem: the solution is frozen, and the solver never unrolled.

These are primitives and not `custom_jvp` functions, whose rules JAX drops when it
differentiates a loop twice. The derivative would then be a silent zero.
"""

from collections.abc import Sequence
from typing import Any, NoReturn

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir


def _passing_primitive(name: str) -> Primitive:
    """A primitive that returns its first operand."""
    primitive = Primitive(name)
    primitive.def_impl(lambda value, *_, **__: value)
    primitive.def_abstract_eval(lambda value, *_, **__: value)
    mlir.register_lowering(primitive, lambda context, value, *_, **__: [value])

    def batch(operands: Sequence[Array], axes: Sequence[Any], **options: Any) -> tuple[Array, int]:
        pairs = list(zip(operands, axes, strict=True))
        size = next(a.shape[axis] for a, axis in pairs if axis is not None)
        fronted = [
            jnp.broadcast_to(a, (size, *jnp.shape(a))) if axis is None else jnp.moveaxis(a, axis, 0)
            for a, axis in pairs
        ]
        return primitive.bind(*fronted, **options), 0

    batching.primitive_batchers[primitive] = batch
    return primitive


def _refuse(primals: Any, tangents: Any, *, reason: str) -> NoReturn:
    raise NotImplementedError(reason)


def _linearise(primals: Sequence[Array], tangents: Sequence[Any]) -> tuple[Array, Array]:
    value, count = primals[0], len(primals) // 2
    slopes, inputs = primals[1 : 1 + count], primals[1 + count :]
    # The slopes look constant to JAX, so tie them to the inputs with a rule that raises.
    reason = "jaxbounds has no second derivatives of this bound: take differences of its gradient"
    changes = [
        jnp.sum(
            _barrier.bind(slope, *inputs, reason=reason) * tangent,
            tuple(range(value.ndim, slope.ndim)),
        )
        for slope, tangent in zip(slopes, tangents[1 + count :], strict=True)
        if not isinstance(tangent, ad.Zero)
    ]
    change = sum(changes[1:], changes[0]) if changes else jnp.zeros_like(value)
    return _sloped.bind(*primals), change


_barrier, _sloped = _passing_primitive("no_derivative"), _passing_primitive("with_slopes")
ad.primitive_jvps[_barrier] = _refuse
ad.primitive_jvps[_sloped] = _linearise


def refuse_derivative(value: Array, reason: str) -> Array:
    """Return `value`, and raise if it is differentiated."""
    return _barrier.bind(value, reason=reason)


def in_place_of(original: Array, value: Array) -> Array:
    """Return `value`, with the derivative of the finite `original`."""
    return lax.stop_gradient(value) + (original - lax.stop_gradient(original))


def with_slopes(value: Array, slopes: Any, inputs: Any) -> Array:
    """Return `value`, whose derivative with respect to the pytree `inputs` is `slopes`.

    Both `value` and `slopes` must come from `stop_gradient(inputs)`. Each leaf of `inputs`
    has the shape of `value`, followed by any axes that the value depends on as a whole.
    """
    return _sloped.bind(value, *jax.tree.leaves(slopes), *jax.tree.leaves(inputs))


def change_of(value: Array) -> Array:
    """Zero, with the first derivative of `value`. A Newton step so gives a frozen root its own."""
    zero = jnp.zeros_like(lax.stop_gradient(value))
    return with_slopes(zero, zero + 1, value)
