"""The paper's study as it is stored and shown: its rows, its sums, its summary and its plot."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from jaxbounds.studies.paper import sums
from jaxbounds.studies.paper.plan import STORED, PaperPlan
from jaxbounds.studies.plan import Results
from jaxbounds.support.extras import require

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LABELS = {"query": "string", "x": "int16", "y": "int16", "assumption": "string"}


@dataclass(frozen=True)
class PaperLayout:
    """A row for each model, item and assumption. The sums are `[bin, query, assumption, name]`."""

    plan: PaperPlan
    repeating = (*_LABELS, "status")
    has_missed = True

    def columns(self, results: Results) -> dict[str, Any]:
        """The stored columns, but for `model`."""
        labels = [(*item, assumption) for item in self.plan.items for assumption in STORED]
        which = np.tile(np.arange(len(labels)), len(results["theta"]))
        columns = {
            name: pa.array(values, kind).take(which)
            for (name, kind), values in zip(_LABELS.items(), zip(*labels, strict=True), strict=True)
        }
        columns["theta"] = np.repeat(results["theta"], len(labels))
        columns["truth"] = np.repeat(results["truth"], len(STORED))
        return columns | {k: results[k].ravel() for k in ("lower", "upper", "gap", "status")}

    def results(self, file: pq.ParquetFile) -> Results:
        """What a summary needs of the results, from a shard's rows."""
        table = file.read(["theta", "truth", "lower", "upper", "status"])
        shape = -1, len(self.plan.items), len(STORED)
        rows = {name: table[name].to_numpy().reshape(shape) for name in table.column_names}
        return rows | {"theta": rows["theta"][:, 0, 0], "truth": rows["truth"][..., 0]}

    def reduce(self, results: Results) -> tuple[np.ndarray, np.ndarray]:
        """The sums of some results, and which models were missed."""
        terms, bins, missed = sums.terms(results, self.plan, np)
        columns = [
            np.bincount(bins, column, sums.BINS) for column in terms.reshape(len(bins), -1).T
        ]
        return np.stack(columns, 1).reshape(sums.BINS, *terms.shape[1:]), missed

    def encoded(self, totals: np.ndarray) -> dict[str, Any]:
        """The sums of the bins in use, for JSON."""
        bins = {str(tenth): part.tolist() for tenth, part in enumerate(totals) if part.any()}
        return {"names": sums.NAMES, "bins": bins}

    def decoded(self, stored: dict[str, Any]) -> np.ndarray:
        """The sums again."""
        totals = np.zeros((sums.BINS, len(self.plan.queries), len(STORED), len(sums.NAMES)))
        for tenth, part in stored["bins"].items():
            totals[int(tenth)] = part
        return totals

    def models(self, totals: np.ndarray) -> int:
        """How many models these sums stand for."""
        return int(totals[:, 0, 0, sums.NAMES.index("models")].sum())

    def _frame(self, totals: np.ndarray) -> pd.DataFrame:
        labels = range(sums.BINS), self.plan.queries, range(len(STORED))
        index = pd.MultiIndex.from_product(labels, names=["tenth", "query", "assumption"])
        frame = pd.DataFrame(totals.reshape(len(index), -1), index, list(sums.NAMES))
        counts = frame.columns.difference(["width", "square", "error"])
        frame = frame[frame["models"] > 0].astype(dict.fromkeys(counts, int)).reset_index()
        return frame.sort_values(["query", "tenth", "assumption"], ignore_index=True)

    def summary(self, totals: np.ndarray) -> pd.DataFrame:
        """One row per query, bin of H(Z) and assumption."""
        frame = self._frame(totals)
        width = frame["width"] / frame["finite"]
        spread = (frame["square"] / frame["finite"] - width**2).clip(lower=0)
        return pd.DataFrame(
            {
                "query": frame["query"],
                "entropy_from": frame["tenth"].astype(float) / 10,
                "assumption": [STORED[i] for i in frame["assumption"]],
                **{name: frame[name] for name in ("models", "intervals")},
                "width": width,
                "width_margin": 1.96 * np.sqrt(spread / (frame["finite"] - 1)),
                "midpoint_error": frame["error"] / frame["known"],
                **{name: frame[name] for name in ("tighter", "missed", "unconverged")},
            }
        )

    def plot(self, summary: pd.DataFrame) -> "Figure":
        """The mean width against H(Z), with 95% intervals."""
        queries = summary.groupby("query")
        figure, panels = require("matplotlib.pyplot", "plot").subplots(
            len(queries), figsize=(7, 3.6 * len(queries)), layout="constrained", squeeze=False
        )
        for axes, (query, bins) in zip(panels.flat, queries, strict=True):
            for assumption, colour in zip(STORED, ("0.45", "C0", "C1"), strict=True):
                line = bins[bins["assumption"] == assumption]
                points = line["entropy_from"] + 0.05, line["width"], line["width_margin"]
                axes.errorbar(*points, fmt="o-", ms=3, color=colour, label=assumption)
            axes.set(title=query, xlabel="H(Z), bits", ylabel="mean width")
            axes.legend(title="assumption")
        return figure
