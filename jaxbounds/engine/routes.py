"""The one table of routes: which query, shape, assumption and method is answered in which way."""

import functools
import math
from collections.abc import Callable, Collection
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jaxbounds.engine import minima
from jaxbounds.engine.assumptions import entropy
from jaxbounds.engine.closed_forms import probability_root
from jaxbounds.engine.minima import Task
from jaxbounds.engine.numerics import selection
from jaxbounds.engine.numerics.devices import is_cpu
from jaxbounds.engine.programs import binary, probability
from jaxbounds.engine.programs.formulation import layout_of
from jaxbounds.engine.programs.program import Layout
from jaxbounds.engine.programs.raw_bounds import RawBounds
from jaxbounds.engine.solver import general, lanes, probability_search
from jaxbounds.engine.solver.settings import Settings
from jaxbounds.queries import Objective, Probability, Query, objective_of
from jaxbounds.support.catalogue import with_implied

Shaped = Array | np.ndarray | jax.ShapeDtypeStruct
# The largest program of one stratum, whose Newton system has a row for each cell.
MAX_PARAMETERS = 65_536
MAX_CELLS = 1_024
# An instrument's one system spans all its levels.
MAX_INSTRUMENT_PARAMETERS = 16_384
MAX_INSTRUMENT_CELLS = 256


def _rare_event(table: Array, objective: Objective | None, task: Task) -> RawBounds:
    return entropy.probabilities(table, task.theta, objective)


def _probability(table: Array, objective: Objective | None, task: Task) -> RawBounds:
    settings = task.settings
    search = functools.partial(probability_search.find, settings.solver)
    find = probability_root.find if settings.method == "exact" else search
    return probability.interval(table, task.nats_by_side, objective, find, settings.details)


def general_program(table: Array, objective: Objective, task: Task) -> RawBounds:
    """The bounds of any objective at all, with or without an instrument."""
    interval = functools.partial(general.interval, objective=objective, settings=task.settings)
    return jax.vmap(interval)(table, task.all_nats)


class Route(NamedTuple):
    """A way to bound `table[problem, w, x, y]`, and when it applies. `None` is any."""

    bound: Callable[..., RawBounds]
    kinds: tuple[str, ...] | None = None  # of `Objective`
    strata: int | None = None
    treatments: int | None = None
    outcomes: int | None = None
    instrumented: bool = False
    assumption: str = "information"  # which it bounds under
    approaches: tuple[str, ...] = ("exact", "lagrangian")  # of `Settings`
    every_cell: bool = False  # given no objective, it bounds every probability at once
    is_dear: bool = False  # each point of its curve has an inner root

    def serves(self, shape: tuple[int, ...], kind: str, settings: Settings) -> bool:
        """Whether it applies to tables of this `shape`, and to this kind of objective."""
        sizes = zip((self.strata, self.treatments, self.outcomes), shape[-3:], strict=True)
        return (
            (self.kinds is None or kind in self.kinds)
            and all(needed in (None, size) for needed, size in sizes)
            and self.instrumented == (settings.instruments > 1)
            and self.assumption in with_implied(settings.assumption)
            and settings.approach in self.approaches
        )


BINARY_EFFECT = Route(minima.reduced, ("ate",), treatments=2, outcomes=2)
POLICY = Route(minima.reduced, ("policy",))
GENERAL = Route(general_program, approaches=("lagrangian", "custom"))
INSTRUMENT = GENERAL._replace(instrumented=True)
# The first that applies is taken.
ROUTES = (
    Route(
        _rare_event,
        ("probability",),
        strata=1,
        assumption="entropy",
        approaches=("exact", "lagrangian", "custom"),
        every_cell=True,
    ),
    Route(_probability, ("probability",), strata=1, every_cell=True),
    Route(minima.reduced, ("probability", "mean", "att", "causation")),
    POLICY,
    BINARY_EFFECT,
    Route(minima.reduced, ("pns",), treatments=2),
    Route(minima.risk_ratio, ("ratio",), strata=1, treatments=2, is_dear=True),
    GENERAL,
    INSTRUMENT,
)


class Plan(NamedTuple):
    """All that is static about a call."""

    route: Route
    settings: Settings
    footprint: int  # the entries in one problem's working arrays
    queue: int = 1  # the problems in a block, for each one that is worked on at a time


def _refuse_large(layout: Layout, settings: Settings) -> None:
    """Raise for a program past the limits."""
    parameters = layout.levels * layout.types
    size = f"{layout.levels} x {layout.outcomes}^{layout.arms}"
    name = settings.formulation
    most_parameters, most_cells = MAX_PARAMETERS, MAX_CELLS
    if settings.instruments > 1:
        name = "instrument's"
        size = f"{settings.instruments} x {size}"
        most_parameters, most_cells = MAX_INSTRUMENT_PARAMETERS, MAX_INSTRUMENT_CELLS
    parameters *= settings.instruments
    cells = layout.cells * settings.instruments
    if parameters <= most_parameters and cells <= most_cells:
        return
    if parameters < 10**30:
        size += f" = {parameters:,}"
    advice = "merge levels of the table"
    if settings.formulation != "reduced" and settings.instruments == 1:
        advice = "formulation='reduced' gives the same bounds ('counterfactual' is in between)"
    raise ValueError(
        f"the {name} program is too large: {size} parameters (limit {most_parameters:,}) and "
        f"{cells:,} cells (limit {most_cells:,}); {advice}"
    )


def shape_of(query: Query | None, tables: Shaped) -> Objective:
    """The query's objective, with shapes in place of its arrays."""
    example = jax.ShapeDtypeStruct(tables.shape[-2:], tables.dtype)
    return jax.eval_shape(objective_of, query or Probability(0, 0), example)


def _first(tables: Shaped, kind: str, settings: Settings) -> Route | None:
    return next((route for route in ROUTES if route.serves(tables.shape, kind, settings)), None)


def has_exact_route(tables: Shaped, query: Query | None) -> bool:
    """Whether `method="exact"` answers a query on `tables[..., w, x, y]`."""
    return _first(tables, shape_of(query, tables).kind, Settings(method="exact")) is not None


def _queue_of(route: Route, strata: int, on_cpu: bool) -> int:
    """The queue that lets a curve skip its slack ends, where that pays.

    Several strata are seldom slack together. An accelerator would sooner solve them than wait.
    """
    return selection.QUEUE if strata == 1 and (on_cpu or route.is_dear) else 1


@functools.lru_cache(256)
def _planned(settings: Settings, on_cpu: bool, tree: Any, *shapes: tuple[Any, ...]) -> Plan:
    """The plan for a table and a query of these shapes. Making one takes longer than a solve."""
    tables, query = jax.tree.unflatten(tree, (jax.ShapeDtypeStruct(*shape) for shape in shapes))
    strata, levels, outcomes = tables.shape
    objective = shape_of(query, tables)
    route = _first(tables, objective.kind, settings)
    answers = 1 if query else levels * outcomes
    if route and route.every_cell:
        if route.assumption == "entropy":
            return Plan(route, settings, answers * 2)
        return Plan(route, settings, answers * binary.FOOTPRINT, _queue_of(route, strata, on_cpu))

    if objective.rule is not None:
        if route is not POLICY or settings.details:
            raise ValueError(
                "a PolicyGain is solved arm by arm, so it takes no formulation, optimizer, details "
                "or instrument"
            )
        return Plan(POLICY, settings, minima.footprint(strata * levels, outcomes))

    layout = layout_of(levels, outcomes, objective, settings.formulation)
    _refuse_large(layout, settings)
    if route is None:
        raise ValueError(
            f"method='exact' cannot answer this {type(query).__name__} on a {levels} x {outcomes} "
            "table: an ATE must be 2 x 2, a PNS needs two treatment levels, a risk ratio those "
            "and one stratum, and a Linear query one arm; use method='lagrangian'"
        )
    searched = route in (GENERAL, INSTRUMENT)
    if not (searched or settings.details):
        footprint = answers * minima.footprint(strata, layout.outcomes)
        return Plan(route, settings, footprint, _queue_of(route, strata, on_cpu))
    queue = lanes.QUEUE if searched and settings.solver.optimizer is None else 1
    return Plan(
        route, settings, answers * 2 * lanes.footprint(strata * layout.levels * layout.types), queue
    )


def choose(
    tables: Shaped,
    query: Query | None,
    settings: Settings,
    made: Collection[str] = ("information",),
) -> Plan:
    """The plan for `tables[..., w, x, y]` and a checked query. What no route answers is refused."""
    if "information" not in made:
        # The closed forms take no route, and have no limit on their size.
        return Plan(GENERAL, settings, math.prod(tables.shape[-3:]))
    (_, *fields), tree = jax.tree.flatten((tables, query))
    shapes = ((field.shape, field.dtype) for field in fields)
    return _planned(settings, is_cpu(), tree, (tables.shape[-3:], tables.dtype), *shapes)
