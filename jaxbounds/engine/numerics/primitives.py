"""Primitives that compute nothing, and exist for their rules under `vmap` and differentiation."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.extend.core import Primitive
from jax.interpreters import batching, mlir


def passing_primitive(name: str, many: bool = False) -> Primitive:
    """A primitive that returns its first operand, or if `many` its first `count`.

    If any operand is batched, so is every result, and every option that is a function.
    """
    primitive = Primitive(name)
    primitive.multiple_results = many

    def passed(*operands: Any, **options: Any) -> Any:
        return list(operands[: options["count"]]) if many else operands[0]

    primitive.def_impl(passed)
    primitive.def_abstract_eval(passed)
    mlir.register_lowering(
        primitive, lambda _, *operands, **options: operands[: options["count"] if many else 1]
    )

    def batch(
        axis_data: Any, operands: Sequence[Array], axes: Sequence[Any], **options: Any
    ) -> tuple[Any, Any]:
        if all(axis is None for axis in axes):
            return primitive.bind(*operands, **options), [None] * options["count"] if many else None
        pairs = list(zip(operands, axes, strict=True))
        size = axis_data.size
        fronted = [
            jnp.broadcast_to(a, (size, *jnp.shape(a))) if axis is None else jnp.moveaxis(a, axis, 0)
            for a, axis in pairs
        ]
        options = {name: jax.vmap(it) if callable(it) else it for name, it in options.items()}
        return primitive.bind(*fronted, **options), [0] * options["count"] if many else 0

    batching.fancy_primitive_batchers[primitive] = batch
    return primitive
