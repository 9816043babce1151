"""What each name in the catalogue asks of the data."""

from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any

import numpy as np

import jaxbounds as jb
from jaxbounds.support.catalogue import QUERIES
from jaxbounds.workflow.data.contrast import Contrast
from jaxbounds.workflow.data.dataset import Dataset
from jaxbounds.workflow.options import Options, Roles


@dataclass(frozen=True)
class ReportQuery:
    """A query by its name, and the (x, control, y) labels of its answers."""

    name: str
    labels: list[tuple[str, str, str]]
    arms: tuple[int, ...]  # none for every P(y | do x)
    event: tuple[int, ...] = ()  # these outcomes become class 1, and the rest class 0
    values: np.ndarray | None = None

    def merged(self, table: np.ndarray) -> np.ndarray:
        """`table[..., y]` with the outcomes that the query tells apart."""
        if not self.event:
            return table
        event = np.isin(np.arange(table.shape[-1]), self.event)
        return np.stack([table[..., part].sum(-1) for part in (~event, event)], -1)

    def worth(self, outcomes: int) -> np.ndarray:
        """What each of a categorical outcome's levels counts for in a contrast."""
        return 1.0 * np.isin(range(outcomes), self.event) if self.values is None else self.values

    def singly(self) -> list["ReportQuery"]:
        """As queries with one answer each."""
        if self.arms:
            return [self]
        outcomes = len({y for _, _, y in self.labels})
        return [
            replace(self, labels=[label], arms=(i // outcomes,), event=(i % outcomes,))
            for i, label in enumerate(self.labels)
        ]

    def query(self) -> Any:
        """For the merged table."""
        if self.name == "probability" and self.arms:
            return jb.Probability(self.arms[0], 1)
        valued = {} if self.values is None else {"values": self.values}
        return getattr(jb, QUERIES[self.name].query)(*self.arms, **valued) if self.arms else None


def _values(name: str, data: Dataset, roles: Roles, was_cut: bool) -> np.ndarray:
    levels = data.levels[roles.outcome]
    if words := [level.label for level in levels if not isinstance(level.key, Decimal)]:
        remedy = (
            "do not --cut it"
            if was_cut
            else "if that is no value, give --missing " + repr(words[0])
        )
        raise ValueError(
            f"--query {name} needs a numeric outcome, but it has the level {words[0]!r}; {remedy}"
        )
    return np.array([float(level.key) for level in levels])


def _pose(name: str, data: Dataset, options: Options, contrast: Contrast) -> list[ReportQuery]:
    roles, entry, xs = options.roles, QUERIES[name], data.labels(options.roles.treatment)
    arms, continuous = (contrast.treated, contrast.control), roles.outcome not in data.levels
    pair = xs[arms[0]], xs[arms[1]]
    if continuous and (name == "probability" or not entry.of_means):
        middle = np.median(data.columns[roles.outcome])
        raise ValueError(
            f"--query {name} needs an event, but {roles.outcome!r} is continuous; make one, as in "
            f"--cut {roles.outcome}={middle:.3g}"
        )
    if entry.valued or continuous:
        was_cut = options.reading.edges(roles.outcome) is not None
        # A continuous outcome's values are those of its grid.
        values = None if continuous else _values(name, data, roles, was_cut)
        if entry.contrast:
            return [ReportQuery(name, [(*pair, "")], arms, values=values)]
        return [ReportQuery(name, [(x, "", "")], (i,), values=values) for i, x in enumerate(xs)]
    ys = data.labels(roles.outcome)
    if entry.contrast:
        event = " or ".join(ys[i] for i in contrast.event)
        return [ReportQuery(name, [(*pair, event)], arms, contrast.event)]
    return [ReportQuery(name, [(x, "", y) for x in xs for y in ys], ())]


def implies_means(data: Dataset, options: Options) -> bool:
    """Whether the outcome is a count or a rating, with nothing said of how to read it."""
    request, levels = options.request, data.levels.get(options.roles.outcome, [])
    numeric = all(isinstance(level.key, Decimal) and not level.is_suspect for level in levels)
    return (
        numeric and len(levels) > 2 and not (request.event or "mean_difference" in request.queries)
    )


def pose(data: Dataset, options: Options, contrast: Contrast) -> list[ReportQuery]:
    """Each arm, the ATE, and whatever else was asked."""
    first = "probability" if options.roles.outcome in data.levels else "mean"
    wanted = dict.fromkeys([first, "ate", *options.request.queries, *options.request.contrasts])
    return [each for name in wanted for each in _pose(name, data, options, contrast)]
