"""The options that name columns."""

import dataclasses
from collections.abc import Iterable, Sequence
from dataclasses import MISSING, dataclass
from typing import Any

from jaxbounds.workflow.options.fields import flag_of, names, option, several
from jaxbounds.workflow.reading.header import locate, parts_of
from jaxbounds.workflow.reading.spelling import tidy

_TWO_PARTS = "column {!r} must play only one part; to use it twice, copy it under another name"
_OF_ONE_COLUMN = (
    "weights",
    "survey_weights",
    "cluster",
    "propensity",
    "within",
    "baseline",
    "policy",
)


@dataclass
class Roles:
    """Which columns play which part."""

    treatment: str = option(MISSING, "COL", "The treatment's column.")
    outcome: str = option(MISSING, "COL", "The outcome's column.")
    weights: str | None = option(None, "COL", "A column that counts people. By default, 1 a row.")
    by: Any = option((), "COL", "Analyse each subgroup of this column on its own.")
    adjust: Any = option((), "COL", "Adjust for this observed confounder.")
    categorical: Any = option((), "COL", "A numeric covariate whose values are categories.")
    benchmark: Any = option((), "COL", "A yardstick for theta: a column, or a group as in age+sex.")
    survey_weights: str | None = option(None, "COL", "A column of survey weights.")
    cluster: str | None = option(None, "COL", "A column of sampling units, such as schools.")
    propensity: str | None = option(None, "COL", "A column of your own P(treated | covariates).")
    within: str | None = option(
        None, "COL", "Compare only within these groups, such as a panel's units or matched sets."
    )
    baseline: str | None = option(
        None, "COL", "The outcome before treatment. The report is then on its change."
    )
    instrument: Any = option(
        None,
        "COL",
        "A column that moves the treatment, and the outcome only through it.",
        many=True,
    )
    policy: str | None = option(
        None, "COL", "A treatment rule: the level to assign, or a blank to leave a person as now."
    )
    # No option: the user's treatment, once the compliers' design has put the instrument here.
    uptake: str | None = None

    def __post_init__(self) -> None:
        self.treatment = tidy(self.treatment)
        self.outcome = tidy(self.outcome)
        for part in _OF_ONE_COLUMN:
            if (name := getattr(self, part)) is not None:
                setattr(self, part, tidy(name))
        self.by, self.adjust, self.categorical = map(
            names, (self.by, self.adjust, self.categorical)
        )
        self.instrument = names(self.instrument)
        self.benchmark = tuple(dict.fromkeys(map(names, several(self.benchmark))))
        for name in self.columns:
            if not name:
                raise ValueError("a column must be named, but one name is empty")
            if self.columns.count(name) > 1:
                raise ValueError(_TWO_PARTS.format(name))

    def among(self, header: Sequence[object]) -> "Roles":
        """The roles, with lists and groups of names taken apart where no column is so called."""

        def listed(given: Iterable[str]) -> list[str]:
            return [part for name in given for part in parts_of(header, name, ",")]

        adjust = listed(self.adjust)
        spelt = dict(zip(locate(header, adjust), adjust, strict=True))
        groups = [list(group) for group in self.benchmark if len(group) > 1]
        singles = listed(group[0] for group in self.benchmark if len(group) == 1)
        groups = [parts_of(header, name, "+") for name in singles] + groups
        # A benchmark may spell a covariate in another case.
        groups = [list(map(spelt.get, locate(header, group), group)) for group in groups]
        lists = ("by", "categorical", "instrument")
        changes: dict[str, Any] = {part: listed(getattr(self, part)) for part in lists}
        if self.policy:
            changes["policy"] = spelt.get(locate(header, [self.policy])[0], self.policy)
        roles = dataclasses.replace(self, adjust=spelt.values(), benchmark=groups, **changes)
        positions = locate(header, roles.columns)
        for name, position in zip(roles.columns, positions, strict=True):
            if positions.count(position) > 1:
                raise ValueError(_TWO_PARTS.format(name))
        for name, position in zip(
            roles.categorical, locate(header, roles.categorical), strict=True
        ):
            if position not in positions:
                raise ValueError(f"--categorical names {name!r}, which is not in --adjust")
        return roles

    @property
    def factors(self) -> tuple[str, ...]:
        """The columns that index the table."""
        return (*self.by, *self.adjust, *self.instrument, self.treatment, self.outcome)

    @property
    def yardsticks(self) -> tuple[str, ...]:
        """The benchmarks' columns that are not adjusted for."""
        return names(name for group in self.benchmark for name in group if name not in self.adjust)

    @property
    def extras(self) -> tuple[str, ...]:
        """The columns that are counted beside the table's: the yardsticks and a rule."""
        rule = () if self.policy in (None, *self.by, *self.adjust) else (self.policy,)
        return names((*self.yardsticks, *rule))

    @property
    def design(self) -> tuple[str, ...]:
        """The columns that say how people were sampled, treated and compared."""
        groups = None if self.within == self.cluster else self.within
        sampling = self.survey_weights, self.cluster
        given = *sampling, self.propensity, groups, self.baseline, self.uptake
        return tuple(name for name in given if name is not None)

    @property
    def rivals_of_attrition(self) -> list[str]:
        """The flags given that `--attrition` cannot serve."""
        parts = "instrument", "within", "baseline", "propensity", "policy"
        return [flag_of(part) for part in parts if getattr(self, part)]

    @property
    def columns(self) -> tuple[str, ...]:
        """All the columns that are read."""
        return (*self.factors, *self.extras, *self.design, *names(self.weights))
