"""`Study`: a stored study, its summary, and any of its trials again."""

import functools
import operator
import os
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import jax
import numpy as np
import pandas as pd
from jax import Array

from jaxbounds.api.model import Model
from jaxbounds.studies import shards
from jaxbounds.studies.paper.experiment import PaperExperiment, Sampler
from jaxbounds.studies.paper.plan import PaperPlan
from jaxbounds.studies.plan import Sums
from jaxbounds.studies.store import Store
from jaxbounds.studies.worker import Reduced
from jaxbounds.support.arguments import whole
from jaxbounds.support.figures import leave_open
from jaxbounds.support.pinning import pinned

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Study:
    """The study in a folder, finished or not. Printing it shows the summary.

    Args:
        path: The folder.
        sampler: The study's own sampler, if it had one. Only `model` needs it.

    Attributes:
        path: The folder, which `pandas.read_parquet` reads as one table. That of a summary
            store lists the missed models.
    """

    def __init__(self, path: str | os.PathLike[str], *, sampler: Sampler | None = None) -> None:
        self.path = Path(path)
        self._store = Store.open(self.path)
        self._layout = shards.layout_of(self._store)
        self._sampler = sampler

    def _finished(self) -> Iterator[Reduced]:
        finished = [shard for shard in self._store.shards if shards.is_whole(self._store, shard)]
        if not finished:
            raise ValueError(f"{self.path} has no finished shard yet")
        return (shards.read_sums(self._store, shard) for shard in finished)

    @functools.cached_property
    def _sums(self) -> Sums:
        return functools.reduce(operator.add, (shard.sums for shard in self._finished()))

    def missed(self) -> np.ndarray:
        """The numbers of the models with an interval that excludes its true value.

        For a trial of your own, they are those whose entry `missed` is true.
        """
        if not self._layout.has_missed:
            raise ValueError("this study's trial has no entry named 'missed'")
        return np.concatenate([shard.missed for shard in self._finished()])

    def summary(self) -> pd.DataFrame:
        """The finished shards' summary, read one shard at a time.

        The paper's study has a row for each query, bin of H(Z) and assumption. A trial of your own
        has one for each `group`, `name` and `position` in a vector, with the `count`, `mean` and
        `standard_error` of the finite values, and how many were `not_finite`.
        """
        return self._layout.summary(self._sums)

    def plot(self) -> "Figure":
        """The summary's means with 95% intervals: for the paper's study, widths against H(Z)."""
        figure = self._layout.plot(self.summary())
        leave_open(figure)
        return figure

    def _key(self, number: int) -> Array:
        plan = self._store.plan
        with pinned():
            return plan.key(np.uint32(whole("number", number, 0, plan.models - 1)))

    def key(self, number: int) -> Array:
        """The key that a trial was given, so that `trial(study.key(number))` repeats its row.

        A key gives other numbers in another precision, so this warns if JAX is not in the study's.
        """
        key = self._key(number)
        precision = self._store.plan.precision
        if jax.dtypes.canonicalize_dtype(float) != precision:
            warnings.warn(
                f"this study ran in {precision}, so repeat its trial inside "
                f"`with jax.enable_x64({precision == 'float64'}):`, or it may draw other numbers",
                stacklevel=2,
            )
        return key

    @functools.cached_property
    def _experiment(self) -> PaperExperiment:
        """The paper's experiment, once it is known to draw this study's models."""
        plan = self._store.plan
        if not isinstance(plan, PaperPlan):
            raise ValueError("this study ran a trial of your own; call it on `key(number)`")
        if plan.sampler == "custom" and self._sampler is None:
            raise ValueError("this study had its own sampler; open it as Study(path, sampler=...)")
        experiment = PaperExperiment(plan, self._sampler)
        # A model does not depend on the stream of its samples.
        drawn = experiment.fingerprint()._replace(samples=self._store.fingerprint.samples)
        if changes := self._store.changes_in(drawn):
            raise ValueError(f"{self.path} holds another study: {changes[0]}")
        return experiment

    def model(self, number: int) -> Model:
        """One model of the paper's study, in the study's precision."""
        key = self._key(number)
        with jax.enable_x64(self._store.plan.precision == "float64"), pinned():
            model, _ = self._experiment.draw(key)
        return model

    def __str__(self) -> str:
        return self.summary().to_string(index=False, float_format="{:.4g}".format, na_rep="-")

    def __repr__(self) -> str:
        return f"jaxbounds.Study({str(self.path)!r})"
