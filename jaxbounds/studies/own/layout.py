"""A user's study as it is stored and shown: its rows, its sums, its summary and its plot."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from jaxbounds.studies.own.experiment import columns_of, missed_in
from jaxbounds.studies.own.moments import Moments
from jaxbounds.studies.own.plan import GROUP, MISSED, OwnPlan, TrialEntry
from jaxbounds.studies.plan import Results
from jaxbounds.support.extras import require

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_PANELS = 12
PANELS_ACROSS = 3
MOST_NAMED_LINES = 10


@dataclass(frozen=True)
class OwnLayout:
    """A row for each trial, and a column for each entry. The sums are `Moments`."""

    plan: OwnPlan
    repeating = (GROUP,)

    @property
    def has_missed(self) -> bool:
        """Whether the trial says when it missed."""
        return self.plan.has(MISSED)

    def columns(self, results: Results) -> dict[str, Any]:
        """The stored columns, but for `model`. A vector's is a column of lists."""

        def column(entry: TrialEntry) -> Any:
            flat = pa.array(results[entry.name].ravel())
            return pa.FixedSizeListArray.from_arrays(flat, entry.size) if entry.shape else flat

        return {entry.name: column(entry) for entry in self.plan.entries}

    def results(self, file: pq.ParquetFile) -> Results:
        """The results, from a shard's rows."""
        table = file.read()

        def array(entry: TrialEntry) -> np.ndarray:
            column = table[entry.name].combine_chunks()
            flat = column.flatten() if entry.shape else column
            return flat.to_numpy(zero_copy_only=False).reshape(-1, *entry.shape)

        return {entry.name: array(entry) for entry in self.plan.entries}

    def reduce(self, results: Results) -> tuple[Moments, np.ndarray]:
        """The moments of some results, and which trials were missed."""
        values = columns_of(results, self.plan.measured, np)
        groups = results.get(GROUP, np.zeros(len(values))).astype("int64")
        return Moments.of_rows(values, groups), missed_in(results, len(values), np)

    def encoded(self, moments: Moments) -> dict[str, Any]:
        """The moments, for JSON."""
        return moments.as_lists()

    def decoded(self, stored: dict[str, Any]) -> Moments:
        """The moments again."""
        return Moments(**{name: np.array(field) for name, field in stored.items()})

    def models(self, moments: Moments) -> int:
        """How many trials these moments stand for."""
        return int(moments.trials.sum())

    def summary(self, moments: Moments) -> pd.DataFrame:
        """One row for each group, entry and place in a vector."""
        measured = self.plan.measured
        columns = [(entry.name, place) for entry in measured for place in range(entry.size)]
        labels = [(group, *column) for group in moments.groups for column in columns]
        count = moments.count
        with np.errstate(divide="ignore", invalid="ignore"):
            error = np.sqrt(moments.squares / (count - 1) / count)
        frame = pd.DataFrame(labels, columns=[GROUP, "name", "position"]).assign(
            count=count.ravel().astype(int),
            mean=np.where(count > 0, moments.mean, np.nan).ravel(),
            standard_error=np.where(count > 1, error, np.nan).ravel(),
            not_finite=(moments.trials[:, None] - count).ravel().astype(int),
        )
        is_used = {GROUP: self.plan.has(GROUP), "position": any(entry.shape for entry in measured)}
        return frame.drop(columns=[name for name, used in is_used.items() if not used])

    def plot(self, summary: pd.DataFrame) -> "Figure":
        """The first entries' means with 95% intervals, by group or else by place in a vector."""
        entries = self.plan.measured[:MOST_PANELS]
        across = min(len(entries), PANELS_ACROSS)
        down = -(-len(entries) // across)
        figure = require("matplotlib.pyplot", "plot").figure(
            figsize=(4 * across, 3 * down), layout="constrained"
        )
        for place, entry in enumerate(entries, 1):
            self._draw(figure.add_subplot(down, across, place), entry, summary)
        return figure

    def _draw(self, axes: Any, entry: TrialEntry, summary: pd.DataFrame) -> None:
        rows = summary[summary["name"] == entry.name]
        rows = rows if "position" in rows else rows.assign(position=0)
        along = GROUP if GROUP in rows else "position"
        lines = list(rows.groupby("position")) if along == GROUP else [(0, rows)]
        for position, line in lines:
            margin = 1.96 * line["standard_error"]
            axes.errorbar(line[along], line["mean"], margin, fmt="o-", ms=3, label=position)
        axes.set_title(entry.name, parse_math=False)
        axes.set(xlabel=along, ylabel="mean")
        axes.locator_params("x", integer=True, min_n_ticks=1)
        if 1 < len(lines) <= MOST_NAMED_LINES:
            axes.legend(title="position")
