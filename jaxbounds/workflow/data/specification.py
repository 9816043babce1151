"""The data, and all that is asked of them."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from jaxbounds.support.catalogue import QUERIES
from jaxbounds.workflow.data import defaults, instrumented, policy
from jaxbounds.workflow.data.contrast import Contrast, choose
from jaxbounds.workflow.data.counts import count
from jaxbounds.workflow.data.dataset import Dataset
from jaxbounds.workflow.data.queries import ReportQuery, implies_means, is_by_rank, queries_named
from jaxbounds.workflow.data.rows import gather
from jaxbounds.workflow.data.strata import Groups, tabulate
from jaxbounds.workflow.options import Options
from jaxbounds.workflow.reading.levels import TooMany
from jaxbounds.workflow.reading.reader import Reader

# Contrasts that are in the units of another, and so share its `--null`.
_UNITS = {"att": "ate", "pn": "pns", "ps": "pns"}
MOST_EXACT_COUNT = 2**53  # past which a float64 no longer holds every whole number


def counted(reader: Reader, options: Options) -> Dataset | None:
    """The counts, if they make a table within the limits and that is all that is needed."""
    if options.need_rows:
        return None
    has_instrument = options.roles.instrument
    if has_instrument:
        instrumented.refuse_options(options)
    try:
        data = count(reader, options)
        table = tabulate(data, options.roles, Groups.of(data, options.roles.by))
    except TooMany as error:
        if has_instrument:
            cause = f"--instrument needs a table of categories, but {error}"
            raise instrumented.BeyondATable(cause) from None
        return None
    if has_instrument:
        instrumented.refuse_large(table)
    return data


@dataclass(frozen=True)
class Specification:
    """The data, their subgroups, the levels to compare and the queries."""

    data: Dataset
    options: Options
    is_counted: bool  # or else `data` has a row for each observation
    groups: Groups
    contrast: Contrast
    queries: list[ReportQuery]  # in the order of the report's rows
    contrasts: dict[str, ReportQuery]  # those that compare two arms, with the leading one first
    means_implied: bool  # by a numeric outcome of several levels, and not asked for
    setup: dict[str, Any] = field(default_factory=dict)  # the fields of `Setup` that a design sets
    quotient_of: "tuple[Specification, Specification] | None" = None  # if its query is a ratio

    @classmethod
    def read(cls, reader: Reader, options: Options, keep_rows: bool = False) -> "Specification":
        """Count the data if that is enough and no rows are wanted, and else keep their rows."""
        counts = counted(reader, options)
        data = gather(reader, options) if counts is None else counts
        if defaults.is_continuous(data, options):
            return cls.read(reader, options.asking(continuous=True))
        found = cls.of(data, options, is_counted=counts is not None)
        if not found.is_counted:
            return found
        if (rows := found._rows_for_models(reader)) is not None:
            return cls.of(rows, options)
        if not keep_rows:
            return found
        options = options.with_model("strata")
        return cls.of(gather(reader, options), options)

    def _rows_for_models(self, reader: Reader) -> Dataset | None:
        """The rows, if models suit the data better than these counts do."""
        arms = self.difference.arms
        if not (reason := defaults.reason_for_models(self.data, self.options, self.groups, arms)):
            return None
        try:
            data = gather(reader, self.options)
        except ValueError:
            # Such as a "10+" among numbers, which is a good stratum.
            return None
        # A model would adjust for such a category only in part, where strata are at least valid.
        if any(data.thin(name, np.arange(len(data.weight))) for name in self.options.roles.adjust):
            return None
        data.notes.append(reason)
        return data

    @classmethod
    def of(cls, data: Dataset, options: Options, is_counted: bool = False) -> "Specification":
        """Fill in whatever the user left to the data."""
        contrast = choose(data, options.roles, options.request)
        means_implied = implies_means(data, options)
        asked = list(options.request.queries)
        if options.roles.policy:
            asked.insert(0, "policy_gain")
            if not (is_counted or options.uses_strata):
                options = options.adjusted_for(options.roles.policy)
        if means_implied:
            asked.append("mean_difference")
        each_arm = "probability" if options.roles.outcome in data.levels else "mean"
        named = {
            name: queries_named(name, data, options, contrast) for name in (each_arm, "ate", *asked)
        }
        groups = Groups.of(data, options.roles.by)
        if options.roles.policy and (is_counted or options.uses_strata):
            # A rule that varies within a stratum is refused before anything is fitted.
            assigned = named["policy_gain"][0].assigned
            assert assigned is not None
            for _, rows in groups.members():
                policy.by_stratum(data, options.roles, rows, assigned)
        return cls(
            data=data,
            options=options,
            is_counted=is_counted,
            groups=groups,
            contrast=contrast,
            queries=[query for queries in named.values() for query in queries],
            contrasts={name: named[name][0] for name in (*asked, "ate") if QUERIES[name].contrast},
            means_implied=means_implied,
        )

    def recoded(self, data: Dataset, options: Options, **setup: Any) -> "Specification":
        """The same questions of a design's recoded rows, with what it adds to the `Setup`."""
        return replace(self.of(data, options), setup=self.setup | setup)

    @property
    def lead(self) -> ReportQuery:
        """The contrast that leads the report."""
        return next(iter(self.contrasts.values()))

    @property
    def ate(self) -> ReportQuery:
        """The ATE, or the leading contrast of a design that has none."""
        return self.contrasts.get("ate", self.lead)

    @property
    def difference(self) -> ReportQuery:
        """The first contrast that compares the two arms, by which models are judged."""
        return next(query for query in self.contrasts.values() if query.assigned is None)

    @property
    def notes(self) -> list[str]:
        """What was guessed, in choosing the levels and their values."""
        name = self.options.roles.outcome
        levels = self.data.levels.get(name, [])
        if not (is_by_rank(levels) and any(query.values for query in self.queries)):
            return self.contrast.notes
        first, *_, last = (f"{level.rank} for {level.label!r}" for level in levels)
        by_rank = f"The mean of {name!r} is its mean rank, from {first} to {last}."
        return [*self.contrast.notes, by_rank]

    def rules(self, strata: int) -> list[np.ndarray | None]:
        """Each subgroup's `rule[stratum, x]` for a table of so many strata, if there is a rule."""
        roles = self.options.roles
        if (assigned := self.lead.assigned) is None:
            return [None] * len(self.groups.labels)
        rules: list[np.ndarray | None] = []
        for _, rows in self.groups.members():
            levels = policy.by_stratum(self.data, roles, rows, assigned)
            rule = policy.as_rule(levels, len(self.data.levels[roles.treatment]))
            rules.append(np.pad(rule, [(0, strata - len(rule)), (0, 0)]))
        return rules

    def null_of(self, name: str) -> float:
        """A contrast's null. `--null` is in the leading one's units, and holds only in those."""
        units, lead_units = (_UNITS.get(each, each) for each in (name, self.lead.name))
        # The ATE keeps the null when it gives up the lead to a contrast that nobody asked for.
        displaced = self.means_implied and (units, lead_units) == ("ate", "mean_difference")
        given = self.options.request.null
        if given is not None and (units == lead_units or displaced):
            return given
        return 1.0 if name == "risk_ratio" else 0.0

    @property
    def confidence(self) -> str:
        """The kind of interval asked for, or none if the weights leave the sample size unknown."""
        has_size = self.data.are_counts and self.data.weight.sum() <= MOST_EXACT_COUNT
        return self.options.uncertainty.confidence if has_size else "none"

    @property
    def outcome_range(self) -> tuple[float, float] | None:
        """The range of a continuous outcome, which must hold all of its values."""
        name = self.options.roles.outcome
        if name in self.data.levels:
            return None
        values = self.data.columns[name]
        low, high = self.options.request.outcome_range or (values.min().item(), values.max().item())
        if len(outside := values[np.logical_or(values < low, values > high)]):
            raise ValueError(
                f"column {name!r} has the value {outside[0]:.12g}, outside --outcome-range "
                f"{low:.12g},{high:.12g}; widen the range, or name the value with --missing"
            )
        return low, high
