"""A stored study, and its summary by the confounder's entropy."""

import functools
import os
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from jaxbounds.extras import require
from jaxbounds.results import Status
from jaxbounds.studies.plan import ASSUMPTIONS
from jaxbounds.studies.store import Store

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _sums(rows: dict[str, np.ndarray], query: str, slack: float) -> pd.DataFrame:
    """What one shard adds to each bin, for one query's columns `[model, item, assumption]`."""
    lower, upper, truth = rows["lower"], rows["upper"], rows["truth"]
    with np.errstate(invalid="ignore"):
        width, error = upper - lower, np.abs((lower + upper) / 2 - truth)
    finite, known = np.isfinite(width), np.isfinite(error)
    # A model's intervals are not independent, so the margin comes from each model's mean.
    mean = np.where(finite, width, 0).sum(1, dtype=float) / np.maximum(finite.sum(1), 1)
    room = slack * np.maximum(np.abs(truth), 1)
    sums = {
        "models": np.ones(mean.shape, int),
        "intervals": (rows["status"] <= Status.UNCONVERGED).sum(1),
        "finite": finite.any(1),
        "width": mean,
        "square": mean**2,
        "tighter": (width < width[..., :1] - slack).sum(1),
        "missed": ((truth + room < lower) | (upper < truth - room)).sum(1),
        "unconverged": (rows["status"] == Status.UNCONVERGED).sum(1),
        "known": known.sum(1),
        "error": np.where(known, error, 0).sum(1, dtype=float),
    }
    keys = {"tenth": np.floor(rows["theta"][:, 0] * 10), "assumption": np.indices(mean.shape)[1]}
    frame = pd.DataFrame({name: values.ravel() for name, values in (keys | sums).items()})
    return frame.groupby(list(keys)).sum().reset_index().assign(query=query)


class Study:
    """The study in a folder, finished or not. Printing it shows the summary.

    Attributes:
        path: The folder, which `pandas.read_parquet` reads as one table.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        self._store = Store.open(self.path)

    @functools.cached_property
    def _totals(self) -> pd.DataFrame:
        store, totals = self._store, pd.DataFrame()
        slack = 1e-6 if store.plan.precision == "float64" else 1e-5
        names = np.array([item[0] for item in store.plan.items])
        for shard in filter(store.has, store.shards):
            rows = store.read(shard, ["theta", "truth", "lower", "upper", "status"])
            parts = [
                _sums({k: v[:, names == query] for k, v in rows.items()}, query, slack)
                for query in store.plan.queries
            ]
            totals = pd.concat([totals, *parts] if len(totals) else parts)
            totals = totals.groupby(["query", "tenth", "assumption"]).sum().reset_index()
        if totals.empty:
            raise ValueError(f"{self.path} has no finished shard yet")
        return totals

    def summary(self) -> pd.DataFrame:
        """One row per query, bin of H(Z) and assumption, read one shard at a time."""
        sums = self._totals
        width = sums["width"] / sums["finite"]
        variance = (sums["square"] / sums["finite"] - width**2).clip(lower=0) / (sums["finite"] - 1)
        return pd.DataFrame(
            {
                "query": sums["query"],
                "entropy_from": sums["tenth"].astype(float) / 10,
                "assumption": [ASSUMPTIONS[i] for i in sums["assumption"]],
                **{name: sums[name] for name in ("models", "intervals")},
                "width": width,
                "width_margin": 1.96 * np.sqrt(variance),
                "midpoint_error": sums["error"] / sums["known"],
                **{name: sums[name] for name in ("tighter", "missed", "unconverged")},
            }
        )

    def plot(self) -> "Figure":
        """The mean width against H(Z), with 95% intervals."""
        pyplot, queries = require("matplotlib.pyplot", "plot"), self.summary().groupby("query")
        figure, panels = pyplot.subplots(
            len(queries), figsize=(7, 3.6 * len(queries)), layout="constrained", squeeze=False
        )
        for axes, (query, bins) in zip(panels.flat, queries, strict=True):
            for assumption, colour in zip(ASSUMPTIONS, ("0.45", "C0", "C1"), strict=True):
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
        pyplot.close(figure)
        return figure

    def __str__(self) -> str:
        return self.summary().to_string(index=False, float_format="{:.4g}".format, na_rep="-")

    def __repr__(self) -> str:
        return f"jaxbounds.Study({str(self.path)!r})"
