"""Turn model numbers into rows, on every local device."""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxbounds.api import dispatch
from jaxbounds.api.formulas import closed_form
from jaxbounds.api.options import Options
from jaxbounds.inference.bootstrap import resample
from jaxbounds.numerics.batching import block_size
from jaxbounds.queries import CONTRASTS, pose
from jaxbounds.results import Model
from jaxbounds.studies import sampler as models
from jaxbounds.studies.plan import ASSUMPTIONS, Plan

Sampler = Callable[[Array], Model]


class Worker:
    """Computes in tiles of one fixed shape, so that no chunk size or device count changes a bit."""

    def __init__(self, plan: Plan, sampler: Sampler) -> None:
        self.plan, self.sampler = plan, sampler
        devices = jax.local_devices()
        tile = min(block_size(plan.treatments * plan.outcomes), plan.models)
        self.span = len(devices) * 2 ** int(math.log2(tile))
        mesh, spec = Mesh(np.array(devices), ("models",)), PartitionSpec("models")
        self.sharding = NamedSharding(mesh, spec)
        self.run = jax.jit(
            jax.shard_map(self._tile, mesh=mesh, in_specs=spec, out_specs=spec, check_vma=False)
        )

    def _draw(self, index: Array) -> tuple[Model, Array]:
        """Model `index`, and the key for sampling from it."""
        root = jax.random.key(np.uint32(self.plan.seed), impl="threefry2x32")
        first, second = jax.random.split(jax.random.fold_in(root, index))
        model, n, m = self.sampler(first), self.plan.treatments, self.plan.outcomes
        shapes = [np.shape(part) for part in jax.tree.leaves(model)]
        z = math.prod(shapes[0]) if shapes else 0
        if not isinstance(model, Model) or shapes != [(z,), (z, n), (z, n, m)]:
            raise ValueError(
                f"sampler must return a jaxbounds.Model with shapes [z], [z, {n}] and "
                f"[z, {n}, {m}], but gave a {type(model).__name__} with {shapes}"
            )
        return jax.tree.map(lambda part: jnp.asarray(part, self.plan.precision), model), second

    def fingerprint(self) -> list[float]:
        """A few numbers from the first models, by which a changed sampler is recognised."""
        drawn, _ = jax.jit(jax.vmap(self._draw))(np.arange(8, dtype="uint32"))
        laws = [np.asarray(law, float) for law in jax.tree.leaves(drawn)]
        if not all((law >= 0).all() and np.allclose(law.sum(-1), 1, atol=1e-4) for law in laws):
            raise ValueError("sampler must return probabilities that sum to 1 on their last axes")
        return [float(np.mean(law.ravel() * np.cos(np.arange(law.size)))) for law in laws]

    def _tile(self, indices: Array) -> dict[str, Array]:
        """Each column as `[model, item, assumption]`."""
        drawn, keys = jax.vmap(self._draw)(indices)
        table, theta = jax.vmap(models.observed)(drawn), jax.vmap(models.hidden_entropy)(drawn)
        if (samples := self.plan.samples) is not None:
            table = jax.vmap(lambda k, t: resample(k, t, jnp.asarray(samples, t.dtype), 1)[0])(
                keys, table
            )
        table = table[:, None]
        parts = []
        for name in self.plan.queries:
            query = None if name == "probability" else CONTRASTS[name]()
            question = None if query is None else pose(query, table)
            truth = jax.vmap(models.true_value, (0, None))(drawn, question)
            widest = closed_form(table, query)
            found = [dispatch.solve(table, theta, query, Options(a)) for a in ASSUMPTIONS[1:]]
            columns = {
                "truth": [truth] * len(ASSUMPTIONS),
                "gap": [jnp.zeros_like(truth), *(b.gap for b in found)],
            } | {k: [getattr(b, k) for b in (widest, *found)] for k in ("lower", "upper", "status")}
            parts.append(
                {k: jnp.stack(v, -1).reshape(len(indices), -1, len(v)) for k, v in columns.items()}
            )
        rows = jax.tree.map(lambda *a: jnp.concatenate(a, axis=1), *parts)
        return rows | {"theta": jnp.broadcast_to(theta[:, None, None], rows["gap"].shape)}

    def rows(self, numbers: range) -> dict[str, np.ndarray]:
        """The computed columns for these models, flat and in order."""
        tiles = []
        for first in numbers[:: self.span]:
            indices = np.minimum(np.arange(first, first + self.span), numbers[-1]).astype("uint32")
            tiles.append(self.run(jax.device_put(indices, self.sharding)))
        return {k: np.concatenate([t[k] for t in tiles])[: len(numbers)].ravel() for k in tiles[0]}
