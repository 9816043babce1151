"""The ways to bound a block of screened problems."""

import functools
from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxbounds.analytic import composite, exact, sharp, tian_pearl
from jaxbounds.api.options import Options
from jaxbounds.numerics.arithmetic import LN2, divide, epsilon
from jaxbounds.numerics.envelope import in_place_of
from jaxbounds.programs.binary import Solution
from jaxbounds.programs.formulation import build, expand
from jaxbounds.programs.masses import Masses, masses_of
from jaxbounds.programs.program import Program
from jaxbounds.queries import Question
from jaxbounds.results import Details
from jaxbounds.solver import probability_search, settings
from jaxbounds.solver.minimise import Minimum, minimise
from jaxbounds.solver.ratio import least_ratio


class Answer(NamedTuple):
    """Bounds before their status is set. Arrays are `[problem]` or `[problem, x, y]`."""

    lower: Array
    upper: Array
    gap: Array
    allowance: Array | float  # the gap that counts as converged
    steps: Array
    details: Details | None = None


def _details(
    table: Array, question: Question, joints: Array, multipliers: Array, formulation: str
) -> Details:
    """For one problem, from arrays whose first axis is the side."""
    tables = jax.vmap(lambda joint: expand(joint, table, question, formulation))(joints)
    return lax.stop_gradient(Details(*tables, *(multipliers * LN2)))


def scalar_information(
    table: Array, theta: Array, question: Question | None, options: Options
) -> Answer:
    """Probabilities under the information budget, each side in a lane of its own."""
    masses = masses_of(table[:, 0], question)
    # With two outcomes, each upper bound is the other outcome's lower bound turned over.
    mirrored = question is None and table.shape[-1] == 2
    sides = [masses] if mirrored else [masses, masses.flipped()]
    lanes = Masses(*map(jnp.stack, zip(*sides, strict=True)))
    budget = lax.broadcast_in_dim(theta * LN2, lanes.hit.shape, (1,))
    search = functools.partial(probability_search.solve, solver=options.solver)
    solved = jax.vmap(exact.solve if options.method == "exact" else search)(
        *jax.tree.map(jnp.ravel, (lanes, budget))
    )
    solved = Solution(*(a.reshape(budget.shape) for a in solved))
    low = Solution(*(a[0] for a in solved))
    high = Solution(*(a[0, ..., ::-1] if mirrored else a[1] for a in solved))

    details = None
    if options.details:
        assert question is not None
        kept = jnp.stack([low.kept, 1 - high.kept])
        entries = jnp.broadcast_arrays(
            masses.miss[None],
            masses.hit[None],
            masses.other[None] * (1 - kept),
            masses.other[None] * kept,
        )
        joints = jnp.stack(entries, -1).reshape(2, -1, 1, 2, 2)[..., : table.shape[2], :]
        details = jax.vmap(lambda t, j, m: _details(t, question, j, m, "reduced"), (0, 1, 1))(
            table, joints, solved.multiplier
        )
    allowance = settings.tolerance(options.solver, table.dtype)
    steps = jnp.maximum(low.steps, high.steps)
    return Answer(low.lower, high.complement, low.gap + high.gap, allowance, steps, details)


def scalar_entropy(
    table: Array, theta: Array, question: Question | None, options: Options
) -> Answer:
    """Probabilities under the entropy budget. The gap is that of rounding."""
    masses = masses_of(table[:, 0], question)
    share = lax.broadcast_in_dim(sharp.rare_share(theta), masses.hit.shape, (0,))
    lower, upper = sharp.probability(masses, sharp.widened(share))
    inner = sharp.probability(masses, sharp.widened(share, -1))
    least, most = tian_pearl.probability(masses)
    lower = in_place_of(lower, jnp.maximum(lower * (1 - 4 * epsilon(lower)), least))
    upper = in_place_of(upper, jnp.minimum(upper + 4 * epsilon(upper) * most, most))
    gap = jnp.maximum(inner[0] - lower, 0) + jnp.maximum(upper - inner[1], 0)
    allowance = settings.tolerance(options.solver, table.dtype)
    return Answer(lower, upper, gap, allowance, jnp.zeros(gap.shape, "int32"))


def _risk_ratio(
    table: Array, program: Program, question: Question, options: Options
) -> tuple[Minimum, Answer]:
    """The upper bound is one over the least ratio with the arms exchanged."""
    swapped = build(
        table, program.budget, replace(question, cost=question.cost.T), options.formulation
    )
    costs = jnp.stack([program.cost, swapped.cost])
    pooled = table.sum(0)
    tops = jnp.stack([masses_of(pooled, question, arm).hit for arm in (0, 1)])
    tolerance = jnp.asarray(settings.tolerance(options.solver, table.dtype), table.dtype)
    sides = jax.vmap(
        lambda top, bottom, least: least_ratio(
            replace(program, cost=top), bottom, least, options.solver, tolerance / 2
        )
    )(costs, costs[::-1], tops)
    lower, upper = sides.value[0], divide(1 + epsilon(tops), sides.value[1], jnp.inf)
    reached = divide(jnp.ones_like(upper), sides.value[1] + sides.gap[1], jnp.inf)
    gap = sides.gap[0] + jnp.where(sides.gap[1] > 0, upper - reached, 0)
    size = jnp.where(jnp.isfinite(upper), upper, lower)
    slopes = sides.multiplier * jnp.stack([jnp.ones_like(size), size**2])
    answer = Answer(lower, upper, gap, tolerance * jnp.maximum(size, 1), sides.steps.max())
    return sides._replace(multiplier=slopes), answer


def _linear(program: Program, question: Question, options: Options) -> tuple[Minimum, Answer]:
    """The upper bound is minus the minimum of minus the cost."""
    allowance = jnp.asarray(
        settings.tolerance(options.solver, program.cost.dtype), program.cost.dtype
    )
    if options.solver.tolerance is None and question.event is None:
        # The range of the values, of which a difference has twice. It is 0 for a constant cost.
        spread = jnp.ptp(question.cost) / (len(question.arms) if question.additive else 1)
        allowance *= spread + 100 * epsilon(spread) / allowance * jnp.abs(question.cost).max()
    sides = jax.vmap(
        lambda cost: minimise(replace(program, cost=cost), options.solver, allowance / 2)
    )(jnp.stack([program.cost, -program.cost]))
    return sides, Answer(
        sides.value[0], -sides.value[1], sides.gap.sum(), allowance, sides.steps.max()
    )


def under_entropy(table: Array, theta: Array, question: Question) -> tuple[Array, Array]:
    """What the sharp bounds on single probabilities imply for any question, on one table."""
    share = sharp.widened(sharp.rare_share(theta))

    def least(masses: Masses, own: Array) -> Array:
        return jnp.where(own, masses.hit.sum(), 0) + sharp.unseen_in_strata(masses, share)

    return composite.interval(table, question, least)


def general(table: Array, theta: Array, question: Question, options: Options) -> Answer:
    """Any question under the information budget, on one `table[w, x, y]`."""
    program = build(table, theta * LN2, question, options.formulation)
    if question.ratio:
        sides, answer = _risk_ratio(table, program, question, options)
    else:
        sides, answer = _linear(program, question, options)
    if options.details:
        details = _details(table, question, sides.joint, sides.multiplier, options.formulation)
        return answer._replace(details=details)
    return answer
