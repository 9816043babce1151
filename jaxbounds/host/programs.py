"""Run the engine's work from NumPy, in float64, whatever the caller's JAX settings are."""

import contextlib
import functools
import gc
import math
import os
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from jaxbounds.arrays.backend import on_device
from jaxbounds.engine.numerics.batching import THREADING_PASS, Work, filled, in_pieces
from jaxbounds.engine.numerics.devices import is_cpu
from jaxbounds.host import store
from jaxbounds.support import progress
from jaxbounds.support.pinning import PINNED, overriding

_SETTINGS = PINNED | {
    "jax_enable_x64": True,
    "jax_debug_nans": False,
    "jax_debug_infs": False,
    # The programs are kept in `store`. One that came from JAX's own cache could not be.
    "jax_persistent_cache_min_compile_time_secs": math.inf,
    # Source locations are a tenth of the tracing, and no user reads these programs.
    "jax_traceback_in_locations_limit": 0,
}
# The entries in one block. A lone problem pays for a whole one, so slow code gets a small one.
OPTIMISED_ENTRIES = 24_000
UNOPTIMISED_ENTRIES = 1_024
# XLA divides a kernel among threads, and a sum among kernels. On blocks this small, both lose.
_NEEDLESS_PASSES = (THREADING_PASS, "tree_reduction_rewriter")


def _device() -> jax.Device:
    """The CPU, unless JAX was told to leave it out. A card would only wait for such small calls."""
    try:
        return jax.local_devices(backend="cpu")[0]
    except RuntimeError:
        return jax.local_devices()[0]


@contextlib.contextmanager
def settings() -> Iterator[None]:
    """The context in which programs are traced and run."""
    # A caller's mesh would be compiled into a program that other runs then load.
    with on_device(), overriding(_SETTINGS), jax.set_mesh(None), jax.default_device(_device()):
        yield


def _compiler_options(optimised: bool) -> list[dict[str, Any]]:
    """Options that compile sooner, the best first, but for any that the user has set.

    Level 1 runs these programs as fast as the default does. XLA's options come and go between
    releases, so each later set asks for less.
    """
    if not is_cpu():
        return [{}]
    wanted = [
        ("xla_backend_optimization_level", int(optimised)),
        ("xla_cpu_parallel_codegen_split_count", 1),
        ("xla_llvm_disable_expensive_passes", True),
        ("xla_disable_hlo_passes", ",".join(_NEEDLESS_PASSES)),
        ("xla_cpu_use_fusion_emitters", False),
    ]
    unset = [option for option in wanted if option[0] not in os.environ.get("XLA_FLAGS", "")]
    return [dict(unset[:count]) for count in range(len(unset), -1, -1)]


@contextlib.contextmanager
def _without_collection() -> Iterator[None]:
    """Pause the garbage collector, which would keep going over all that tracing makes."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _compile(work: Work, tree: Any, shapes: Any, optimised: bool) -> Any:
    def flat(*leaves: Any) -> Any:
        arrays, shared = jax.tree.unflatten(tree, leaves)
        return work(*arrays, **shared)

    with (
        progress.stage("Compiling, once for each kind of data"),
        _without_collection(),
        warnings.catch_warnings(),
    ):
        lowered = jax.jit(flat).lower(*(jax.ShapeDtypeStruct(*shape) for shape in shapes))
        *preferred, plain = _compiler_options(optimised)
        # JAX looks in its own cache, which never holds these programs, and may be unreadable.
        warnings.filterwarnings("ignore", "Error reading persistent compilation cache")
        for options in preferred:
            with contextlib.suppress(jax.errors.JaxRuntimeError):
                return lowered.compile(options)
        return lowered.compile(plain)


@functools.lru_cache(128)
def _program(work: Work, tree: Any, shapes: Any, optimised: bool) -> Any:
    """The compiled work: from memory, or else from disk, or else made now."""
    device = _device()
    path = store.path_of((work, tree, shapes, optimised), device)
    if path is not None and (program := store.load(path, device)) is not None:
        return program
    program = _compile(work, tree, shapes, optimised)
    if path is not None:
        store.save(path, program)
    return program


def call(work: Work, *arrays: Any, optimised: bool = False, **shared: Any) -> Any:
    """`work(*arrays, **shared)`, compiled for these shapes. Optimising pays only for long work."""
    leaves, tree = jax.tree.flatten((arrays, shared))
    leaves = [np.asarray(leaf) for leaf in leaves]
    shapes = tuple((leaf.shape, leaf.dtype) for leaf in leaves)
    with settings():
        return jax.tree.map(np.asarray, _program(work, tree, shapes, optimised)(*leaves))


@dataclass(frozen=True)
class Blocks:
    """A stand-in for `map_blocks` whose one program serves a batch of any size."""

    size: int
    optimised: bool

    @classmethod
    def of(cls, footprint: int, optimised: bool) -> "Blocks":
        """Blocks that suit problems with working arrays of `footprint` entries."""
        entries = OPTIMISED_ENTRIES if optimised else UNOPTIMISED_ENTRIES
        return cls(max(1, entries // footprint), optimised)

    def __call__(
        self,
        work: Work,
        *arrays: Any,
        ranks: tuple[int, ...],
        footprint: int = 0,
        queue: int = 1,
        **shared: Any,
    ) -> Any:
        """The results of the whole batch. Every stage has this size, whatever it asks for."""

        def solve(*parts: Any) -> Any:
            return call(work, *filled(parts, self.size), optimised=self.optimised, **shared)

        return in_pieces(solve, arrays, ranks, self.size)


def standard_size(size: int, sizes: tuple[int, ...]) -> int:
    """The least of the standard `sizes` that holds `size`, or `size` itself if none does."""
    return next((standard for standard in sizes if standard >= size), size)


def with_strata(tables: np.ndarray, strata: int) -> np.ndarray:
    """`tables[..., w, x, y]`, with empty strata added to make so many."""
    padded = np.zeros((*tables.shape[:-3], strata, *tables.shape[-2:]))
    padded[..., : tables.shape[-3], :, :] = tables
    return padded
