"""Each device's memory for one sharded batch, on virtual CPU devices."""

import jax
import numpy as np
from jax.sharding import AxisType, NamedSharding, PartitionSpec
from printing import header, row

import jaxbounds as jb

TABLES = 2**21


def megabytes(devices: int, kind: AxisType) -> float:
    """The input, output and working memory of a bound and its gradient, as XLA plans them."""
    mesh = jax.make_mesh((devices,), ("tables",), (kind,), devices=jax.devices()[:devices])
    sharding = NamedSharding(mesh, PartitionSpec("tables"))
    tables = jax.ShapeDtypeStruct((TABLES, 2, 2), np.float64, sharding=sharding)
    work = jax.value_and_grad(lambda t: jb.bounds(t, 0.02, jb.Probability(1, 1)).lower.sum())
    with jax.set_mesh(mesh):
        plan = jax.jit(work).lower(tables).compile().memory_analysis()
    return (plan.argument_size_in_bytes + plan.output_size_in_bytes + plan.temp_size_in_bytes) / 1e6


if __name__ == "__main__":
    jax.config.update("jax_num_cpu_devices", 8)
    jax.config.update("jax_enable_x64", True)
    counts = (1, 2, 4, 8)
    header("MB on each device", *(f"{count} devices" for count in counts))
    for kind in (AxisType.Explicit, AxisType.Auto):
        row(f"{kind.name.lower()} mesh", *(f"{megabytes(count, kind):.0f}" for count in counts))
