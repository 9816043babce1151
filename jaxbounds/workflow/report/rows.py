"""The report's rows: each query under each scenario."""

import math
from collections.abc import Sequence
from dataclasses import replace

from jaxbounds.support.sides import Side
from jaxbounds.workflow.data.queries import ReportQuery
from jaxbounds.workflow.findings import Row
from jaxbounds.workflow.options import Request
from jaxbounds.workflow.report import consistency
from jaxbounds.workflow.sources.source import NO_CONFOUNDING, Bound, Scenario, Source

POINT_WIDTH = 1e-6  # relative; a narrower interval is a point but for rounding
SOUND_DIGITS = 12  # of the widest interval; later ones are rounding


def named_scenarios(source: Source, request: Request) -> dict[str, Scenario]:
    """The scenarios of the rows, from the weakest on, by the names that their `assumption` has."""
    scenarios = {"none": Scenario(), source.terms.baseline: source.scenario(None)}
    for name, amount in request.alone.items():
        scenarios[name] = Scenario.of({name: amount})
    if request.theta is not None:
        for name in source.terms.assumptions:
            scenarios[name] = source.scenario(request.theta, name, **request.further)
    return scenarios


def _as_point(bound: Bound, unit: float) -> float:
    """The one value that a bound allows, or NaN if the data leave an interval."""
    lower, upper, *_ = bound
    middle = (lower + upper) / 2
    if not (math.isfinite(middle) and upper - lower <= POINT_WIDTH * max(abs(middle), unit)):
        return math.nan
    return round(middle, SOUND_DIGITS - math.ceil(math.log10(unit or 1))) + 0.0


def bounds_of(source: Source, group: str, query: ReportQuery, request: Request) -> list[Row]:
    """One query's rows in one subgroup, as yet with no confidence limits."""
    scenarios = named_scenarios(source, request)
    # Asked for together, since a call takes as long for one scenario as for several.
    *bounds, unconfounded = source.bounds(query, [*scenarios.values(), NO_CONFOUNDING])
    rows = [
        Row(
            group=group,
            query=query.name,
            x=query.x,
            control=query.control,
            y=query.y,
            assumption=name,
            theta=math.nan if scenario.theta is None else scenario.theta,
            observed=math.nan,
            ci_lower=math.nan,
            ci_upper=math.nan,
            **bound._asdict(),
        )
        for (name, scenario), bound in zip(scenarios.items(), bounds, strict=True)
    ]
    observed = _as_point(unconfounded, rows[0].unit)
    return [replace(row, observed=observed) for row in rows]


def unconfounded_limits(source: Source, query: ReportQuery) -> tuple[float, float]:
    """The confidence interval with no hidden confounding."""
    lower, upper = (source.limits(query, side, [NO_CONFOUNDING])[0] for side in Side)
    return lower, upper


def held_by_all(source: Source, query: ReportQuery) -> tuple[float, float]:
    """The limits that a contrast's rows must hold. An instrument may rule out no confounding."""
    is_implied = query.entry.contrast and source.terms.baseline == "none"
    return unconfounded_limits(source, query) if is_implied else consistency.NO_ENDS


def rows_of(source: Source, group: str, query: ReportQuery, request: Request) -> list[Row]:
    """One query's rows in one subgroup."""
    scenarios = named_scenarios(source, request)

    def with_limits(row: Row) -> Row:
        lower, upper = (source.limits(query, side, [scenarios[row.assumption]])[0] for side in Side)
        return replace(row, ci_lower=lower, ci_upper=upper)

    rows = [with_limits(row) for row in bounds_of(source, group, query, request)]
    return consistency.nested(rows, held_by_all(source, query))


def all_rows(
    source: Source, group: str, queries: Sequence[ReportQuery], request: Request
) -> list[Row]:
    """These queries' rows in one subgroup."""
    return [row for query in queries for row in rows_of(source, group, query, request)]
