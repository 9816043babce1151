"""Take the axis of a caller's `vmap` as one more leading axis of the batch.

JAX would make the whole batch one block, which outgrows the cache and waits for its slowest.
"""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.extend.core import Primitive, find_top_trace
from jax.interpreters import batching

T = TypeVar("T")

# It is bound only directly under a `vmap`, so it needs no other rule.
_unmapped = Primitive("unmapped")
_unmapped.multiple_results = True
batching.fancy_primitive_batchers[_unmapped] = lambda _, operands, axes, rule: rule(operands, axes)


def _is_under_vmap() -> bool:
    """Whether the innermost transformation is a `vmap`. Missing one would cost only speed."""
    return hasattr(find_top_trace(()), "axis_data")


def along_mapped_axis(
    solve: Callable[..., T], arrays: tuple[Any, ...], ranks: tuple[int, ...], shared: Any
) -> T | None:
    """`solve(*arrays, **shared)`, or `None` unless a `vmap` maps over the arrays alone.

    The arrays' leading axes broadcast, and lead the results. `ranks` counts each one's other axes.
    """
    if not _is_under_vmap():
        return None
    leaves, tree = jax.tree.flatten((arrays, shared))
    pairs = zip(arrays, ranks, strict=True)
    leading = [jnp.ndim(leaf) - rank for array, rank in pairs for leaf in jax.tree.leaves(array)]
    trees_of_results = []  # a rule returns only leaves, so their structure is kept here

    def rule(operands: Sequence[Array], axes: Sequence[int | None]) -> tuple[list[Any], list[int]]:
        mapped = {place: axis for place, axis in enumerate(axes) if axis is not None}
        # The shared leaves come after the arrays'.
        maps_shared = any(place >= len(leading) for place in mapped)
        if maps_shared or not mapped:
            return [], []
        whole = list(operands)
        for place, axis in mapped.items():
            missing = range(1, 1 + max(leading) - leading[place])
            whole[place] = jnp.expand_dims(jnp.moveaxis(whole[place], axis, 0), missing)
        whole_arrays, own_shared = jax.tree.unflatten(tree, whole)
        results, of_results = jax.tree.flatten(solve(*whole_arrays, **own_shared))
        trees_of_results.append(of_results)
        return results, [0] * len(results)

    results = _unmapped.bind(*leaves, rule=rule)
    return jax.tree.unflatten(trees_of_results[0], results) if trees_of_results else None
