"""Let each device of a mesh work on its own part of a batch."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
from jax import Array
from jax.sharding import AxisType, PartitionSpec

T = TypeVar("T")


def mesh_of(arrays: Any) -> Any:
    """The abstract mesh that the arrays are on, unless a `shard_map` has already divided it."""
    meshes = [jax.typeof(a).sharding.mesh for a in jax.tree.leaves(arrays)]
    if jax.sharding.get_abstract_mesh().manual_axes:
        return None
    return next((m for m in meshes if m.axis_names and (m.size > 1 or m.explicit_axes)), None)


def _spec(mesh: Any, arrays: Sequence[Array], batch: tuple[int, ...]) -> list[Any]:
    """For each axis of the batch, the mesh's axes that divide it."""
    for array in jax.tree.leaves(arrays):
        if any(spec := list(jax.typeof(array).sharding.spec)[: len(batch)]):
            return spec
    # Under `jit`, an automatic mesh does not say which axis is sharded. The longest is likeliest.
    spec = [()] * len(batch)
    if batch:
        longest, left = max(enumerate(batch), key=lambda axis: axis[1])
        for name, kind in zip(mesh.axis_names, mesh.axis_types, strict=True):
            if kind == AxisType.Auto and left % mesh.shape[name] == 0:
                spec[longest] = (*spec[longest], name)
                left = left // mesh.shape[name]
    return [names or None for names in spec]


def _is_explicit(mesh: Any, part: Any) -> bool:
    return bool(part) and (part[0] if isinstance(part, tuple) else part) in mesh.explicit_axes


def on_each_device(
    function: Callable[..., T], arrays: Sequence[Array], batch: tuple[int, ...], shared: Any
) -> T:
    """Call `function(arrays, shared)` on each device's part of arrays that begin with `batch`."""
    if (mesh := mesh_of((arrays, shared))) is None:
        return function(arrays, shared)
    spec = PartitionSpec(*_spec(mesh, arrays, batch))
    with jax.sharding.use_abstract_mesh(mesh):
        if mesh.explicit_axes:
            typed = PartitionSpec(*(part if _is_explicit(mesh, part) else None for part in spec))
            arrays = jax.sharding.reshard(arrays, typed)
            shared = jax.sharding.reshard(shared, PartitionSpec())
        specs: dict[str, Any] = {"in_specs": (spec, PartitionSpec()), "out_specs": spec}
        return jax.shard_map(function, **specs, check_vma=False)(arrays, shared)
