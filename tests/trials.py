"""Populations with an instrument, and how often the limits hold their intervals."""

import jax
import numpy as np

import jaxbounds as jb
from tests.cases import LIPID, VITAMIN_A

WEAK = np.array([[[30, 20], [20, 30]], [[29, 19], [21, 31]]])


def one_sided_trial(strata):
    """`[w, v, x, y]`: 30% are offered the treatment, and 60% of them take it. Events are rare."""
    risks = 0.02 + 0.01 * np.arange(strata)[:, None, None] + np.array([0, 0.1])[None, None]
    arms = np.array([[0.7, 0], [0.12, 0.18]])[None]
    return np.stack([arms * (1 - risks), arms * risks], -1)


# Each one's table, and its theta given the least that fits.
DESIGNS = {
    "weak instrument": (WEAK, lambda least: 0.02),
    "weak instrument, no theta": (WEAK, lambda least: np.inf),
    "five weak levels": (np.array([*WEAK, *WEAK, WEAK[0]]), lambda least: np.inf),
    "weak, in eight strata": (np.array([WEAK] * 8), lambda least: np.inf),
    "strong, in 15 strata": (one_sided_trial(15), lambda least: np.inf),
    "a stratum of 1 in 600": (np.array([600 * LIPID, LIPID]), lambda least: 0.1),
    "rare cells": (VITAMIN_A, lambda least: 0.01),
    "theta just above the least": (LIPID, lambda least: 1.01 * least),
    "theta twice the least": (LIPID, lambda least: 2 * least),
    "a tight inequality": (
        np.array([[[60, 0], [20, 20]], [[20, 40], [20, 20]]]),
        lambda least: np.inf,
    ),
}


# Each one's table, theta and leak. The second needs its leak to fit at all.
LEAKY = {
    "a leak of 0.01 bits": (LIPID, 0.1, 0.01),
    "a leak just above the least": (
        np.array([[[70, 0], [15, 15]], [[20, 45], [20, 15]]]),
        np.inf,
        0.018,
    ),
}


def coverage(design, rows, samples, query=None):
    """How often 95% limits held the interval, how much wider they were, and how often refuted."""
    query = query or jb.ATE()
    table, theta, leak = LEAKY.get(design) or (*DESIGNS[design], 0.0)
    table = table.reshape(-1, *table.shape[-3:])
    if callable(theta):
        theta = theta(float(jb.least_confounding(table, adjusted=True)))
    truth = jb.instrument_bounds(table, theta, query, leak, adjusted=True)
    shares = table.ravel() / table.sum()
    counts = np.random.default_rng(0).multinomial(rows, shares, samples).reshape(-1, *table.shape)
    found = jb.instrument_interval(
        counts, theta, query, leak, key=jax.random.key(0), resamples=199, adjusted=True
    )
    lower, upper = np.asarray(found.lower), np.asarray(found.upper)
    refuted = np.asarray(found.status) == jb.Status.REFUTED
    assert truth.converged and (np.isnan([lower, upper]) == refuted).all()
    held = (lower <= float(truth.lower)) & (float(truth.upper) <= upper)
    return held.mean(), np.nanmean(upper - lower) - float(truth.upper - truth.lower), refuted.mean()
