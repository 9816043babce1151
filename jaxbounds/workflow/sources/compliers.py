"""The source of the compliers' effect, which divides the answers of two sources of rows."""

import math
from statistics import NormalDist
from typing import Any

import numpy as np

from jaxbounds.support.catalogue import ASSUMPTIONS, FURTHER
from jaxbounds.support.sides import Side
from jaxbounds.workflow.data.queries import ReportQuery
from jaxbounds.workflow.data.specification import Specification
from jaxbounds.workflow.findings import Instrument, Terms
from jaxbounds.workflow.models.selection import fits_beside
from jaxbounds.workflow.sources import instrument_notes
from jaxbounds.workflow.sources.quotients import Noisy, fieller, holds_zero, quotient
from jaxbounds.workflow.sources.rows import RowSource, fits_by_group, row_sources
from jaxbounds.workflow.sources.source import (
    Bound,
    Confidence,
    Diagnostics,
    Scenario,
    Source,
    Sources,
)

# A correlation costs a pass over the rows and changes slowly, so leaks this far apart share one.
LEAK_RATIO = 4


def _noisy(source: RowSource, side: Side, scenario: Scenario) -> Noisy:
    """One bound of the source's leading contrast."""
    query = source.specification.lead
    bound = side.of(*source.bounds(query, [scenario]))
    [limit] = source.limits(query, side, [scenario])
    return Noisy(bound, abs(limit - bound))


class ComplierSource(Source):
    """One subgroup's LATE, from the instrument's effects on the outcome and on the treatment."""

    further = tuple(name for name in FURTHER if ASSUMPTIONS[name].alone)

    def __init__(self, on_outcome: RowSource, on_uptake: RowSource, group: str) -> None:
        super().__init__(on_outcome.size, 2, on_outcome.strengths)
        self.parts = self.on_outcome, self.on_uptake = on_outcome, on_uptake
        self.group = group
        self.roles = on_outcome.specification.options.roles
        titles = {**Terms().titles, "information": "leak"}
        self.terms = Terms(
            ("information",), "none", titles, (f"instrument {self.roles.treatment}",)
        )

    def confidence(self, query: ReportQuery) -> Confidence:
        """That of its parts."""
        return self.on_outcome.confidence(query)

    def doubt(self, query: ReportQuery, breakdown: float) -> str | None:
        """The first doubt about either part."""
        doubts = (part.doubt(part.specification.lead, breakdown) for part in self.parts)
        return next(filter(None, doubts), None)

    def _bounds(self, query: ReportQuery, scenarios: list[Scenario]) -> list[Bound]:
        tops, bottoms = (part.bounds(part.specification.lead, scenarios) for part in self.parts)
        return list(map(quotient, tops, bottoms))

    def _correlations(self, scenario: Scenario) -> np.ndarray:
        """`[outcome's bound, treatment's bound]`: those of their errors, in the first deal."""
        top, bottom = (part.estimators[0] for part in self.parts)
        of_top, of_bottom = (part.specification.lead for part in self.parts)
        amounts = self.amounts_of(scenario)
        if (leak := scenario.theta) == 0:
            amounts = {"information": 0.0}
        elif leak and leak not in top.reported:
            amounts["information"] = float(LEAK_RATIO) ** round(math.log(leak, LEAK_RATIO))

        def find(_: list[Scenario]) -> list[np.ndarray]:
            return [top.correlations(of_top, bottom, of_bottom, amounts)]

        return self._remembered("correlations", [Scenario.of(amounts)], find)[0]

    def _limit(self, side: Side, scenario: Scenario) -> float:
        least, most = bottoms = [_noisy(self.on_uptake, end, scenario) for end in Side]
        if holds_zero(least.value - least.margin, most.value + most.margin):
            return -side.sign * math.inf
        facing = side if least.value > 0 else side.opposite
        top = _noisy(self.on_outcome, facing, scenario)
        pairs = zip(bottoms, self._correlations(scenario)[facing].tolist(), strict=True)
        return side.sign * min(side.sign * fieller(side, top, *pair) for pair in pairs)

    def _limits(self, query: ReportQuery, side: Side, scenarios: list[Scenario]) -> list[float]:
        return [self._limit(side, scenario) for scenario in scenarios]

    def _instrument(self) -> Instrument:
        """The first stage, with no leak."""
        specification = self.on_uptake.specification
        scenario = self.scenario(0)
        least, most = (_noisy(self.on_uptake, side, scenario) for side in Side)
        rise = (least.value + most.value) / 2
        margin = least.margin if rise > 0 else most.margin
        quantile = NormalDist().inv_cdf((1 + self.on_uptake.level) / 2)
        levels = [specification.lead.control, specification.lead.x]
        [(lower, upper, *_)] = self._bounds(specification.lead, [scenario])
        return Instrument(
            least_confounding=0.0,
            least_leak=0.0,
            levels=levels if rise >= 0 else levels[::-1],
            strength=abs(rise),
            f_statistic=(quantile * rise / margin) ** 2 if margin else math.inf,
            wald=(lower + upper) / 2,
        )

    def diagnostics(self) -> Diagnostics:
        """The first stage, and the checks of both parts' models."""
        top, bottom = (part.diagnostics() for part in self.parts)
        found = self._instrument()
        # One-sided noncompliance leaves an arm with no takers, which is no fault.
        warnings = (note for note in bottom.notes if note.startswith("Warning"))
        notes = [*top.notes, *warnings, *instrument_notes.of_weakness(found, self.group)]
        stage = instrument_notes.first_stage(found, self.roles.treatment, self.roles.uptake or "")
        tables = [stage, *top.tables]
        return Diagnostics(list(dict.fromkeys(notes)), tables, top.overlap, found, top.balance)


def complier_sources(on_outcome: Specification, on_uptake: Specification) -> Sources:
    """A source for each subgroup. Its two parts share their folds and propensities."""
    fits = fits_by_group(on_outcome)
    tops = row_sources(on_outcome, fits)
    bottoms = row_sources(on_uptake, [fits_beside(deals, on_uptake) for deals in fits])
    parts: list[Any] = [tops.by_group, bottoms.by_group, on_outcome.groups.labels]
    setup = bottoms.setup | {"outcome_range": None} | tops.setup
    notes = list(dict.fromkeys([*tops.notes, *bottoms.notes]))
    return Sources(list(map(ComplierSource, *parts)), notes, setup)
