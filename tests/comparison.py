"""Compare each route with the general program, on tables with cells of every magnitude.

The general program in float64 encloses each true end between its bound and that bound plus its
gap. A route that lands outside, or whose slope differs, is a *suspect*, and mpmath settles it.
"""

import functools
from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

import jaxbounds as jb
from jaxbounds.engine.programs.formulation import build
from jaxbounds.engine.solver.minimise import minimise
from jaxbounds.queries import objective_of
from tests.referee import Referee

VALUES = np.array([2.0, -1.0, 0.5])
SHARES = np.array([0.7, 1.0, 0.05])  # of each stratum, whom the rule assigns to treatment
QUERIES = {
    "probability": jb.Probability(1, 1),
    "mean": jb.Mean(1, VALUES),
    "ate": jb.ATE(),
    "att": jb.ATT(),
    "pns": jb.PNS(),
    "pn": jb.PN(),
    "ps": jb.PS(),
    "ratio": jb.RiskRatio(),
    "policy": jb.PolicyGain(np.outer(SHARES, [0, 1]), VALUES),
}
# The decades below 1 that a table's small cells span. The last reaches the subnormal numbers.
DEPTHS = {"float32": (4, 8, 12, 30, 45), "float64": (8, 16, 30, 100, 323)}
TOLERANCE = {"float32": 1e-4, "float64": 1e-7}
USUAL_THETA = 1e-3
SLOPE_STEP = 1e-3
# A slope's error goes as the root of its bound's, and the general program's is near 1e-3.
SLOPE_TOLERANCE = {"float32": 0.05, "float64": 0.01}
LEAST_DIVISOR = {"float32": 1e-12, "float64": 1e-20}


class Problems(NamedTuple):
    """Tables and budgets, and the relative change of each along which a slope is taken."""

    tables: np.ndarray
    thetas: np.ndarray
    table_changes: np.ndarray
    theta_changes: np.ndarray

    def astype(self, dtype):
        return Problems(*(part.astype(dtype) for part in self))


def draw(name, strata, dtype, count, seed):
    """Half of the cells are tiny. Other tables are smoothed counts, or have tiny arms or zeros."""
    rng = np.random.default_rng(seed)
    shape = count, strata, 2, 3 if name in ("mean", "policy") else 2
    depth = rng.choice(DEPTHS[dtype], (count, 1, 1, 1))

    def tiny(*shape):
        return 10 ** -(depth * rng.random(shape))

    tables = np.where(rng.random(shape) < 0.5, rng.random(shape), tiny(*shape))
    counts = rng.integers(20, size=shape) * (rng.random(shape) < 0.5) + tiny(count, 1, 1, 1)
    arms = rng.random(shape) * np.where(rng.random((*shape[:3], 1)) < 0.5, 1, tiny(*shape[:3], 1))
    family = rng.choice(4, (count, 1, 1, 1), p=[0.5, 0.2, 0.15, 0.15])
    tables = np.choose(family, [tables, counts, arms, tables * (rng.random(shape) > 0.2)])
    tables[tables.max((1, 2, 3)) < 1e-3, 0, 0, 0] = 1

    usual, small = 10 ** rng.uniform(-3, 0, count), tiny(count, 1, 1, 1).ravel()
    thetas = np.choose(rng.choice(3, count, p=[0.7, 0.25, 0.05]), [usual, small, 0])
    changes = rng.uniform(-1, 1, shape), rng.uniform(-1, 1, count)
    return Problems(tables, thetas, *changes).astype(dtype)


def query_of(name, strata):
    query = QUERIES[name]
    return replace(query, rule=query.rule[:strata]) if name == "policy" else query


class Answers(NamedTuple):
    """`[problem, side]`: the lower bound and minus the upper bound, and their slopes."""

    ends: np.ndarray
    slopes: np.ndarray
    gap: np.ndarray  # [problem]
    status: np.ndarray


def _general_gain(tables, thetas):
    """The rule's bounds, from a general program whose costs differ between the strata."""

    def one(table, theta):
        table = table / table.sum()
        shares = SHARES[: len(table)]
        program = build(table, theta * np.log(2), objective_of(QUERIES["mean"], table), "reduced")

        def side(sign):
            cost = sign * shares[None, None] * program.cost
            return minimise(replace(program, cost=cost), jb.Lagrangian(), 1e-7)

        sides = jax.vmap(side)(jnp.array([1.0, -1.0]))
        now = shares @ table.sum(1) @ VALUES
        return sides.value[0] - now, -sides.value[1] - now, sides.gap.sum()

    lower, upper, gap = jax.vmap(one)(tables, thetas)
    return lower, upper, gap, (gap > 3e-7).astype(int)


def solver(name, strata, **options):
    """A function from `Problems` to `Answers`, by `adjusted_bounds` with these options."""

    def bounds(tables, thetas):
        if name == "policy" and "formulation" in options:
            lower, upper, *rest = _general_gain(tables, thetas)
        else:
            found = jb.adjusted_bounds(tables, thetas, query_of(name, strata), **options)
            lower, upper, *rest = found.lower, found.upper, found.gap, found.status
        return jnp.stack([lower, -upper], -1), rest

    @jax.jit
    def solve(tables, thetas, *changes):
        ends, slopes, rest = jax.jvp(bounds, (tables, thetas), changes, has_aux=True)
        return ends, slopes, *rest

    def answers(problems):
        tables, thetas, table_changes, theta_changes = problems
        *numbers, status = solve(tables, thetas, tables * table_changes, thetas * theta_changes)
        return Answers(*(np.asarray(part, float) for part in numbers), np.asarray(status))

    return answers


@functools.cache
def general(name, strata):
    """The general program, in float64."""
    solve = solver(name, strata, formulation="counterfactual")
    return lambda problems: solve(problems.astype(float))


def _scale(name, ends):
    """The unit of each end's errors: the range of the values, or a ratio's own size."""
    if name == "ratio":
        return np.maximum(np.abs(np.nan_to_num(ends, posinf=0, neginf=0)), 1)
    return np.full_like(ends, np.ptp(VALUES) if name in ("mean", "policy") else 1)


def _rounding(tables):
    """What the manual allows a bound under no assumption: a division, and a rounding a cell."""
    return (2 + np.prod(tables.shape[-3:]) / 2) * float(np.finfo(tables.dtype).eps)


def _slope_margin(dtype, scale, slope):
    return SLOPE_TOLERANCE[dtype] * (scale + np.abs(slope))


def _divisors(name, shares):
    """The mass that the query divides by."""
    (c0, c1, *_), (t0, t1, *_) = shares.sum(1).transpose(1, 2, 0)
    return {"att": t0 + t1, "pn": t1, "ps": c0, "ratio": np.minimum(t1, c1)}.get(name, 1)


def _allowed_gap(name, dtype, ends):
    """`[..., 1]`: twice the gap that the manual calls converged."""
    return 2 * TOLERANCE[dtype] * _scale(name, ends).max(-1, keepdims=True)


@np.errstate(invalid="ignore", over="ignore")
def suspects(name, problems, found, reference):
    """`[problem, side]` for each way to differ from the reference."""
    dtype = problems.tables.dtype.name
    shares = problems.tables / problems.tables.sum((1, 2, 3), keepdims=True, dtype=float)
    scale = _scale(name, reference.ends)
    inward = found.ends - reference.ends
    defined = found.status <= 1
    is_nan = np.isnan(found.ends + found.gap.clip(max=1)[:, None]) | ~np.isfinite(found.slopes)
    # The general program's gap for a ratio is an estimate, and a poor one until it converges.
    reach = np.where(reference.status == 0, 2, np.inf) if name == "ratio" else 1
    is_narrow = inward > (reach * reference.gap)[:, None] + _rounding(problems.tables) * scale
    is_wide = -inward > _allowed_gap(name, dtype, found.ends)
    is_askew = np.abs(found.slopes - reference.slopes) > _slope_margin(dtype, scale, found.slopes)
    # A ratio converges to a share of its upper end, which may say little of the lower one.
    is_askew &= (found.gap + reference.gap)[:, None] < 2 * TOLERANCE[dtype] * scale

    # The manual promises only validity past underflow, and no slope past these sizes.
    least = np.minimum(shares, problems.tables)
    underflows = ((problems.tables > 0) & (least < 2 * np.finfo(dtype).tiny)).any((1, 2, 3))
    underflows |= (problems.thetas > 0) & (problems.thetas < 4 * np.finfo(dtype).tiny)
    has_slope = (problems.thetas > 1e-6) & (_divisors(name, shares) > LEAST_DIVISOR[dtype])
    has_slope &= (found.status == 0) & (reference.status == 0)
    return {
        "nan": defined[:, None] & is_nan,
        "narrow": defined[:, None] & is_narrow,
        "wide": ((found.status == 0) & ~underflows)[:, None] & is_wide,
        "slope": has_slope[:, None] & np.isfinite(found.ends) & is_askew,
    }


def true_end(name, table, theta, side, near=None):
    """The lower bound, or for `side` 1 minus the upper bound, from mpmath.

    A ratio needs a value that it is `near`.
    """
    sign = 1 - 2 * side
    referee = Referee(table, theta)
    if name == "ratio":
        return -1 / referee.ratio(-1 / near, top=0) if side else referee.ratio(near, top=1)
    if name in ("probability", "mean"):
        return float(referee.mean(sign * (VALUES if name == "mean" else np.arange(2))))
    if name == "policy":
        shares = SHARES[: len(table)][table.any((1, 2))]
        now = shares @ referee.table.sum(1) @ VALUES
        return float(referee.mean(sign * VALUES, shares) - sign * now)
    cost, among = {
        "ate": (lambda x, t, c: t - c, [[1, 1], [1, 1]]),
        "att": (lambda x, t, c: x * (t - c), [[0, 0], [1, 1]]),
        "pns": (lambda x, t, c: t > c, [[1, 1], [1, 1]]),
        "pn": (lambda x, t, c: x and t > c, [[0, 0], [0, 1]]),
        "ps": (lambda x, t, c: not x and t > c, [[1, 0], [0, 0]]),
    }[name]
    return float(referee.conditional(lambda *levels: sign * int(cost(*levels)), among))


def is_valid(name, table, theta, side, end):
    """Whether mpmath finds no table beyond this lower bound, or minus this upper bound."""
    if name != "ratio":
        return end <= true_end(name, table, theta, side)
    if end == -np.inf or (side == 0 and end <= 0):
        return True
    return Referee(table, theta).ratio_is_at_least(-1 / end if side else end, top=1 - side)


def is_fault(kind, name, problems, found, index, side):
    """Whether mpmath upholds a suspicion against the route."""
    dtype = problems.tables.dtype.name
    table, theta, table_change, theta_change = (part[index] for part in problems.astype(float))
    end = found.ends[index, side]
    scale = _scale(name, end)
    if kind == "nan":
        return True
    if kind == "narrow":
        return not is_valid(name, table, theta, side, end - _rounding(problems.tables) * scale)
    if kind == "wide":
        allowed = _allowed_gap(name, dtype, found.ends[index]).item()
        return is_valid(name, table, theta, side, end + allowed)

    def moved(step):
        problem = table * (1 + step * table_change), theta * (1 + step * theta_change)
        return true_end(name, *problem, side, near=end)

    # At a kink, any slope between the two one-sided ones is right.
    steps = {step: moved(step) for step in (SLOPE_STEP, -SLOPE_STEP)}
    sides = [(value - moved(0)) / step for step, value in steps.items()]
    # A PN that meets 0 within the step is flat on that side of its kink.
    sides += [0.0] * (end == 0 and 0 in steps.values())
    slope = found.slopes[index, side]
    margin = _slope_margin(dtype, scale, slope)
    return not min(sides) - margin <= slope <= max(sides) + margin


class Outcome(NamedTuple):
    """What a comparison found."""

    faults: list  # of the kind, the table, theta and the side
    settled: int  # suspicions and audits that went to mpmath
    converged: float  # the share of the defined problems whose budget is at least USUAL_THETA


def compare(name, problems, found, reference, audits=0):
    """Settle every suspect, and `audits` more problems that the reference says least about."""
    cases = [
        (kind, index, side)
        for kind, where in suspects(name, problems, found, reference).items()
        for index, side in np.argwhere(where)
    ]
    unknown = np.flatnonzero((found.status <= 1) & (reference.status == 1))[:audits]
    cases += [("narrow", index, index % 2) for index in unknown]
    faults = [
        (kind, problems.tables[index].tolist(), float(problems.thetas[index]), int(side))
        for kind, index, side in cases
        if is_fault(kind, name, problems, found, index, side)
    ]
    usual = (found.status <= 1) & (problems.thetas >= USUAL_THETA)
    return Outcome(faults, len(cases), np.mean(found.status[usual] == 0))
