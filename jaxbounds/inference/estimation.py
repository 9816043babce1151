"""`estimate`: bounds from fitted tables and observed rows."""

import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import ArrayLike

from jaxbounds.api import checks, equal_values
from jaxbounds.api.labelled import unlabel
from jaxbounds.engine.numerics.arithmetic import divide, total
from jaxbounds.engine.numerics.batching import map_blocks
from jaxbounds.engine.numerics.entry import entry_point
from jaxbounds.engine.reductions import REDUCTIONS
from jaxbounds.engine.routes import shape_of
from jaxbounds.engine.rows.sample import FittedRows, Pilot
from jaxbounds.engine.screening import is_valid, screen_amounts
from jaxbounds.inference.errors import Design, Means, summarise
from jaxbounds.inference.percentiles import widest
from jaxbounds.inference.scoring import scores_of
from jaxbounds.queries import ATE, Query, objective_of
from jaxbounds.results import Estimate, Status
from jaxbounds.support.arguments import choice, whole
from jaxbounds.support.catalogue import ASSUMPTIONS, OF_THETA, Amounts, ThetaLimits


class _Arguments(NamedTuple):
    """The array arguments of `estimate`, whose leading axes broadcast."""

    fitted: Any
    x: Any
    y: Any
    weights: Any
    clusters: Any
    amounts: Any


_RANKS = _Arguments(3, 1, 1, 1, 1, 0)


def _is_sound(problem: _Arguments) -> Array:
    """The input checks in traced form."""
    fitted, x, y, weights, clusters, *_ = problem
    sizes = total(total(jnp.where(fitted >= 0, fitted, jnp.nan)))
    good = (sizes > 0) & jnp.isfinite(sizes) & (weights >= 0) & jnp.isfinite(weights)
    good &= (x >= 0) & (x < fitted.shape[1]) & (x % 1 == 0) & (y >= 0) & (y <= fitted.shape[2] - 1)
    if clusters is not None:
        apart = (clusters != clusters[jnp.argmax(weights)]) & (weights > 0)
        good &= (clusters >= 0) & apart.any()
    return good.all() & (weights.sum() > 0)


def _estimate_one(
    pilot_rows: int | None, problem: _Arguments, level: Array, query: Query
) -> Estimate:
    """The estimate of one problem, with NaN and a status for bad input."""
    fitted = problem.fitted
    _, levels, outcomes = fitted.shape
    objective = objective_of(query, fitted)
    weight = problem.weights.astype(fitted.dtype)
    weight = divide(weight, weight.sum())
    x = problem.x.astype("int32")
    pilot = Pilot.spaced(fitted, weight, objective.rule, pilot_rows)
    sample = FittedRows(fitted, x, problem.y.astype(fitted.dtype), weight, pilot, objective.rule)
    amounts, good_amounts = screen_amounts(problem.amounts, levels)

    scores = scores_of(sample, objective, amounts)
    design = Design.of(weight, objective.arms[:, None] == x[None], problem.clusters, level)
    means = {name: Means.of(each, design) for name, each in scores.items()}
    value, error, limit, finite = summarise(means, design.quantile, objective.ratio)
    value, limit = (jnp.clip(ends, *widest(objective)) for ends in (value, limit))

    status = jnp.where(finite, int(Status.CONVERGED), int(Status.UNCONVERGED)).astype("int32")
    for good, code in (
        (scores["none"].is_defined(weight), Status.UNDEFINED),
        (is_valid(query, objective, levels, outcomes), Status.INVALID_QUERY),
        (good_amounts, Status.INVALID_THETA),
        (_is_sound(problem) & (level > 0) & (level < 1), Status.INVALID_TABLE),
    ):
        status = jnp.where(good, status, int(code))
    numbers = jnp.concatenate([value, error, limit])
    numbers = jnp.where(status <= int(Status.UNCONVERGED), numbers, jnp.nan)
    return Estimate(*numbers, status=status)  # type: ignore[misc]


def _leading(problem: _Arguments) -> dict[str, tuple[int, ...]]:
    """The leading shape of each argument that was given."""
    *arrays, _ = zip(problem._fields, problem, _RANKS, strict=True)
    shapes = {name: a.shape[: a.ndim - rank] for name, a, rank in arrays if a is not None}
    return shapes | {ASSUMPTIONS[name].argument: a.shape for name, a in problem.amounts.items()}


@functools.partial(jax.jit, static_argnums=0)
def _estimate(pilot_rows: int | None, problem: _Arguments, level: Array, query: Query) -> Estimate:
    """The estimates of a batch of problems, one after another."""
    # An array with no leading axes is shared, so that a sweep over theta copies no rows.
    names = ["amounts", *(name for name in problem._fields if _leading(problem).get(name))]

    def block(*arrays: Array, problem: _Arguments, level: Array, query: Query) -> Estimate:
        def one(own: dict[str, Array]) -> Estimate:
            return _estimate_one(pilot_rows, problem._replace(**own), level, query)

        own = dict(zip(names, arrays, strict=True))
        if len(jax.tree.leaves(own)[0]) != 1:
            return lax.map(one, own)
        # A loop around a lone problem would add a fifth to compiling its gradient.
        found = one(jax.tree.map(lambda leaf: leaf[0], own))
        return jax.tree.map(lambda leaf: leaf[None], found)

    return map_blocks(
        block,
        *(getattr(problem, name) for name in names),
        ranks=tuple(getattr(_RANKS, name) for name in names),
        footprint=1,
        problem=problem._replace(**dict.fromkeys(names)),
        level=level,
        query=query,
    )


def _per_row(name: str, value: Any, rows: int, most: float, integral: bool) -> checks.Numbers:
    value = checks.numbers(name, value)
    if value.shape[-1:] != (rows,):
        raise ValueError(
            f"{name} must have shape [..., {rows}], like the rows of fitted, "
            f"but has shape {value.shape}"
        )
    value = value.astype("int32") if value.dtype == bool else value
    if (known := checks.concrete(value)) is not None:
        bad = ~((known >= 0) & (known <= most) & np.isfinite(known))
        kind = "whole numbers" if integral else "finite"
        reach = f" to {most}" if most < math.inf else ""
        checks.refuse(name, known, bad, f"entries must be {kind}, from 0{reach}")
        checks.refuse(name, known, (known % 1 != 0) & integral, "entries must be whole numbers")
    return value


def _checked(fitted: Any, x: Any, y: Any, weights: Any, clusters: Any) -> _Arguments:
    fitted = checks.numbers("fitted", fitted)
    if fitted.ndim < 3 or min(fitted.shape[-3:]) < 2:
        raise ValueError(
            "fitted must have shape [..., row, x, y] with two or more on each of those axes, "
            f"but has shape {fitted.shape}"
        )
    fitted = checks.table(fitted, name="fitted")[..., 0, :, :]
    rows, levels, outcomes = fitted.shape[-3:]
    x = _per_row("x", x, rows, levels - 1, True)
    y = _per_row("y", y, rows, outcomes - 1, False)
    weights = _per_row(
        "weights", np.ones(rows) if weights is None else weights, rows, math.inf, False
    )
    if (known := checks.concrete(weights)) is not None:
        if not known.any(-1).all():
            raise ValueError("weights are all zero")
        # Before the cast, which could overflow.
        weights = (
            known / known.max(-1, keepdims=True) if isinstance(weights, np.ndarray) else weights
        )
    if clusters is not None:
        clusters = _per_row("clusters", clusters, rows, math.inf, True)
        if (known := checks.concrete(clusters)) is not None:
            if (known == known[..., :1]).all(-1).any():
                raise ValueError("clusters has one cluster, and an error needs two or more")
            if isinstance(clusters, np.ndarray):
                # Large numbers would collide in 32 bits.
                clusters = np.unique(known, return_inverse=True)[1].reshape(known.shape)
    return _Arguments(fitted, x, y, weights, clusters, {})


def _with_amounts(problem: _Arguments, amounts: Amounts) -> _Arguments:
    problem = problem._replace(amounts=amounts)
    try:
        np.broadcast_shapes(*_leading(problem).values())
    except ValueError:
        raise ValueError(f"these leading shapes do not broadcast: {_leading(problem)}") from None
    return problem


@entry_point
def estimate(
    fitted: ArrayLike,
    x: ArrayLike,
    y: ArrayLike,
    theta: ArrayLike,
    query: Query | None = None,
    *,
    assumption: ThetaLimits = "information",
    weights: ArrayLike | None = None,
    clusters: ArrayLike | None = None,
    level: float = 0.95,
    pilot: int | None = None,
    outcome_r2: ArrayLike | None = None,
    gamma: ArrayLike | None = None,
) -> Estimate:
    """Estimate the bounds of a query from rows with any covariates. Nothing here is certified.

    At theta = 0 this is the doubly robust (AIPW) estimate. Under `"information"` a wrong outcome
    model only widens the interval, and the treatment model's error counts against theta. Under
    `"entropy"` the models are corrected to first order only.

    The limits take the propensities as known. Noise in fitted ones draws the bounds inward, and in
    simulations of 500 rows, 95% limits then covered as little as 91% with logistic regression, and
    less with boosting. `analyze` corrects for that; here, add the model's excess log-loss to theta.

    Args:
        fitted: `[..., row, x, y]`, each row's P(x, y | covariates), predicted without that row.
        x: `[..., row]`, the observed treatment's position in that table.
        y: `[..., row]`, the outcome's. A fraction is split between its two neighbours.
        theta: `[...]`, the budget in bits.
        query: What to bound, by default `ATE()`. A `PNS` needs two treatment levels, and a
            `Linear` query one arm. The rule of a `PolicyGain` has a row for each row.
        assumption: As in `bounds`, given the covariates.
        weights: `[..., row]`, survey weights, whose scale does not matter.
        clusters: `[..., row]`, whole numbers from 0.
        level: The confidence level. Each limit takes half of the risk.
        pilot: To save time, choose the multiplier on about this many evenly spaced rows. Any
            multiplier is valid, and a poor one widens the interval.
        outcome_r2: As in `bounds`. The limits then include the error of its radius.
        gamma: As in `bounds`. Alone, it takes the score of Dorn, Guo and Kallus.

    Raises:
        ValueError: For bad input or an undefined query. Under `jit` or `vmap`, a problem
            with bad values gets NaN and a status instead.

    Examples:
        >>> import numpy as np
        >>> x, y = np.repeat([[0, 0, 1, 1], [0, 1, 0, 1]], [447, 152, 146, 255], axis=1)
        >>> fitted = np.tile([[0.447, 0.152], [0.146, 0.255]], (1000, 1, 1))
        >>> found = jb.estimate(fitted, x, y, 0.01, jb.ATE())
        >>> print(f"{found.ci_lower:.2f} to {found.ci_upper:.2f}")
        0.22 to 0.53
    """
    choice("assumption", assumption, OF_THETA)
    pilot = None if pilot is None else whole("pilot", pilot, 2, 2**31)
    problem = _checked(fitted, x, y, weights, clusters)
    query = checks.query(ATE() if query is None else unlabel(None, query)[1], problem.fitted)
    kind = shape_of(query, problem.fitted).kind
    if kind not in (*REDUCTIONS, "ratio") or (kind == "pns" and problem.fitted.shape[-2] > 2):
        raise ValueError(
            f"estimate cannot answer this {type(query).__name__}: a PNS needs two treatment "
            "levels, and a Linear query one arm and a cost that does not depend on X"
        )
    further = {"outcome_r2": outcome_r2, "odds": gamma}
    amounts = checks.amounts(theta, assumption, query, problem.fitted, "fitted", **further)
    problem = _with_amounts(problem, amounts)
    chance = checks.level(level).astype(problem.fitted.dtype)

    def solve(_: Array, problem: _Arguments, query: Query) -> Estimate:
        return _estimate(pilot, problem, chance, query)

    result = equal_values.with_their_slopes(solve, problem.fitted, problem, query)
    checks.refuse_undefined(result.status, query, "fitted")
    return result
