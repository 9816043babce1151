"""Turn model numbers into rows, on every local device."""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxbounds.api.model import Model
from jaxbounds.engine.batch import closed_form, solve
from jaxbounds.engine.numerics.batching import block_size, start
from jaxbounds.engine.numerics.sharding import on_each_device
from jaxbounds.engine.routes import choose
from jaxbounds.engine.screening import Budgets
from jaxbounds.engine.solver.settings import Settings
from jaxbounds.queries import CONTRASTS
from jaxbounds.studies.paper import sums
from jaxbounds.studies.paper.plan import STORED, PaperPlan

Sampler = Callable[[Array], Model]


class Worker:
    """Computes in tiles of one fixed shape, so that no chunk size or device count changes a bit."""

    def __init__(self, plan: PaperPlan, sampler: Sampler) -> None:
        self.plan = plan
        self.sampler = sampler
        devices = jax.local_devices()
        tile = min(block_size(plan.treatments * plan.outcomes), plan.models)
        self.span = len(devices) * 2 ** int(math.log2(tile))
        self.sharding = NamedSharding(Mesh(np.array(devices), ("models",)), PartitionSpec("models"))
        self._rows, self._sums = (
            jax.jit(functools.partial(self._on_devices, tile))
            for tile in (self._tile, self._reduced)
        )

    def _on_devices(self, tile: Callable[..., Any], indices: Array, **shared: Any) -> Any:
        return on_each_device(
            lambda own, rest: tile(*own, **rest), (indices,), indices.shape, shared
        )

    def _draw(self, index: Array) -> tuple[Model, Array]:
        """Model `index`, and the key for sampling from it."""
        root = jax.random.key(np.uint32(self.plan.seed), impl="threefry2x32")
        first, second = jax.random.split(jax.random.fold_in(root, index))
        model = self.sampler(first)
        n = self.plan.treatments
        m = self.plan.outcomes
        shapes = [np.shape(part) for part in jax.tree.leaves(model)]
        z = math.prod(shapes[0]) if shapes else 0
        if not isinstance(model, Model) or shapes != [(z,), (z, n), (z, n, m)]:
            raise ValueError(
                f"sampler must return a jaxbounds.Model with shapes [z], [z, {n}] and "
                f"[z, {n}, {m}], but gave a {type(model).__name__} with {shapes}"
            )
        return jax.tree.map(lambda part: jnp.asarray(part, self.plan.precision), model), second

    @staticmethod
    def _sample(key: Array, table: Array, size: Array) -> Array:
        """A finite sample by JAX's own sampler, on whose stream stored studies rest."""
        drawn = jax.random.multinomial(key, size, table.reshape(1, -1), dtype=table.dtype)
        return drawn.reshape(table.shape)

    def _tables(self, indices: Array) -> tuple[Model, Array]:
        drawn, keys = jax.vmap(self._draw)(indices)
        table = drawn.table
        if (samples := self.plan.samples) is not None:
            table = jax.vmap(self._sample, (0, 0, None))(
                keys, table, jnp.asarray(samples, table.dtype)
            )
        return drawn, table

    def fingerprints(self) -> tuple[list[float], list[float] | None]:
        """A few numbers from the first models and their samples, which show a changed stream."""
        drawn, table = jax.jit(self._tables)(np.arange(8, dtype="uint32"))
        laws = [np.asarray(law, float) for law in jax.tree.leaves(drawn)]
        if not all((law >= 0).all() and np.allclose(law.sum(-1), 1, atol=1e-4) for law in laws):
            raise ValueError("sampler must return probabilities that sum to 1 on their last axes")
        of_models = [float(np.mean(law.ravel() * np.cos(np.arange(law.size)))) for law in laws]
        counts = np.asarray(table, float).reshape(8, -1)
        return of_models, (
            counts @ np.cos(np.arange(counts.shape[1]))
        ).tolist() if self.plan.samples else None

    def _tile(self, indices: Array, first: Array, last: Array) -> dict[str, Array]:
        """The columns of one tile of models, each as `[model, item, assumption]`."""
        drawn, table = self._tables(jnp.clip(indices, first, last))
        table = table[:, None]
        theta = drawn.entropy
        parts = []
        for name in self.plan.queries:
            query = None if name == "probability" else CONTRASTS[name]()
            truth = drawn.true_value(query)
            widest = closed_form(table, query)
            found = [
                solve(table, Budgets(theta), query, choose(table, query, Settings(a)))
                for a in STORED[1:]
            ]
            columns = {
                "truth": [truth] * len(STORED),
                "gap": [jnp.zeros_like(truth), *(b.gap for b in found)],
            } | {k: [getattr(b, k) for b in (widest, *found)] for k in ("lower", "upper", "status")}
            parts.append(
                {k: jnp.stack(v, -1).reshape(len(indices), -1, len(v)) for k, v in columns.items()}
            )
        rows = jax.tree.map(lambda *a: jnp.concatenate(a, axis=1), *parts)
        return rows | {"theta": jnp.broadcast_to(theta[:, None, None], rows["gap"].shape)}

    def _reduced(self, indices: Array, first: Array, last: Array) -> tuple[Array, Array]:
        """A last tile runs past its shard, and may wrap round; those models do not count."""
        counted = (first <= indices) & (indices <= last)
        return sums.reduce(self._tile(indices, first, last), self.plan, counted, jnp)

    def _start(self, tile: Callable[..., Any], numbers: range) -> Callable[[], list[Any]]:
        def one(first: int) -> Any:
            indices = np.arange(first, first + self.span).astype("uint32")
            ends = {"first": np.uint32(first), "last": np.uint32(numbers[-1])}
            return tile(jax.device_put(indices, self.sharding), **ends)

        waits = [start(functools.partial(one, first)) for first in numbers[:: self.span]]
        return lambda: [wait() for wait in waits]

    def rows(self, numbers: range) -> Callable[[], dict[str, np.ndarray]]:
        """Start the devices. The result waits, and gives the columns, flat and in order."""
        wait = self._start(self._rows, numbers)
        return lambda: jax.tree.map(lambda *a: np.concatenate(a)[: len(numbers)].ravel(), *wait())

    def sums(self, numbers: range) -> Callable[[], tuple[np.ndarray, np.ndarray]]:
        """Start the devices. The result gives the sums, and the models whose truth was missed."""
        wait = self._start(self._sums, numbers)

        def collect() -> tuple[np.ndarray, np.ndarray]:
            parts, missed = zip(*wait(), strict=True)
            total = np.sum([part.astype(float).sum(0) for part in parts], axis=0)
            return total, numbers.start + np.flatnonzero(np.concatenate(missed))

        return collect
