"""What each name in the catalogue asks of the data."""

from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any

import numpy as np

import jaxbounds as jb
from jaxbounds.support.catalogue import QUERIES, Entry
from jaxbounds.workflow.data.contrast import Contrast
from jaxbounds.workflow.data.dataset import Dataset
from jaxbounds.workflow.data.policy import AS_NOW, assigned_levels
from jaxbounds.workflow.options import Options
from jaxbounds.workflow.reading.levels import Level


@dataclass(frozen=True)
class ReportQuery:
    """One query of a report: its name in the catalogue, its levels, and their labels."""

    name: str
    arms: tuple[int, ...]  # one level, the treated and then the control, or those of a rule
    event: tuple[int, ...] = ()  # these outcomes become class 1, and the rest class 0
    values: tuple[float, ...] | None = None  # of a numeric outcome's levels
    x: str = field(default="", compare=False)
    control: str = field(default="", compare=False)
    y: str = field(default="", compare=False)
    assigned: np.ndarray | None = field(default=None, compare=False)  # by a rule, to each row

    @property
    def entry(self) -> Entry:
        """What the catalogue says of it."""
        return QUERIES[self.name]

    @property
    def is_of_the_treated(self) -> bool:
        """Whether it hides only the treated's outcome under control."""
        return self.name in ("att", "pn")

    def share_asked(self, propensity: np.ndarray) -> np.ndarray | float:
        """`[row]`: how much of each row's stratum it asks about, given `propensity[row, x]`."""
        return propensity[:, self.arms[0]] if self.is_of_the_treated else 1.0

    def merged(self, table: np.ndarray) -> np.ndarray:
        """`table[..., y]` with the outcomes that the query tells apart."""
        if not self.event:
            return table
        event = np.isin(np.arange(table.shape[-1]), self.event)
        return np.stack([table[..., part].sum(-1) for part in (~event, event)], -1)

    def worth(self, outcomes: int) -> np.ndarray:
        """What each of a categorical outcome's levels counts for."""
        if self.values is None:
            return 1.0 * np.isin(range(outcomes), self.event)
        return np.array(self.values)

    def bears_on(self, rows: np.ndarray, arm: int | np.ndarray) -> np.ndarray:
        """`[row]`: whether it asks how each of these rows would fare under an arm."""
        if self.assigned is None:
            return np.broadcast_to(np.isin(arm, self.arms), rows.shape)
        return self.assigned[rows] == arm

    def on_merged(self, rule: np.ndarray | None = None) -> Any:
        """The engine's query, for the merged table. A source gives the `rule` of its strata."""
        if self.name == "probability":
            return jb.Probability(self.arms[0], 1)
        valued = {} if self.values is None else {"values": np.array(self.values)}
        if self.assigned is not None:
            assert rule is not None
            return jb.PolicyGain(rule, **valued)
        return getattr(jb, self.entry.query)(*self.arms, **valued)


def is_by_rank(levels: list[Level]) -> bool:
    """Whether these are the words of an ordered category, which stand for their ranks."""
    has_words = any(not isinstance(level.key, Decimal) for level in levels)
    return has_words and all(level.rank and not level.is_suspect for level in levels)


def _numeric_levels(name: str, data: Dataset, options: Options) -> tuple[float, ...]:
    """The values of the outcome's levels, which the query `name` needs."""
    levels = data.levels[options.roles.outcome]
    if is_by_rank(levels):
        return tuple(float(level.rank or 0) for level in levels)
    if words := [level for level in levels if not isinstance(level.key, Decimal)]:
        word = max(words, key=lambda level: level.is_suspect)
        remedy = f"if that is no value, give --missing {word.label!r}"
        if options.reading.edges(options.roles.outcome) is not None:
            remedy = "do not --cut it"
        elif len(words) == len(levels) and not word.is_suspect:
            remedy = "give the levels numbers, or make it an ordered category"
        raise ValueError(
            f"--query {name} needs a numeric outcome, but it has the level {word.label!r}; {remedy}"
        )
    return tuple(float(level.key) for level in levels)


def queries_named(
    name: str, data: Dataset, options: Options, contrast: Contrast
) -> list[ReportQuery]:
    """One query for a contrast, and else one for each arm and each outcome."""
    entry = QUERIES[name]
    outcome = options.roles.outcome
    xs = data.labels(options.roles.treatment)
    arms: tuple[int, ...] = contrast.treated, contrast.control
    compared: dict[str, Any] = {"x": xs[contrast.treated], "control": xs[contrast.control]}
    continuous = outcome not in data.levels
    if continuous and (name == "probability" or not entry.of_means):
        raise ValueError(
            f"--query {name} needs an event, but {outcome!r} is continuous; make one, as in "
            f"--cut {outcome}={np.nanmedian(data.columns[outcome]):.3g}"
        )
    valued = entry.valued
    if name == "policy_gain":
        assert options.roles.policy is not None
        assigned = assigned_levels(data, options.roles)
        arms = tuple(np.unique(assigned[assigned != AS_NOW]).tolist()) or arms
        compared = {"x": options.roles.policy, "control": "as now", "assigned": assigned}
        valued = "mean_difference" in options.request.queries or implies_means(data, options)
    if valued or continuous:
        # A continuous outcome's values are those of its grid.
        values = None if continuous else _numeric_levels(name, data, options)
        if entry.contrast:
            return [ReportQuery(name, arms, values=values, **compared)]
        return [ReportQuery(name, (arm,), values=values, x=x) for arm, x in enumerate(xs)]
    ys = data.labels(outcome)
    if entry.contrast:
        event = " or ".join(ys[i] for i in contrast.event)
        return [ReportQuery(name, arms, contrast.event, y=event, **compared)]
    return [
        ReportQuery(name, (arm,), (level,), x=x, y=y)
        for arm, x in enumerate(xs)
        for level, y in enumerate(ys)
    ]


def implies_means(data: Dataset, options: Options) -> bool:
    """Whether the outcome is a count or a rating, with nothing said of how to read it."""
    levels = data.levels.get(options.roles.outcome, [])
    numeric = all(isinstance(level.key, Decimal) and not level.is_suspect for level in levels)
    told = options.request.event or "mean_difference" in options.request.queries
    return (numeric or is_by_rank(levels)) and len(levels) > 2 and not told
