"""Draw extreme models whose true values are known, and see whether an interval excludes one."""

import jax
import numpy as np
from scipy.special import softmax

import jaxbounds as jb
from tests.cases import bits, instrumented_models

QUERIES = ("probability", "mean", "ate", "att", "pns", "pn", "ps", "ratio", "linear", "policy")
# The further assumptions, and the queries that each serves.
MEANS = ("probability", "mean", "ate", "att", "policy")
FURTHER = {"outcome_r2": MEANS, "gamma": (*MEANS, "ratio"), "gamma and theta": (*MEANS, "ratio")}
# What rounding the table and the budget to each precision may cost.
ROUNDING = {"float64": 1e-11, "float32": 2e-6}


def _sparse(rng, *shape):
    """Laws on the last axis, from flat to degenerate, with exact zeros."""
    power = rng.choice([1, 4, 15], (shape[0],) + (1,) * (len(shape) - 1))
    weights = rng.random(shape) ** power * (rng.random(shape) > 0.15)
    weights[weights < 1e-7] = 0
    weights[..., 0] += weights.sum(-1) == 0
    return weights / weights.sum(-1, keepdims=True)


def _draw(rng, count, strata, n, m, assignment=_sparse):
    """P(w, z, x, Y_1, Y_0) and the observed table. W and Z depend on each other."""
    z = _sparse(rng, count, 3)
    wzx = z[:, None, :, None] * _sparse(rng, count, 3, strata).transpose(0, 2, 1)[..., None]
    wzx = wzx * assignment(rng, count, strata, 3, n)
    pair = _sparse(rng, count, strata, 3, m * m).reshape(count, strata, 3, m, m)
    outcome = _sparse(rng, count, strata, 3, n, m)
    outcome[..., 1, :], outcome[..., 0, :] = pair.sum(-1), pair.sum(-2)
    law = np.einsum("kwzx,kwztc->kxtc", wzx, pair)
    return z, wzx, law, outcome, np.einsum("kwzx,kwzxy->kwxy", wzx, outcome)


def _tilted(rng, *shape):
    """Laws of treatment `[model, w, z, x]` that are never zero, and that Z tilts."""
    count, strata, _, levels = shape
    base = rng.normal(size=(count, strata, 1, levels)) * rng.choice([1, 5], (count, 1, 1, 1))
    tilt = rng.choice([-1, 1], shape) * rng.choice([0, 0.01, 0.3, 2], (count, 1, 1, 1))
    return softmax(base + tilt, -1)


def _odds_moved(wzx):
    """Each model's gamma, as the manual words it: over every person, and every two levels."""
    with np.errstate(all="ignore"):
        known = wzx[..., None] / wzx[..., None, :]
        levels = wzx.sum(2, keepdims=True)
        return np.nanmax(known / (levels[..., None] / levels[..., None, :]), (1, 2, 3, 4))


def _truth(name, law, rng):
    n, m = law.shape[1:3]
    x, t, c = np.indices((n, m, m))
    v, cost, caused = rng.normal(size=m), rng.normal(size=(n, m, m)), (t == 1) & (c != 1)
    query, top, bottom = {
        "probability": (jb.Probability(1, 1), t == 1, x >= 0),
        "mean": (jb.Mean(0, v), v[c], x >= 0),
        "ate": (jb.ATE(values=v), v[t] - v[c], x >= 0),
        "att": (jb.ATT(), (t - c) * (x == 1), x == 1),
        "pns": (jb.PNS(), caused, x >= 0),
        "pn": (jb.PN(), caused & (x == 1), (x == 1) & (t == 1)),
        "ps": (jb.PS(), caused & (x == 0), (x == 0) & (c != 1)),
        "ratio": (jb.RiskRatio(), t == 1, c == 1),
        "linear": (jb.Linear((1, 0), cost), cost, x >= 0),
    }[name]
    with np.errstate(all="ignore"):
        return query, (law * top).sum((1, 2, 3)) / (law * bottom).sum((1, 2, 3))


def _gain(wzx, outcome, rng):
    """A rule that has an empty row, a sure one and mixed ones, and its gain in each model."""
    _, strata, _, levels, outcomes = outcome.shape
    rule = rng.dirichlet(np.ones(levels + 1), strata)[:, :levels]
    rule[1::3] = np.eye(levels)[rng.integers(levels)]
    rule[2::3] = 0
    values = rng.normal(size=outcomes)
    means = outcome @ values
    assigned = np.einsum("wx,kwz,kwzx->k", rule, wzx.sum(3), means)
    return jb.PolicyGain(rule, values), assigned - np.einsum("wa,kwzx,kwzx->k", rule, wzx, means)


def _explained(query, wzx, outcome):
    """Each model's true `outcome_r2`, and whether it keeps the further assumption.

    The share is the manual's: of the variance if everybody in a stratum took a hidden arm.
    """
    values = getattr(query, "values", np.arange(outcome.shape[-1]) == 1)
    values = np.arange(outcome.shape[-1]) if values is None else 1.0 * values
    arms = [query.x] if hasattr(query, "x") else [0] if isinstance(query, jb.ATT) else [0, 1]
    arms = list(range(wzx.shape[-1])) if isinstance(query, jb.PolicyGain) else arms
    means = outcome @ values
    noise = (outcome * (values - means[..., None]) ** 2).sum(-1)

    def average(scores, weights):
        return (weights * scores).sum(2, keepdims=True) / weights.sum(2, keepdims=True)

    everybody = wzx.sum(3, keepdims=True)
    with np.errstate(all="ignore"):
        between = average((means - average(means, everybody)) ** 2, everybody)
        unexplained = average(noise, everybody)
        shares = np.nan_to_num(between / (between + unexplained))
        noisier = unexplained > average(noise, wzx) * (1 + 1e-9)
    keeps = ~noisier[..., arms].any((1, 2, 3)) | (len(set(values)) == 2)
    return shares[..., arms].max((1, 2, 3)), keeps


_adjusted = jax.jit(jb.adjusted_bounds, static_argnames=("assumption", "method"))


def search(name, assumption, dtype, shape, count, seed, method="lagrangian"):
    """How far the worst true value is outside its interval, and the share that converged."""
    rng = np.random.default_rng(seed)
    z, wzx, law, outcome, table = _draw(
        rng, count, *shape, _tilted if "gamma" in assumption else _sparse
    )
    query, truth = _gain(wzx, outcome, rng) if name == "policy" else _truth(name, law, rng)
    theta = bits(z)
    if assumption != "entropy":
        theta = sum(
            sign * bits(wzx.sum(axes).reshape(count, -1))
            for sign, axes in ((1, 2), (1, 3), (-1, (2, 3)), (-1, ()))
        )
    # The allowance covers the cancellation in those sums; a single state of Z needs none.
    theta = np.where((z > 0).sum(1) == 1, 0, np.maximum(theta, 0) + 5e-15)
    budget = np.where(theta > 0, np.nextafter(theta.astype(dtype), 9), 0)
    options, possible = {"assumption": assumption}, True
    if assumption == "outcome_r2":
        r2, possible = _explained(query, wzx, outcome)
        options = {"outcome_r2": np.minimum(r2 * (1 + 1e-6), 1)}
    if "gamma" in assumption:
        gamma = np.nextafter((_odds_moved(wzx) * (1 + 1e-14)).astype(dtype), np.inf)
        options = {"gamma": gamma}
    solve = _adjusted
    if assumption == "gamma":
        solve, budget = jb.adjusted_bounds, np.inf
        known = np.isfinite(truth)
        table, truth, options = table[known], truth[known], {"gamma": gamma[known]}
    found = solve(table.astype(dtype), budget, query, method=method, **options)
    lower, upper, status = map(np.asarray, (found.lower, found.upper, found.status))
    defined = status <= 1
    assert not np.isnan([lower[defined], upper[defined]]).any()
    assert (status[~defined] == jb.Status.UNDEFINED).all() and not np.isfinite(
        truth[~defined]
    ).any()
    assert (upper[defined & np.isposinf(truth)] == np.inf).all()
    assert np.mean(possible) > 0.02
    known = defined & np.isfinite(truth) & possible
    lower, upper, truth = lower[known], upper[known], truth[known]
    excess = np.maximum(lower - truth, truth - upper) / np.maximum(1, np.abs(truth))
    return excess.max(), np.mean(status[defined] == 0)


def search_instruments(dtype, shape, count, seed):
    """As `search`, for the ATE of models with an instrument that may leak."""
    table, theta, leak, risks = instrumented_models(count, *shape, seed, power=3)
    found = jb.instrument_bounds(table.astype(dtype), theta, jb.ATE(), leak)
    lower, upper, status = map(np.asarray, (found.lower, found.upper, found.status))
    truth = (risks[:, 1] - risks[:, 0]) @ np.arange(shape[-1])
    assert (status <= 1).all()
    return np.maximum(lower - truth, truth - upper).max(), np.mean(status == 0)
