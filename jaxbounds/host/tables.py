"""Certified bounds of tables `[..., w, x, y]`, from programs of a few standard shapes."""

import functools
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol

import jax
import numpy as np
from jax import Array

from jaxbounds.api import checks
from jaxbounds.arrays.backend import on_host
from jaxbounds.engine import batch
from jaxbounds.engine.assumptions import named
from jaxbounds.engine.routes import GENERAL, Plan, choose, has_exact_route
from jaxbounds.engine.solver.settings import Settings
from jaxbounds.host import programs
from jaxbounds.host.programs import Blocks
from jaxbounds.queries import ATE, PolicyGain, Probability, Query
from jaxbounds.results import Bounds, Status
from jaxbounds.support.catalogue import FURTHER, Amounts, strongest_of_theta
from jaxbounds.support.sides import Side

# An empty stratum costs as much to solve as any other. On an event's curve that is little beside
# compiling. With many outcomes, or in the general program, it is not.
CHEAP_STRATA = (1, 32, 128, 512, 1024)
DEAR_STRATA = tuple(2**power for power in range(11))
MOST_CHEAP_OUTCOMES = 8


class Solver(Protocol):
    """A way to bound one query."""

    def bounds(self, tables: np.ndarray, amounts: Amounts) -> Bounds:
        """Both bounds, as a `Bounds` of NumPy arrays."""

    def end(self, side: Side, tables: np.ndarray, amounts: Amounts) -> Array:
        """One of them, which may be half of the work."""


class Standard(NamedTuple):
    """A query's standard program."""

    strata: int
    plan: Plan


@functools.cache
def _standard(tree: Any, leaves: Any, shape: tuple[int, ...], assumption: str) -> Standard:
    query = jax.tree.unflatten(tree, leaves)
    with programs.settings():
        exact = has_exact_route(jax.ShapeDtypeStruct(shape, float), query)
        is_cheap = exact and shape[-1] <= MOST_CHEAP_OUTCOMES
        strata = programs.standard_size(shape[0], CHEAP_STRATA if is_cheap else DEAR_STRATA)
        settings = Settings(assumption, "exact" if exact else "lagrangian")
        padded = jax.ShapeDtypeStruct((strata, *shape[1:]), float)
        return Standard(strata, choose(padded, query, settings))


def _standard_for(query: Query, tables: np.ndarray, assumption: str) -> Standard:
    """The number of strata to which these tables are padded, and the plan for them."""
    leaves, tree = jax.tree.flatten(query)
    shapes = tuple(jax.ShapeDtypeStruct(leaf.shape, leaf.dtype) for leaf in leaves)
    return _standard(tree, shapes, tables.shape[-3:], assumption)


@dataclass(frozen=True)
class Direct:
    """Any query, by its own route. If there are `many` tables, the program is optimised."""

    query: Query
    many: bool

    @classmethod
    def of(cls, query: Query, table: np.ndarray, many: bool) -> "Direct":
        """The solver of a query on tables that are shaped like this one."""
        return cls(checks.query(query, table), many)

    def bounds(self, tables: np.ndarray, amounts: Amounts) -> Bounds:
        """Both bounds."""
        strata, plan = _standard_for(self.query, tables, strongest_of_theta(amounts))
        query = self.query
        if isinstance(query, PolicyGain):
            rule = programs.with_strata(np.asarray(query.rule)[..., None], strata)[..., 0]
            query = replace(query, rule=rule)
        blocks = Blocks.of(plan.footprint, self.many or strata > 1 or plan.route is GENERAL)
        padded = programs.with_strata(tables, strata)
        found: Any = None
        if "information" in amounts:
            found = batch.by_route(padded, amounts, query, plan, blocks)
        solver = plan.settings.solver
        for name in batch.later_stages(amounts, plan):
            if named(name).is_a_search(amounts):
                found = batch.by_assumption(name, padded, amounts, found, query, solver, blocks)
            else:
                with on_host():
                    found = batch.by_assumption(name, tables, amounts, found, self.query, solver)
        return found

    def end(self, side: Side, tables: np.ndarray, amounts: Amounts) -> Array:
        """One of them."""
        return side.of(self.bounds(tables, amounts))


def _binary_effect(many: bool) -> Direct:
    """The solver of the ATE of 2 x 2 tables."""
    return Direct.of(ATE(), np.ones((1, 2, 2)), many)


def _worse(first: Array, second: Array) -> Any:
    """The status of a result that is made from two."""
    return np.where(first == Status.CONVERGED, second, first)


@dataclass(frozen=True)
class OneArm:
    """P(Y = 1 | do `arm`), by the program of a 2 x 2 ATE, which a report needs anyway.

    Put the arm's takers as the treated, and everybody else as controls who all had the event.
    Then P(Y_0 = 1) can be 1 at no cost in any budget, so min ATE = min P(Y_1 = 1) - 1. With
    controls who all lacked it, max ATE = max P(Y_1 = 1).
    """

    arm: int
    many: bool

    def _direct(self, tables: np.ndarray) -> Direct:
        """Its own solver, for a limit on the odds, under which P(Y_0 = 1) is not free."""
        return Direct.of(Probability(self.arm, 1), tables, self.many)

    def _two_arms(self, side: Side, tables: np.ndarray) -> np.ndarray:
        """The tables whose ATE gives this side."""
        two_arms = np.zeros((*tables.shape[:-2], 2, 2))
        two_arms[..., 1, :] = tables[..., self.arm, :]
        others = np.delete(tables, self.arm, axis=-2).sum((-2, -1))
        two_arms[..., 0, 1 if side is Side.LOWER else 0] = others
        return two_arms

    def bounds(self, tables: np.ndarray, amounts: Amounts) -> Bounds:
        """Both bounds."""
        if "odds" in amounts:
            return self._direct(tables).bounds(tables, amounts)
        # The sides become the last axis of the batch, so that one call solves both.
        by_side = np.stack([self._two_arms(side, tables) for side in Side], axis=-4)
        for_both = {name: np.expand_dims(amount, -1) for name, amount in amounts.items()}
        both = _binary_effect(self.many).bounds(by_side, for_both)
        least = jax.tree.map(lambda field: field[..., Side.LOWER], both)
        greatest = jax.tree.map(lambda field: field[..., Side.UPPER], both)
        sharp = least.sharp & greatest.sharp
        if tables.shape[-3] == 1 and not amounts.keys() & FURTHER:
            # Each table's unused side need not be attained, but a lone probability's ends are.
            sharp = least.status <= Status.UNCONVERGED
        return replace(
            least,
            lower=least.lower + 1,
            upper=greatest.upper,
            gap=least.gap.clip(greatest.gap),
            status=_worse(least.status, greatest.status),
            sharp=sharp,
        )

    def end(self, side: Side, tables: np.ndarray, amounts: Amounts) -> Array:
        """One of them."""
        if "odds" in amounts:
            return self._direct(tables).end(side, tables, amounts)
        effect = _binary_effect(self.many).bounds(self._two_arms(side, tables), amounts)
        return effect.lower + 1 if side is Side.LOWER else effect.upper


@dataclass(frozen=True)
class ArmsSubtracted:
    """A difference of means whose arms each get the whole budget: quick, and a little wide."""

    treated: Solver
    control: Solver

    def bounds(self, tables: np.ndarray, amounts: Amounts) -> Bounds:
        """Both bounds."""
        treated = self.treated.bounds(tables, amounts)
        control = self.control.bounds(tables, amounts)
        return replace(
            treated,
            lower=treated.lower - control.upper,
            upper=treated.upper - control.lower,
            gap=treated.gap + control.gap,
            status=_worse(treated.status, control.status),
            sharp=treated.sharp & False,
        )

    def end(self, side: Side, tables: np.ndarray, amounts: Amounts) -> Array:
        """One of them."""
        problem = tables, amounts
        return self.treated.end(side, *problem) - self.control.end(side.opposite, *problem)
