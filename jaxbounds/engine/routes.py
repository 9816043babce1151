"""The one table of routes: which query, shape, assumption and method is answered in which way."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
from jax import Array

from jaxbounds.engine import reductions
from jaxbounds.engine.closed_forms import entropy, probability_root
from jaxbounds.engine.programs import probability
from jaxbounds.engine.programs.formulation import layout_of
from jaxbounds.engine.programs.program import Layout
from jaxbounds.engine.programs.raw_bounds import RawBounds
from jaxbounds.engine.reductions import Budget
from jaxbounds.engine.solver import general, probability_search
from jaxbounds.engine.solver.settings import Settings
from jaxbounds.queries import Objective, Probability, Query, objective_of

MAX_PARAMETERS = 65_536
MAX_CELLS = 1_024


def _rare_event(table: Array, objective: Objective | None, budget: Budget) -> RawBounds:
    return entropy.probabilities(table, budget.theta, objective)


def _probability(table: Array, objective: Objective | None, budget: Budget) -> RawBounds:
    settings = budget.settings
    search = functools.partial(probability_search.solve, solver=settings.solver)
    solve = probability_root.solve if settings.method == "exact" else search
    return probability.interval(table, budget.nats, objective, solve, settings.details)


def general_program(table: Array, objective: Objective, budget: Budget) -> RawBounds:
    """Any objective at all."""
    return jax.vmap(lambda t, b: general.interval(t, b, objective, budget.settings))(
        table, budget.nats
    )


class Route(NamedTuple):
    """A way to bound `table[problem, w, x, y]`, and when it applies. `None` is any."""

    name: str
    bound: Callable[..., RawBounds]
    kinds: tuple[str, ...] | None  # of `Objective`
    strata: int | None = None
    treatments: int | None = None
    outcomes: int | None = None
    assumption: str = "information"  # which it bounds under; entropy implies information
    approaches: tuple[str, ...] = ("exact", "lagrangian")  # of `Settings`
    every_cell: bool = False  # given no objective, it bounds every probability at once


_ALL = ("exact", "lagrangian", "custom")
# The first that applies is taken.
ROUTES = (
    Route("rare event", _rare_event, ("probability",), 1, None, None, "entropy", _ALL, True),
    Route("probability", _probability, ("probability",), strata=1, every_cell=True),
    Route("one arm", reductions.one_arm, ("probability", "mean")),
    Route("on the treated", reductions.on_the_treated, ("att",)),
    Route("causation", reductions.caused, ("causation",)),
    Route("2 x 2 effect", reductions.binary_effect, ("ate",), treatments=2, outcomes=2),
    Route("PNS", reductions.necessary_and_sufficient, ("pns",), treatments=2),
    Route("risk ratio", reductions.risk_ratio, ("ratio",), strata=1, treatments=2),
    Route("general", general_program, None, approaches=("lagrangian", "custom")),
)


class Chosen(NamedTuple):
    """All that is static about a call."""

    route: Route
    settings: Settings
    numbers: int  # in the working arrays of one problem


def _refuse_large(layout: Layout, formulation: str) -> None:
    parameters = layout.levels * layout.types
    if parameters > MAX_PARAMETERS or layout.cells > MAX_CELLS:
        size = f"{layout.levels} x {layout.outcomes}^{layout.arms}"
        size += f" = {parameters:,}" if parameters < 10**30 else ""
        advice = (
            "merge levels of the table"
            if formulation == "reduced"
            else "formulation='reduced' gives the same bounds ('counterfactual' is in between)"
        )
        raise ValueError(
            f"the {formulation} program is too large: {size} parameters (limit "
            f"{MAX_PARAMETERS:,}) and {layout.cells:,} cells (limit {MAX_CELLS:,}); {advice}"
        )


def shape_of(query: Query | None, tables: Any) -> Objective:
    """The objective, with shapes in place of its arrays."""
    example = jax.ShapeDtypeStruct(tables.shape[-2:], tables.dtype)
    return jax.eval_shape(objective_of, query or Probability(0, 0), example)


def _first(tables: Any, kind: str, settings: Settings) -> Route | None:
    for route in ROUTES:
        sizes = zip(
            (route.strata, route.treatments, route.outcomes), tables.shape[-3:], strict=True
        )
        if (
            kind in (route.kinds or [kind])
            and all(needed in (None, size) for needed, size in sizes)
            and route.assumption in ("information", settings.assumption)
            and settings.approach in route.approaches
        ):
            return route
    return None


def methods_for(tables: Any, query: Query | None) -> list[Any]:
    """The methods that can answer a query on `tables[..., w, x, y]`, the most exact first."""
    kind = shape_of(query, tables).kind
    return [m for m in ("exact", "lagrangian") if _first(tables, kind, Settings(method=m))]


def choose(tables: Any, query: Query | None, settings: Settings) -> Chosen:
    """The route for `tables[..., w, x, y]`. What none can answer is refused, from shapes alone."""
    (strata, levels, outcomes), objective = tables.shape[-3:], shape_of(query, tables)
    route, objectives = _first(tables, objective.kind, settings), 1 if query else levels * outcomes
    if route and route.every_cell:
        # A search waits for the slowest problem in its block, so it gets smaller blocks.
        searches = settings.method == "lagrangian" and route.assumption == "information"
        return Chosen(route, settings, objectives * (16 if searches else 2))
    layout = layout_of(levels, outcomes, objective, settings.formulation)
    _refuse_large(layout, settings.formulation)
    if route is None:
        raise ValueError(
            f"method='exact' cannot answer this {type(query).__name__} on a {levels} x {outcomes} "
            "table: an ATE must be 2 x 2, a PNS needs two treatment levels, a risk ratio those "
            "and one stratum, and a Linear query one arm; use method='lagrangian'"
        )
    whole = route.name == "general" or settings.details
    numbers = 4 * layout.levels * layout.types if whole else 16 * layout.outcomes
    return Chosen(route, settings, objectives * strata * numbers)
