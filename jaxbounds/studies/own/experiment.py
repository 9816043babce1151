"""The user's trial, as a study runs it."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxbounds.studies.own import entries
from jaxbounds.studies.own.moments import MAX_GROUPS, Moments
from jaxbounds.studies.own.plan import GROUP, MISSED, OwnPlan, TrialEntry
from jaxbounds.studies.plan import Fingerprint, Results

Trial = Callable[[Array], Results]
FINGERPRINTED = 128  # trials
_FOR_NAN = 1_000.0  # beyond the arcsinh of any number


def columns_of(results: Results, names: list[TrialEntry], xp: Any) -> Any:
    """`[trial, column]`: these entries side by side, in float64."""
    columns = [results[entry.name].reshape(-1, entry.size).astype("float64") for entry in names]
    return xp.concatenate(columns, axis=1)


def missed_in(results: Results, trials: int, xp: Any) -> Any:
    """`[trial]`: whether any number of the entry `missed` is not zero."""
    if MISSED not in results:
        return xp.zeros(trials, bool)
    return results[MISSED].astype(bool).reshape(trials, -1).any(1)


class OwnExperiment:
    """A trial whose entries are checked. Making one traces the trial, and compiles nothing."""

    def __init__(self, trial: Trial, **settings: Any) -> None:
        if not callable(trial):
            raise ValueError(f"trial must be a function of a key, but is {trial!r}")
        self._trial = jax.jit(lambda key: entries.checked(trial(key)))
        key = jax.eval_shape(lambda: jax.random.key(0, impl="threefry2x32"))
        returned = self._trial.eval_shape(key)
        described = (
            TrialEntry(name, part.dtype.name, part.shape) for name, part in returned.items()
        )
        self.plan = OwnPlan(**settings, entries=tuple(described))

    def trial(self, key: Array) -> Results:
        """One trial."""
        return self._trial(key)

    def reduce(self, results: Results, counted: Array) -> tuple[Moments, Array]:
        """The `counted` trials' moments, and which trials were missed."""
        groups = results[GROUP].astype("int64") if GROUP in results else None
        moments = Moments.of_tile(columns_of(results, self.plan.measured, jnp), groups, counted)
        return moments, missed_in(results, len(counted), jnp)

    def total(self, parts: Moments) -> Moments:
        """The moments of every device."""
        if len(np.unique(parts.groups)) > MAX_GROUPS:
            raise ValueError(
                f"the trial's entry {GROUP!r} has more than {MAX_GROUPS:,} values, which is the "
                "limit for store='summary'; merge some, or store the rows in a new folder"
            )
        return parts.pooled()

    def fingerprint(self, results: Results) -> Fingerprint:
        """A weighted mean of each column of the first trials, in which no value swamps the rest."""
        values = np.nan_to_num(columns_of(results, list(self.plan.entries), np), nan=np.nan)
        tamed = np.where(np.isnan(values), _FOR_NAN, np.arcsinh(values))
        weights = 1 + np.cos(np.arange(len(values))) / 2
        return Fingerprint((weights @ tamed / len(values)).tolist())
