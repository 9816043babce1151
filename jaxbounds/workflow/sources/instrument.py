"""The source that is a table of counts with an instrument."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

import jaxbounds as jb
from jaxbounds.host.instruments import InstrumentedTable
from jaxbounds.support.sides import Side
from jaxbounds.workflow.data.queries import ReportQuery
from jaxbounds.workflow.data.specification import Specification
from jaxbounds.workflow.data.strata import combined, strata_of, tabulate
from jaxbounds.workflow.findings import Instrument, Terms
from jaxbounds.workflow.sources import instrument_notes
from jaxbounds.workflow.sources.first_stage import first_stage
from jaxbounds.workflow.sources.source import (
    Bound,
    Confidence,
    Diagnostics,
    Scenario,
    Source,
    Sources,
    resample_count,
)
from jaxbounds.workflow.sources.table import TableMethod, TableSource

MOST_DRAWN_CELLS = 4_000
# A least budget is found from below. This much more of it, and then these bits, surely fit.
THETA_MARGIN = 1.001
LEAK_MARGIN = 1.002
SPARE_BITS = 1e-7


def _on_whole_table(query: ReportQuery, outcomes: int) -> Any:
    """The engine's query. Merging outcomes would hide what they say of the instrument.

    The commonest ones are put as a cost of two arms, so that they share one program.
    """
    worth = query.worth(outcomes)
    if not query.entry.contrast:
        (arm,) = query.arms
        return jb.Linear((arm, 0 if arm else 1), np.outer(worth, np.ones(outcomes)))
    if query.entry.query == "ATE":
        return jb.Linear(query.arms, np.subtract.outer(worth, worth))
    if query.entry.of_means:
        return replace(query.on_merged(), values=worth)
    return replace(query.on_merged(), y=query.event)


def _fixing_columns(specification: Specification, rows: np.ndarray) -> list[str]:
    """The columns that leave the instrument constant in every stratum of these rows."""
    data = specification.data
    roles = specification.options.roles

    def fixes(names: list[str]) -> bool:
        together = strata_of(data, rows, [*names, *roles.instrument])
        return together.max() == strata_of(data, rows, names).max()

    if fixes([]):
        return list(roles.by or roles.instrument)
    if not fixes(list(roles.adjust)):
        return []
    return [name for name in roles.adjust if fixes([name])] or list(roles.adjust)


class InstrumentSource(Source):
    """One subgroup's table. A scenario with no leak is answered without the instrument."""

    further = ()

    def __init__(
        self,
        table: InstrumentedTable,
        plain: TableSource,
        specification: Specification,
        group: tuple[str, np.ndarray],
    ) -> None:
        super().__init__(plain.size, plain.table.shape[1], [])
        self.table = table
        self.plain = plain
        self.specification = specification
        self.group = group  # its label and its rows
        self.name = " & ".join(specification.options.roles.instrument)
        self.leak = table.leak
        self.least_theta = table.least_theta()
        self.first_theta = THETA_MARGIN * self.least_theta + SPARE_BITS
        self.least_leak = LEAK_MARGIN * table.least_leak()
        leaking = [f"leak = {self.leak:.4g} bits"] if self.leak else []
        titles = {**Terms().titles, "information": "instrument and theta"}
        self.terms = Terms(
            ("information",), "instrument", titles, (f"instrument {self.name}", *leaking)
        )

    def confidence(self, query: ReportQuery) -> Confidence:
        """One kind for every query, if there are confidence intervals at all."""
        wanted = self.plain.confidence(query) is not Confidence.NONE
        return Confidence.INSTRUMENT if wanted else Confidence.NONE

    def _theta_of(self, scenario: Scenario) -> float:
        return self.amounts_of(scenario)["information"]

    def _split(
        self, scenarios: list[Scenario], without: Callable[..., Any], using: Callable[..., Any]
    ) -> list[Any]:
        """Each scenario's answer, `without` the instrument or `using` it at an array of thetas."""
        plain = [scenario for scenario in scenarios if "leak" not in scenario.amounts]
        answers = dict(zip(plain, without(plain), strict=True))
        if own := [scenario for scenario in scenarios if "leak" in scenario.amounts]:
            answers.update(zip(own, using(np.array(list(map(self._theta_of, own)))), strict=True))
        return [answers[scenario] for scenario in scenarios]

    def _bounds(self, query: ReportQuery, scenarios: list[Scenario]) -> list[Bound]:
        whole = _on_whole_table(query, self.plain.table.shape[-1])
        return self._split(
            scenarios,
            lambda plain: self.plain.bounds(query, plain),
            lambda thetas: Bound.each_of(self.table.bounds(whole, thetas)),
        )

    def _limits(self, query: ReportQuery, side: Side, scenarios: list[Scenario]) -> list[float]:
        whole = _on_whole_table(query, self.plain.table.shape[-1])
        (widest,) = self.plain.limits(query, side, [Scenario()])
        found = self._split(
            scenarios,
            lambda plain: self.plain.limits(query, side, plain),
            lambda thetas: [self.table.limit(side, whole, theta, widest) for theta in thetas],
        )
        bounds = self.bounds(query, scenarios)
        # They hold the bounds, even those that the solver left too wide.
        ends = np.array([side.of(bound) for bound in bounds])
        limits = np.where(side.sign * ends < side.sign * np.array(found), ends, found)
        return np.where([bound.status == "undefined" for bound in bounds], np.nan, limits).tolist()

    def refutation(self, scenario: Scenario) -> str:
        """Why no model fits, and whether chance could be the cause."""
        tested = self.confidence(self.specification.lead) is not Confidence.NONE
        beyond_chance = tested and self.table.is_refuted_beyond_chance(self._theta_of(scenario))
        if scenario.theta is None:
            outcome = self.specification.options.roles.outcome
            leaks = self.table.leak, self.least_leak
            return instrument_notes.failed_inequality(self.name, outcome, *leaks, beyond_chance)
        return instrument_notes.refuted_theta(scenario.theta, self.least_theta, beyond_chance)

    def diagnostics(self) -> Diagnostics:
        """The instrument's strength, and the least budgets that the data allow."""
        specification = self.specification
        data = specification.data
        label, rows = self.group
        # Wald's estimate is a difference of means, or of an event's risks.
        lead = specification.lead
        contrast = lead if lead.name == "mean_difference" else specification.contrasts["ate"]
        counts = self.table.counts
        stage = first_stage(counts, contrast.arms[0], contrast.worth(counts.shape[-1]))
        _, levels = combined(data, specification.options.roles.instrument)
        found = Instrument(
            least_confounding=self.least_theta,
            least_leak=self.least_leak,
            levels=[levels[level] for level in stage.levels],
            strength=stage.rise,
            f_statistic=stage.f_statistic if data.are_counts else math.nan,
            wald=stage.wald,
        )
        return Diagnostics(
            notes=instrument_notes.of_strength(found, _fixing_columns(specification, rows), label),
            tables=[instrument_notes.facts(found, self.name, contrast.entry.title)],
            instrument=found,
        )


def instrument_sources(specification: Specification) -> Sources:
    """A table with an instrument for each subgroup."""
    options = specification.options
    table = tabulate(specification.data, options.roles, specification.groups)
    name = " & ".join(options.roles.instrument)
    if table.shape[2] == 1:
        raise ValueError(f"the instrument {name!r} has only one level")

    method = TableMethod.of(specification, table.sum(2))
    resamples = resample_count(MOST_DRAWN_CELLS // table.size, method.level)
    leak = options.request.leak
    sources: list[Source] = [
        InstrumentSource(
            InstrumentedTable(part, leak, resamples, method.level, method.seed),
            TableSource(part.sum(1), method, []),
            specification,
            group,
        )
        for part, group in zip(table, specification.groups.members(), strict=True)
    ]
    notes = instrument_notes.of_method(
        table, None if method.asked is Confidence.NONE else resamples
    )
    return Sources(sources, notes, {"instrument": name, "leak": leak})
