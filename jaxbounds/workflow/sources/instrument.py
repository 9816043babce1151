"""Answer the queries from counted tables with an instrument, and describe that instrument."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

import jaxbounds as jb
from jaxbounds.support import caching
from jaxbounds.support.catalogue import ample_bits
from jaxbounds.workflow.data.queries import ReportQuery
from jaxbounds.workflow.data.specification import Analysis, Specification
from jaxbounds.workflow.data.strata import combined, strata_of, tabulate
from jaxbounds.workflow.findings import Instrument
from jaxbounds.workflow.sources import instrument_notes as sentences
from jaxbounds.workflow.sources.first_stage import first_stage
from jaxbounds.workflow.sources.source import Asked, Ends, GroupBounds
from jaxbounds.workflow.sources.table import Tables, as_found

# Unknowns over all the subgroups and strata: a report solves for them thousands of times.
MAX_UNKNOWNS = 2_048


def _bounds(table: Any, theta: Any, leak: Any, query: Any) -> Any:
    found = jb.instrument_bounds(table, theta, query, leak, adjusted=True)
    return found.lower, found.upper, found.gap, found.sharp, found.status


def _limits(table: Any, theta: Any, leak: Any, query: Any, level: Any, key: Any, draws: int) -> Any:
    found = jb.instrument_interval(
        table, theta, query, leak, key=key, level=level, resamples=draws, adjusted=True
    )
    return found.lower, found.upper


def _least(table: Any, leak: Any) -> Any:
    return jb.least_confounding(table, leak, adjusted=True)


@dataclass
class Instrumented:
    """A `Subject` with one answer."""

    table: np.ndarray  # [group, stratum, v, x, y]
    query: Any
    leak: float
    plain: Tables
    known: dict[bytes, Ends] = field(default_factory=dict)

    @property
    def confidence(self) -> str:
        """Its limits are of one kind."""
        return "none" if self.plain.confidence == "none" else "instrument"

    @property
    def most(self) -> float:
        """A budget that rules nothing out."""
        return self.plain.most

    @property
    def resamples(self) -> int:
        """Enough to leave two in each halved tail, and more where they are cheap."""
        return max(200, 4000 // self.table.size, round(10 / (1 - self.plain.level)))

    def bounds(self, theta: np.ndarray, assumption: str, r2: Any = None) -> GroupBounds:
        """The certified bounds."""
        return as_found(caching.call(_bounds, self.table, theta, self.leak, self.query))

    def limits(self, theta: np.ndarray, assumption: str, r2: Any = None) -> Ends:
        """Their confidence limits."""
        if theta.tobytes() not in self.known:
            more = self.leak, self.query, self.plain.level, np.array([0, self.plain.seed], "uint32")
            ends = caching.call(_limits, self.table, theta, *more, draws=self.resamples)
            self.known[theta.tobytes()] = Ends(*(end[:, None] for end in ends))
        return self.known[theta.tobytes()]


def _query(posed: ReportQuery, outcomes: int) -> Any:
    """On the whole table, since merging outcomes would hide what they say of the instrument."""
    if posed.name == "probability":
        return jb.Mean(posed.arms[0], posed.worth(outcomes))
    query = posed.query()
    change: Any = {"y": posed.event} if hasattr(query, "y") else {"values": posed.worth(outcomes)}
    return replace(query, **change)


def _least_leaks(table: np.ndarray) -> np.ndarray:
    """Rounded up, so that each one mends its table."""

    def refuted(leak: np.ndarray) -> Ends:
        sign = np.where(np.isinf(caching.call(_least, table, leak)), 1.0, -1.0)
        return Ends(sign, sign + 2)

    most = ample_bits(table.shape[2])
    return 1.002 * jb.breakdown_of(refuted, np.zeros(len(table)), most=most, accuracy=1e-3)


def _fixing_columns(specification: Specification, rows: np.ndarray) -> list[str]:
    """The columns that leave the instrument constant in every stratum of these rows."""
    data, roles = specification.data, specification.options.roles

    def fixes(names: list[str]) -> bool:
        together = strata_of(data, rows, [*names, *roles.instrument])
        return together.max() == strata_of(data, rows, names).max()

    if fixes([]):
        return list(roles.by or roles.instrument)
    if not fixes(list(roles.adjust)):
        return []
    return [name for name in roles.adjust if fixes([name])] or list(roles.adjust)


def from_instrument(specification: Specification) -> Analysis:
    """Rows with no assumption come from the table summed over the instrument."""
    data, options, roles = specification.data, specification.options, specification.options.roles
    table, leak = tabulate(data, roles, specification.groups), options.request.leak
    (groups, strata, levels, treatments, outcomes), asked = table.shape, []
    name = " & ".join(roles.instrument)
    if levels == 1:
        raise ValueError(f"the instrument {name!r} has only one level")
    if (size := groups * strata * levels * treatments * outcomes**treatments) > MAX_UNKNOWNS:
        raise ValueError(
            f"with --instrument, subgroups x strata x instrument levels x treatments x "
            f"outcomes^treatments is {size:,}, over the limit of {MAX_UNKNOWNS:,}; use fewer "
            "columns, or --cut them"
        )
    for posed in (one for each in specification.posed for one in each.singly()):
        plain = Tables.of(table.sum(2), posed, specification.confidence, options)
        subject = Instrumented(table, _query(posed, outcomes), leak, plain)
        asked.append(Asked(posed.name, posed.labels, subject, plain))
    lead = specification.contrasts[Instrument.scale(options.request.contrasts[0])]
    least, labels = (
        caching.call(_least, table, np.full(groups, leak)),
        combined(data, roles.instrument)[1],
    )
    found = []
    for part, theta, mending in zip(
        table, least.tolist(), _least_leaks(table).tolist(), strict=True
    ):
        pair, strength, f, wald = first_stage(
            part, specification.contrast.treated, lead.worth(outcomes)
        )
        f = f if data.are_counts else math.nan
        found.append(Instrument(theta, mending, [labels[v] for v in pair], strength, f, wald))
    said = sentences.notes(table, subject.resamples * (subject.confidence != "none"))
    for (group, rows), each in zip(specification.groups.members(), found, strict=True):
        said += sentences.of_strength(each, _fixing_columns(specification, rows), group)
    setup = {"instrument": name, "leak": leak}
    return Analysis(
        asked, table.sum((1, 2, 3, 4)).tolist(), [[]] * groups, said, setup=setup, instruments=found
    )
