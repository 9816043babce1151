"""What each name in the catalogue asks of the data."""

from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np

import jaxbounds as jb
from jaxbounds.analysis.contrast import Contrast
from jaxbounds.analysis.dataset import Dataset
from jaxbounds.analysis.options import Roles
from jaxbounds.catalogue import QUERIES


@dataclass(frozen=True)
class Posed:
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

    def query(self) -> Any:
        """For the merged table."""
        valued = {} if self.values is None else {"values": self.values}
        return getattr(jb, QUERIES[self.name].query)(*self.arms, **valued) if self.arms else None


def _values(name: str, data: Dataset, roles: Roles) -> np.ndarray:
    levels = data.levels[roles.outcome]
    if words := [level.label for level in levels if not isinstance(level.key, Decimal)]:
        raise ValueError(
            f"--query {name} needs a numeric outcome, but it has the level {words[0]!r}"
        )
    return np.array([float(level.key) for level in levels])


def pose(name: str, data: Dataset, roles: Roles, contrast: Contrast) -> list[Posed]:
    """What the query called `name` stands for."""
    entry, xs, ys = QUERIES[name], data.labels(roles.treatment), data.labels(roles.outcome)
    arms = contrast.treated, contrast.control
    pair = xs[arms[0]], xs[arms[1]]
    if entry.valued:
        values = _values(name, data, roles)
        if entry.contrast:
            return [Posed(name, [(*pair, "")], arms, values=values)]
        return [Posed(name, [(x, "", "")], (i,), values=values) for i, x in enumerate(xs)]
    if entry.contrast:
        event = " or ".join(ys[i] for i in contrast.event)
        return [Posed(name, [(*pair, event)], arms, contrast.event)]
    return [Posed(name, [(x, "", y) for x in xs for y in ys], ())]
