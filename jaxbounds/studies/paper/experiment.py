"""The paper's trial: draw a model, and bound its queries under each assumption."""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxbounds.api.bounds import bounds
from jaxbounds.api.closed_forms import tian_pearl
from jaxbounds.api.model import Model
from jaxbounds.queries import CONTRASTS
from jaxbounds.studies.binning import sums_by_bin
from jaxbounds.studies.paper import sums
from jaxbounds.studies.paper.plan import STORED, PaperPlan
from jaxbounds.studies.plan import Fingerprint, Results
from jaxbounds.studies.sampler import sample_model

Sampler = Callable[[Array], Model]
FINGERPRINTED = 8  # models


def _of_query(name: str, model: Model, table: Array, theta: Array) -> Results:
    """The true values `[item]` of one query, and its bounds `[item, assumption]`."""
    query = None if name == "probability" else CONTRASTS[name]()
    widest = tian_pearl(table, query)
    assumptions: Any = STORED[1:]
    found = [bounds(table, theta, query, assumption=assumption) for assumption in assumptions]
    every: list[Any] = [widest, *found]
    by_assumption = {
        "lower": [each.lower for each in every],
        "upper": [each.upper for each in every],
        "gap": [jnp.zeros_like(widest.lower), *(each.gap for each in found)],
        "status": [each.status.astype("int8") for each in every],
    }
    columns = {
        column: jnp.stack(parts, -1).reshape(-1, len(STORED))
        for column, parts in by_assumption.items()
    }
    return columns | {"truth": model.true_value(query).ravel()}


class PaperExperiment:
    """The paper's study, with its own sampler or a user's."""

    def __init__(self, plan: PaperPlan, sampler: Sampler | None = None) -> None:
        self.plan = plan
        self.sampler = sampler or functools.partial(
            sample_model,
            treatments=plan.treatments,
            outcomes=plan.outcomes,
            hidden=plan.hidden,
            stream=plan.stream,
        )

    def _checked(self, model: object) -> Model:
        n = self.plan.treatments
        m = self.plan.outcomes
        shapes = [np.shape(part) for part in jax.tree.leaves(model)]
        z = math.prod(shapes[0]) if shapes else 0
        if not isinstance(model, Model) or shapes != [(z,), (z, n), (z, n, m)]:
            raise ValueError(
                f"sampler must return a jaxbounds.Model with shapes [z], [z, {n}] and "
                f"[z, {n}, {m}], but gave a {type(model).__name__} with {shapes}"
            )
        return jax.tree.map(lambda part: jnp.asarray(part, self.plan.precision), model)

    def draw(self, key: Array) -> tuple[Model, Array]:
        """A trial's model, and the table that is bounded: the exact one, or a sample's counts."""
        for_model, for_sample = jax.random.split(key)
        model = self._checked(self.sampler(for_model))
        table = model.table
        if self.plan.samples is None:
            return model, table
        # Stored studies rest on the stream of JAX's own sampler.
        size = jnp.asarray(self.plan.samples, table.dtype)
        counts = jax.random.multinomial(for_sample, size, table.reshape(1, -1), dtype=table.dtype)
        return model, counts.reshape(table.shape)

    def trial(self, key: Array) -> Results:
        """H(Z) as `theta`, and the columns of `_of_query` for all the queries."""
        model, table = self.draw(key)
        theta = model.entropy
        parts = [_of_query(name, model, table, theta) for name in self.plan.queries]
        return jax.tree.map(lambda *each: jnp.concatenate(each), *parts) | {"theta": theta}

    def reduce(self, results: Results, counted: Array) -> tuple[Array, Array]:
        """The `counted` models' sums `[1, bin, query, assumption, name]`, and who was missed."""
        terms, bins, missed = sums.terms(results, self.plan, jnp)
        bins = jnp.where(counted, bins, sums.BINS)
        return sums_by_bin(terms.astype("float64"), bins, sums.BINS)[None], missed

    def total(self, parts: np.ndarray) -> np.ndarray:
        """The sums of every device."""
        return parts.sum(0)

    def fingerprint(self) -> Fingerprint:
        """A few numbers from the first models and their samples, which show a changed stream."""
        draw = jax.jit(jax.vmap(lambda number: self.draw(self.plan.key(number))))
        models, tables = draw(np.arange(FINGERPRINTED, dtype="uint32"))
        laws = [np.asarray(law, float) for law in jax.tree.leaves(models)]
        if not all((law >= 0).all() and np.allclose(law.sum(-1), 1, atol=1e-4) for law in laws):
            raise ValueError("sampler must return probabilities that sum to 1 on their last axes")
        of_models = [float(np.mean(law.ravel() * np.cos(np.arange(law.size)))) for law in laws]
        if self.plan.samples is None:
            return Fingerprint(of_models)
        counts = np.asarray(tables, float).reshape(FINGERPRINTED, -1)
        return Fingerprint(of_models, (counts @ np.cos(np.arange(counts.shape[1]))).tolist())
