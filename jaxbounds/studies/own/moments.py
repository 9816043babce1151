"""Each column's count, mean and spread by group, which can be joined without losing digits."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxbounds.studies.binning import sums_by_bin

MAX_GROUPS = 1_000  # in a tile that is reduced on the device


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Moments:
    """The moments of some parts of a study. Until they are `pooled`, a group may have several."""

    groups: Any  # [part]
    trials: Any  # [part]
    count: Any  # [part, column]: of the finite values, which alone are in the next two
    mean: Any
    squares: Any  # the sum of squared distances from the mean

    @classmethod
    def of_rows(cls, values: np.ndarray, groups: np.ndarray) -> "Moments":
        """The moments of `values[trial, column]`, on the host."""
        finite = np.isfinite(values)
        known = np.where(finite, values, 0)
        return cls(groups, np.ones(len(values)), finite, known, np.zeros_like(known)).pooled()

    @classmethod
    def of_tile(cls, values: Array, groups: Array | None, counted: Array) -> "Moments":
        """The moments of the `counted` rows of `values[trial, column]`, on the device.

        It has room for one group past the limit, so that too many can be seen.
        """
        labels, places = jnp.zeros(1, int), jnp.zeros(len(values), int)
        if groups is not None:
            room = min(len(values), MAX_GROUPS + 1)
            labels, places = jnp.unique(groups, return_inverse=True, size=room)
        places = jnp.where(counted, places, len(labels))

        def total(terms: Array) -> Array:
            return sums_by_bin(terms.astype(values.dtype), places, len(labels))

        finite = jnp.isfinite(values)
        count = total(finite)
        mean = total(jnp.where(finite, values, 0)) / jnp.maximum(count, 1)
        distances = jnp.where(finite, values - mean.at[places].get(mode="clip"), 0)
        return cls(labels, total(counted), count, mean, total(distances**2))

    def pooled(self) -> "Moments":
        """One part for each group that has a trial, in order, by Chan, Golub and LeVeque's rule."""
        parts = jax.tree.map(lambda field: field[self.trials > 0], self)
        groups, places = np.unique(parts.groups, return_inverse=True)

        def total(terms: np.ndarray) -> np.ndarray:
            return np.stack([np.bincount(places, column, len(groups)) for column in terms.T], 1)

        count = total(parts.count)
        with np.errstate(over="ignore", invalid="ignore"):
            mean = total(parts.count * parts.mean) / np.maximum(count, 1)
            between = np.where(parts.count > 0, parts.count * (parts.mean - mean[places]) ** 2, 0)
        trials = np.bincount(places, parts.trials, len(groups))
        return Moments(groups, trials, count, mean, total(parts.squares + between))

    def __add__(self, other: "Moments") -> "Moments":
        return jax.tree.map(lambda *fields: np.concatenate(fields), self, other).pooled()

    def as_lists(self) -> dict[str, Any]:
        """The fields by name, for JSON."""
        return {name: field.tolist() for name, field in dataclasses.asdict(self).items()}
