"""Simulated studies that no linear model fits, with a true effect of 2 and many idle covariates."""

import numpy as np
import pandas as pd
from scipy.special import expit


def _interactions(w):
    mixed = np.tanh(w[0] * w[1])
    return 0.5 * w[2] + 0.8 * mixed, 2 * mixed + w[2] + w[3] * (w[4] > 0)


def _steps(w):
    high, middle = w[0] > 0.5, np.abs(w[1]) < 0.7
    return 1.0 * high + 0.9 * middle - 0.8, 3 * high + 2 * middle + 2 * (w[2] > 1) * (w[3] > 0)


def _bends(w):
    bent = np.minimum(w[0] ** 2, 3) - 0.9
    return 0.5 * bent + 0.4 * np.sin(2 * w[1]), 2 * bent + 2 * np.sin(2 * w[1]) + w[2:10].sum(0) / 2


def _straight(w):
    return 0.6 * w[0] - 0.4 * w[1], w[:6].sum(0)


# From the covariates to the treatment's log odds and the outcome's mean.
SHAPES = {"interactions": _interactions, "steps": _steps, "bends": _bends, "straight": _straight}


def draw(shape, rows, covariates, seed):
    """A sample, and the names of its covariates."""
    rng = np.random.default_rng(seed)
    w = rng.normal(size=(covariates, rows))
    odds, mean = SHAPES[shape](w)
    x = rng.binomial(1, expit(odds))
    frame = pd.DataFrame({f"w{i}": column for i, column in enumerate(w)})
    names = list(frame)
    return frame.assign(x=x, y=(2 + 0.5 * w[2]) * x + mean + rng.normal(size=rows)), names
