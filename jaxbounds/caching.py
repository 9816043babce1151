"""Keep traced programs beside JAX's persistent cache, if that is on.

The cache spares compiling but not tracing, which is most of what is left of a short run.
"""

import contextlib
import functools
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import jax
import numpy as np

T = TypeVar("T")
_loaded: dict[Path, Callable[..., Any]] = {}


@functools.cache
def _sources() -> str:
    """A digest of this package, so that no edit or upgrade can meet a stale program."""
    digest = hashlib.sha256(jax.__version__.encode())
    for path in sorted(Path(__file__).parent.rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()


def _load_or_export(path: Path, export: Callable[[], jax.export.Exported]) -> jax.export.Exported:
    with contextlib.suppress(OSError):
        stored = path.read_bytes()
        # The checksum catches a file that a kill, a full disk or another run left half written.
        if hashlib.sha256(stored[32:]).digest() == stored[:32]:
            return jax.export.deserialize(bytearray(stored[32:]))
    program = export().serialize()
    with contextlib.suppress(OSError):
        path.write_bytes(hashlib.sha256(program).digest() + program)
    return jax.export.deserialize(program)


def call(kind: type[T], function: Callable[..., T], *arrays: Any, **static: Any) -> T:
    """`function(*arrays, **static)` as NumPy arrays. It returns a dataclass of type `kind`."""
    folder = jax.config.values["jax_compilation_cache_dir"]
    if not (folder and jax.config.values["jax_enable_compilation_cache"]):
        return jax.device_get(function(*arrays, **static))
    leaves, tree = jax.tree.flatten(arrays)
    leaves = [np.asarray(leaf) for leaf in leaves]
    shapes = [(leaf.shape, leaf.dtype.str) for leaf in leaves]
    about = repr((_sources(), jax.default_backend(), function.__name__, static, tree, shapes))
    path = Path(folder) / f"jaxbounds-{hashlib.sha256(about.encode()).hexdigest()}"
    if path not in _loaded:
        flat = jax.jit(lambda *flat: vars(function(*jax.tree.unflatten(tree, flat), **static)))
        _loaded[path] = jax.jit(
            _load_or_export(path, lambda: jax.export.export(flat)(*leaves)).call
        )
    return kind(**jax.device_get(_loaded[path](*leaves)))
