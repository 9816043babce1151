"""The one way to run a batch of problems: `map_blocks`.

A *block* is the problems that are solved side by side. It bounds the working memory, and a slow
problem delays at most its own block. On the way to a block, the batch is divided three times:

1. among a CPU's cores, in *pieces*, since XLA runs one program's blocks one after another;
2. among the devices of a mesh;
3. into blocks, which one compiled loop takes in turn.

On the host there is only a loop in Python, over blocks that suit NumPy.
"""

import functools
import math
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from types import ModuleType
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxbounds.arrays.backend import is_on_host
from jaxbounds.engine.numerics.devices import is_cpu
from jaxbounds.engine.numerics.mapped import along_mapped_axis
from jaxbounds.engine.numerics.sharding import mesh_of, on_each_device
from jaxbounds.engine.numerics.threads import in_threads

T = TypeVar("T")
# Entries in a block. A CPU wants it in its cache, and an accelerator wants enough lanes to fill it.
CAPACITY = {"cpu": 23_000, "accelerator": 2**23, "numpy": 100_000}
QUICK_FOOTPRINT = 64  # under which a block takes no longer than the call that starts it
QUICK_PIECE = 13_000  # such problems that a core takes at a time
THREADING_PASS = "cpu-parallel-task-assigner"  # in which XLA divides a kernel among threads

_nothing = jax.jit(lambda: 0)


@dataclass(frozen=True)
class Work:
    """A function of one block, and its static first argument. Each value is compiled once."""

    function: Callable[..., Any]
    config: Hashable = None

    def __call__(self, *arrays: Any, **shared: Any) -> Any:
        """The block's results."""
        return self.function(self.config, *arrays, **shared)


def block_size(footprint: int) -> int:
    """How many problems go in a block, if each has working arrays of `footprint` entries."""
    if not is_cpu():
        return max(1, CAPACITY["accelerator"] // footprint)
    # Rows that are a power of two apart evict each other from the cache, which halves the speed.
    return CAPACITY["cpu"] // footprint | 1


def batch_shape(arrays: tuple[Any, ...], ranks: tuple[int, ...]) -> tuple[int, ...]:
    """The shape to which the leading axes of these pytrees broadcast."""
    return lax.broadcast_shapes(
        *(
            np.shape(leaf)[: np.ndim(leaf) - rank]
            for tree, rank in zip(arrays, ranks, strict=True)
            for leaf in jax.tree.leaves(tree)
        )
    )


def _with_batch(
    arrays: tuple[Any, ...],
    ranks: tuple[int, ...],
    batch: tuple[int, ...],
    library: ModuleType = jnp,
) -> tuple[Any, ...]:
    """These pytrees, with the leading axes of every leaf broadcast to `batch`."""

    def broadcast(leaf: Any, rank: int) -> Any:
        return library.broadcast_to(leaf, batch + np.shape(leaf)[np.ndim(leaf) - rank :])

    return tuple(
        jax.tree.map(functools.partial(broadcast, rank=rank), tree)
        for tree, rank in zip(arrays, ranks, strict=True)
    )


def map_blocks(
    work: Callable[..., Any],
    *arrays: Any,
    ranks: tuple[int, ...],
    footprint: int,
    queue: int = 1,
    **shared: Any,
) -> Any:
    """`work(*arrays, **shared)` for a whole batch, where `work` takes one axis of problems.

    Args:
        work: A `Work` is compiled and uses every core. Any other function is traced in place.
        *arrays: Pytrees whose leading axes broadcast.
        ranks: For each of those, the number of last axes that belong to one problem.
        footprint: The entries in one problem's working arrays, which set the size of a block.
        queue: How many times as large a block is, if the work takes only some of it at a time.
        **shared: Pytrees that every block gets whole.
    """
    if is_on_host():
        size = max(1, CAPACITY["numpy"] // footprint)
        return in_pieces(functools.partial(work, **shared), arrays, ranks, size)
    size = block_size(footprint) * queue
    if not isinstance(work, Work):
        return _across_devices(work, ranks, size, arrays, shared)
    again = functools.partial(map_blocks, work, ranks=ranks, footprint=footprint, queue=queue)
    if (found := along_mapped_axis(again, arrays, ranks, shared)) is not None:
        return found
    piece = size * max(1, QUICK_PIECE // size) if footprint < QUICK_FOOTPRINT else size
    batch = batch_shape(arrays, ranks)
    if math.prod(batch) < 2 * piece or not _is_plain_call((arrays, shared)):
        return _compiled(work, ranks, size, arrays, shared)

    def on_one_core(*parts: Any) -> Any:
        # Pieces have one size, so that the number of cores cannot change a bit.
        found = _compiled_for_one_core(work, ranks, size, filled(parts, piece), shared)
        return jax.tree.map(np.asarray, found)

    on_all_cores = functools.partial(in_threads, ahead=math.prod(batch))
    return jax.device_put(in_pieces(on_one_core, arrays, ranks, piece, on_all_cores))


def filled(problems: T, size: int) -> T:
    """NumPy arrays `[problem, ...]`, in which copies of the last problem make up the number."""

    def of(leaf: np.ndarray) -> np.ndarray:
        return leaf if len(leaf) == size else leaf[np.minimum(np.arange(size), len(leaf) - 1)]

    return jax.tree.map(of, problems)


def in_pieces(
    solve: Callable[..., T],
    arrays: tuple[Any, ...],
    ranks: tuple[int, ...],
    size: int,
    each: Callable[..., Iterable[T]] = map,
) -> T:
    """A whole batch's results in NumPy, from `solve` on up to `size` problems at a time."""
    batch = batch_shape(arrays, ranks)
    total = math.prod(batch)
    flat = jax.tree.map(
        lambda leaf: leaf.reshape(total, *leaf.shape[len(batch) :]),
        _with_batch(arrays, ranks, batch, np),
    )

    def piece(first: int) -> T:
        return solve(*jax.tree.map(lambda leaf: leaf[first : first + size], flat))

    def joined(*parts: np.ndarray) -> np.ndarray:
        return np.concatenate(parts)[:total].reshape(batch + parts[0].shape[1:])

    return jax.tree.map(joined, *each(piece, range(0, total, size)))


def _is_plain_call(arrays: Any) -> bool:
    """Whether the call is outside every transformation, and on one CPU device."""
    leaves = [leaf for leaf in jax.tree.leaves(arrays) if isinstance(leaf, jax.Array)]
    probe = _nothing()
    traced = any(isinstance(leaf, jax.core.Tracer) for leaf in (probe, *leaves))
    if traced or not is_cpu():
        return False
    return mesh_of(leaves) is None and all(leaf.devices() == probe.devices() for leaf in leaves)


def _across_devices(
    work: Callable[..., T], ranks: tuple[int, ...], size: int, arrays: Any, shared: Any
) -> T:
    """The results of each device's own part of the batch."""
    batch = batch_shape(arrays, ranks)
    leaves, tree = jax.tree.flatten(_with_batch(arrays, ranks, batch))

    def on_one_device(leaves: list[jax.Array], shared: Any) -> T:
        def block(*leaves: jax.Array) -> T:
            return work(*jax.tree.unflatten(tree, leaves), **shared)

        return _block_by_block(block, leaves, leaves[0].shape[: len(batch)], size)

    return on_each_device(on_one_device, leaves, batch, shared)


_compiled = jax.jit(_across_devices, static_argnums=(0, 1, 2))
# Every core has a piece of its own, so XLA's dividing each kernel among them is all overhead.
_compiled_for_one_core = jax.jit(
    _across_devices,
    static_argnums=(0, 1, 2),
    compiler_options={"xla_disable_hlo_passes": THREADING_PASS},
)


def _block_by_block(
    block: Callable[..., T], leaves: list[jax.Array], batch: tuple[int, ...], size: int
) -> T:
    """The results of a loop over blocks of at most `size` problems."""
    total = math.prod(batch)
    flat = [leaf.reshape(total, *leaf.shape[len(batch) :]) for leaf in leaves]
    if total <= size:
        return jax.tree.map(lambda leaf: leaf.reshape(batch + leaf.shape[1:]), block(*flat))

    fewest = -(-total // size)
    # A count that divides the batch spares a padded copy of the input and output.
    count = next((k for k in range(fewest, 2 * fewest) if total % k == 0), fewest)
    size = -(-total // count)
    if spare := count * size - total:
        flat = [jnp.concatenate([leaf, leaf[:spare]]) for leaf in flat]
    # Flat blocks spare XLA a copy of the whole input in another layout.
    blocks = [leaf.reshape(count, -1) for leaf in flat]
    shapes = [(size, *leaf.shape[1:]) for leaf in flat]

    def solved(parts: list[jax.Array]) -> T:
        results = block(*map(jnp.reshape, parts, shapes))
        # A GPU would fuse each result's last steps with storing it, and so repeat them for each.
        return results if is_cpu() else lax.optimization_barrier(results)

    results = lax.map(solved, blocks)

    def joined(leaf: jax.Array) -> jax.Array:
        return leaf.reshape(count * size, *leaf.shape[2:])[:total].reshape(batch + leaf.shape[2:])

    return jax.tree.map(joined, results)
