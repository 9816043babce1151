"""JAX's transformations, with what stands for each on the host."""

from collections.abc import Callable, Sequence
from typing import Any, cast

import jax
import numpy as np
from jax import lax

from jaxbounds.arrays.backend import F, either


def _one_by_one(
    function: Callable[..., Any], in_axes: int | Sequence[int | None] = 0, out_axes: int = 0
) -> Callable[..., Any]:
    """`vmap` as a loop in Python, which suits only a short axis."""

    def mapped(*arguments: Any) -> Any:
        axes = [in_axes] * len(arguments) if isinstance(in_axes, int) else in_axes
        pairs = list(zip(arguments, axes, strict=True))
        lengths = (jax.tree.leaves(tree)[0].shape[axis] for tree, axis in pairs if axis is not None)
        results = [
            function(*(_entry(tree, axis, index) for tree, axis in pairs))
            for index in range(next(lengths))
        ]
        return jax.tree.map(lambda *parts: np.stack(parts, out_axes), *results)

    return mapped


def _entry(tree: Any, axis: int | None, index: int) -> Any:
    return tree if axis is None else jax.tree.map(lambda leaf: leaf.take(index, axis), tree)


def _repeated(first: int, stop: int, step: Callable[[Any, Any], Any], carry: Any) -> Any:
    for index in range(first, stop):
        carry = step(index, carry)
    return carry


def _scanned(step: Callable[[Any, Any], Any], carry: Any, entries: np.ndarray) -> Any:
    results = []
    for entry in entries:
        carry, result = step(carry, entry)
        results.append(result)
    return carry, np.stack(results)


def jit(function: F) -> F:
    """A function that is compiled, except on the host."""
    return cast(F, either(jax.jit(function), function))


vmap = either(jax.vmap, _one_by_one)
# For a function that is also right with leading axes, which NumPy therefore just calls.
vmap_or_broadcast = either(jax.vmap, lambda function, in_axes=0: function)
map_in_turn = either(lax.map, lambda function, entries: _one_by_one(function)(entries))
scan = either(lax.scan, _scanned)
fori_loop = either(lax.fori_loop, _repeated)
stop_gradient = either(lax.stop_gradient, lambda tree: tree)
