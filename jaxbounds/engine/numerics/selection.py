"""Work that is done for only some of a block's lanes, while every shape stays static."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxbounds.engine.numerics.batching import block_size
from jaxbounds.engine.numerics.loops import while_loop

T = TypeVar("T")
FEWEST_BLOCKS = 4  # of lanes, up to which it does not pay to choose among them
QUEUE = 8  # blocks of problems that are given together, so that the chosen lanes fill blocks too


def _taken(tree: T, index: Array) -> T:
    return jax.tree.map(lambda leaf: leaf.at[index].get(mode="promise_in_bounds"), tree)


def only_first(
    block: Callable[..., T], arrays: list[Array], count: Array, size: int, otherwise: int
) -> T:
    """`block(*arrays)` for the first `count` entries, `size` at a time.

    The count is the length of a loop, and no shape. Entries that no block reaches get `otherwise`.
    """
    # Jitted, so that finding its shapes does not trace it a second time.
    block = jax.jit(block)

    def fill(carry: tuple[Array, T]) -> tuple[Array, T]:
        first, results = carry
        found = block(*(lax.dynamic_slice_in_dim(array, first, size) for array in arrays))
        put = functools.partial(lax.dynamic_update_slice_in_dim, start_index=first, axis=0)
        return first + size, jax.tree.map(put, results, found)

    def unfilled(part: jax.ShapeDtypeStruct) -> Array:
        return jnp.full((len(arrays[0]), *part.shape[1:]), otherwise, part.dtype)

    shapes = jax.eval_shape(block, *(array[:size] for array in arrays))
    start = jnp.int32(0), jax.tree.map(unfilled, shapes)
    return while_loop(lambda carry: carry[0] < count, fill, start)[1]


def only_where(
    is_needed: Callable[[Any], Array], work: Callable[[Any], T], lanes: Any, footprint: int
) -> T:
    """`vmap(work)(lanes)`, with no derivative. A lane that is not needed may get ones instead.

    The needed lanes are packed into blocks, for working arrays of `footprint` entries each.
    """
    lanes = lax.stop_gradient(lanes)
    total = len(jax.tree.leaves(lanes)[0])
    size = block_size(footprint)
    if total <= FEWEST_BLOCKS * size:
        return jax.vmap(work)(lanes)

    counted = jnp.cumsum(jax.vmap(is_needed)(lanes), dtype="int32")
    # Read back from the count, since XLA may redo a test for each use and round it differently.
    needed = jnp.diff(counted, prepend=jnp.int32(0)) > 0
    # No block reaches the last place, which is that of every lane that is not needed.
    room = total + size
    place = jnp.where(needed, counted - 1, room - 1)
    index = jnp.arange(total, dtype="int32")
    order = jnp.zeros(room, "int32").at[place].set(index, mode="promise_in_bounds")

    def block(chosen: Array) -> T:
        return jax.vmap(work)(_taken(lanes, chosen))

    return _taken(only_first(block, [order], counted[-1], size, otherwise=1), place)
