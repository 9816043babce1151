"""Causal models that reproduce a table, keep the budget and attain a bound."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import rel_entr

from jaxbounds.engine.closed_forms import probability_root, rare_event, rare_state
from jaxbounds.engine.numerics.arithmetic import LN2, divide
from jaxbounds.engine.numerics.envelope import refuse_derivative
from jaxbounds.engine.programs.formulation import within_class
from jaxbounds.engine.programs.masses import Masses, masses_of
from jaxbounds.engine.screening import screen
from jaxbounds.engine.solver import general
from jaxbounds.engine.solver.settings import Lagrangian, Settings, accepted_gap
from jaxbounds.queries import Objective, Query, objective_of
from jaxbounds.support.catalogue import amounts_of


class _Division(NamedTuple):
    second: Masses  # how much of each mass is in Z's second state
    rates: Array  # [z]: P(event | x, z) in a state where nobody takes x


class Laws(NamedTuple):
    """A model's three laws, as the public `Model` has them."""

    p_z: Array
    p_x_given_z: Array
    p_y_given_zx: Array


def _by_information(masses: Masses, theta: Array) -> _Division:
    """Z says whether one would have the event under x."""
    solution = probability_root.solve(masses, theta * LN2)
    unseen = jnp.clip(solution.lower - masses.hit, 0, masses.other)
    # The value comes from the feasible side of the gap, and the derivative from the bound.
    unseen += jax.lax.stop_gradient(masses.other * solution.kept - unseen)
    return _Division(
        Masses(masses.hit, jnp.zeros_like(unseen), unseen), jnp.arange(2, dtype=unseen.dtype)
    )


def _by_entropy(masses: Masses, theta: Array) -> _Division:
    """Z's rare state holds only others, or only takers of x with the event."""
    share = rare_event.widened(rare_event.rare_share(theta))
    by_others, by_takers = rare_event.two_ways(masses, share)
    others = by_others < by_takers
    hit = jnp.where(others, 0, jnp.minimum(share, masses.hit))
    other = jnp.where(others, jnp.minimum(share, masses.other), 0)
    return _Division(Masses(hit, jnp.zeros_like(hit), other), jnp.zeros(2, hit.dtype))


def _of_probability(
    table: Array, theta: Array, objective: Objective, upper: bool, assumption: str
) -> Laws:
    """The witness for one normalised `table[x, y]`."""
    assert objective.event is not None
    arm = objective.arms[0]
    event = ~objective.event if upper else objective.event
    masses = masses_of(table, objective)
    masses = masses.flipped() if upper else masses
    plan = (_by_entropy if assumption == "entropy" else _by_information)(masses, theta)
    # An event of every outcome is certain, so no confounder is needed.
    certain = jnp.all(objective.event)
    second = Masses(*(jnp.where(certain, 0, part) for part in plan.second))
    moved = Masses(
        *(jnp.minimum(divide(part, whole), 1) for part, whole in zip(second, masses, strict=True))
    )

    is_arm = (jnp.arange(len(table), dtype="int32") == arm)[:, None]
    share = jnp.where(is_arm, jnp.where(event, moved.hit, moved.miss)[None], moved.other)
    joint = jnp.stack([table * (1 - share), table * share])
    p_zx = joint.sum(-1)
    p_z = p_zx.sum(-1)

    rates = plan.rates[:, None]
    classes = jnp.where(certain, 1, jnp.where(event[None], rates, 1 - rates))
    untaken = classes * within_class(table[arm], objective)[None]
    fallback = jnp.where(is_arm[None], untaken[:, None], 1 / table.shape[1])
    return Laws(
        p_z, divide(p_zx, p_z[:, None], 1 / len(table)), divide(joint, p_zx[..., None], fallback)
    )


def _of_mean(table: Array, theta: Array, objective: Objective, upper: bool) -> tuple[Laws, Array]:
    """The best model whose rare state holds one group alone, and whether it attains the bound."""
    levels, outcomes = table.shape
    share = rare_event.widened(rare_event.arbitrary_share(theta))
    sign = jnp.asarray(-1 if upper else 1, table.dtype)
    problem = rare_state.pose(table[None], objective, sign)
    group = jnp.argmin(rare_state.unmixed_lifts(problem, share))
    found = rare_state.ends(table[None], objective, share)
    attained = (found.reached - found.outer <= 2 * found.rounding)[int(upper)]

    # The level of each scored arm, and the levels of the one group that scores nothing.
    level = jnp.arange(levels, dtype="int32")[:, None]
    arms = list(objective.arms)
    scored = arms[::-1][:1] if objective.given is not None else arms
    unscored = jnp.all(level != objective.arms[None], axis=1, keepdims=True)
    unscored = level == arms[0] if objective.given is not None else unscored
    taken = jnp.minimum(divide(share, jnp.sum(table, where=unscored)), 1)
    common = jnp.where(unscored & (group == len(scored)), table * (1 - taken), table)
    # Where nobody in a state takes an arm, its outcome there is free, and takes the least score.
    free = jnp.full(table.shape, 1 / outcomes, table.dtype)
    for position, (x, arm) in enumerate(zip(scored, (problem.first, problem.second), strict=False)):
        remaining = arm.remaining(share[None])[:, jnp.argsort(arm.order)]
        common = jnp.where((level == x) & (group == position), remaining, common)
        least = (jnp.arange(outcomes) == arm.order[0]).astype(table.dtype)
        free = jnp.where(level == x, least[None], free)

    joint = jnp.stack([common, jnp.maximum(table - common, 0)])
    p_zx = joint.sum(-1)
    p_z = p_zx.sum(-1)
    laws = divide(p_zx, p_z[:, None], 1 / levels), divide(joint, p_zx[..., None], free[None])
    return Laws(p_z, *laws), attained


def _of_program(table: Array, budget: Array, objective: Objective, solved: Array) -> Laws:
    """Z is the type, for a normalised `table[x, y]` and the law `solved[x, y_1, ..., y_k]`."""
    levels, outcomes = table.shape
    arms = len(objective.arms)
    outcome_of = jnp.indices((outcomes,) * arms, "int32").reshape(arms, -1)
    shares = table.sum(-1, keepdims=True)
    joint = solved.reshape(levels, -1)
    observed = divide(table, shares, 1 / outcomes)
    independent = shares
    p_y = jnp.broadcast_to(observed, (joint.shape[1], *table.shape))
    for arm, outcome in zip(objective.arms, outcome_of, strict=True):
        fixed = (outcome[:, None] == jnp.arange(outcomes, dtype="int32")[None]).astype(table.dtype)
        law = jnp.where(shares[arm] > 0, observed[arm], (joint.sum(0)[:, None] * fixed).sum(0))
        independent = independent * law[outcome][None]
        p_y = p_y.at[:, arm].set(fixed)
    # The iterate may overspend by a hair, which mixing with independence takes back.
    product = shares * joint.sum(0, keepdims=True)
    spent = jnp.sum(rel_entr(joint, product) - joint + product)
    weight = jnp.minimum(divide(budget, spent, 1.0), 1)
    joint = (weight * joint + (1 - weight) * independent).T
    p_z = joint.sum(-1)
    return Laws(p_z, divide(joint, p_z[:, None], 1 / levels), p_y)


def _model(
    table: Array, theta: Array, objective: Objective, upper: bool, assumption: str
) -> tuple[Laws, Array]:
    """A model of one `table[1, x, y]`, and whether it attains the bound."""
    if objective.kind == "probability":
        model = _of_probability(table[0], theta, objective, upper, assumption)
        return model, jnp.array(True)
    if assumption == "entropy":
        return _of_mean(table[0], theta, objective, upper)
    reason = "this witness comes from the solver's table, which has no derivative"
    table, budget = (refuse_derivative(a, reason) for a in (table, theta * LN2))
    found = general.interval(table, budget, objective, Settings(details=True))
    assert found.details is not None
    solved = found.details.upper_table if upper else found.details.lower_table
    model = _of_program(table[0], budget, objective, solved[0])
    return model, found.gap <= accepted_gap(Lagrangian(), objective, found)


def of_block(
    wanted: tuple[bool, str], table: Array, theta: Array, query: Query
) -> tuple[Laws, Array, Array]:
    """The models, statuses and whether each attains its bound. `wanted` is as `_model` takes it."""
    problems = screen(table, amounts_of(theta), query)
    objective = objective_of(query, table)
    models, attained = jax.vmap(lambda t, b: _model(t, b, objective, *wanted))(
        problems.table, problems.amounts["information"]
    )

    def mask(law: Array) -> Array:
        known = lax.broadcast_in_dim(attained, law.shape, (0,))
        return jnp.where(known, problems.mask(law), jnp.nan)

    return jax.tree.map(mask, models), problems.status, attained
