"""A stored study, and its summary by the confounder's entropy."""

import functools
import os
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from jaxbounds.studies import shards
from jaxbounds.studies.paper import sums
from jaxbounds.studies.paper.plan import STORED
from jaxbounds.studies.store import Store
from jaxbounds.support.extras import require
from jaxbounds.support.figures import leave_open

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Study:
    """The study in a folder, finished or not. Printing it shows the summary.

    Attributes:
        path: The folder, which `pandas.read_parquet` reads as one table. That of a summary
            store lists the missed models.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        self._store = Store.open(self.path)

    def _finished(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        whole = [shard for shard in self._store.shards if shards.is_whole(self._store, shard)]
        if not whole:
            raise ValueError(f"{self.path} has no finished shard yet")
        return (shards.read_sums(self._store, shard) for shard in whole)

    @functools.cached_property
    def _sums(self) -> np.ndarray:
        return functools.reduce(np.add, (part for part, _ in self._finished()))

    @property
    def _totals(self) -> pd.DataFrame:
        labels = range(sums.BINS), self._store.plan.queries, range(len(STORED))
        index = pd.MultiIndex.from_product(labels, names=["tenth", "query", "assumption"])
        totals = pd.DataFrame(self._sums.reshape(len(index), -1), index, list(sums.NAMES))
        counts = totals.columns.difference(["width", "square", "error"])
        totals = totals[totals["models"] > 0].astype(dict.fromkeys(counts, int)).reset_index()
        return totals.sort_values(["query", "tenth", "assumption"], ignore_index=True)

    def missed(self) -> np.ndarray:
        """The numbers of the models with an interval that excludes its true value."""
        return np.concatenate([missed for _, missed in self._finished()])

    def summary(self) -> pd.DataFrame:
        """One row per query, bin of H(Z) and assumption, read one shard at a time."""
        totals = self._totals
        width = totals["width"] / totals["finite"]
        variance = (totals["square"] / totals["finite"] - width**2).clip(lower=0) / (
            totals["finite"] - 1
        )
        return pd.DataFrame(
            {
                "query": totals["query"],
                "entropy_from": totals["tenth"].astype(float) / 10,
                "assumption": [STORED[i] for i in totals["assumption"]],
                **{name: totals[name] for name in ("models", "intervals")},
                "width": width,
                "width_margin": 1.96 * np.sqrt(variance),
                "midpoint_error": totals["error"] / totals["known"],
                **{name: totals[name] for name in ("tighter", "missed", "unconverged")},
            }
        )

    def plot(self) -> "Figure":
        """The mean width against H(Z), with 95% intervals."""
        pyplot = require("matplotlib.pyplot", "plot")
        queries = self.summary().groupby("query")
        figure, panels = pyplot.subplots(
            len(queries), figsize=(7, 3.6 * len(queries)), layout="constrained", squeeze=False
        )
        for axes, (query, bins) in zip(panels.flat, queries, strict=True):
            for assumption, colour in zip(STORED, ("0.45", "C0", "C1"), strict=True):
                line = bins[bins["assumption"] == assumption]
                middle = line["entropy_from"] + 0.05
                axes.errorbar(
                    middle,
                    line["width"],
                    line["width_margin"],
                    fmt="o-",
                    ms=3,
                    color=colour,
                    label=assumption,
                )
            axes.set(title=query, xlabel="H(Z), bits", ylabel="mean width")
            axes.legend(title="assumption")
        leave_open(figure)
        return figure

    def __str__(self) -> str:
        return self.summary().to_string(index=False, float_format="{:.4g}".format, na_rep="-")

    def __repr__(self) -> str:
        return f"jaxbounds.Study({str(self.path)!r})"
