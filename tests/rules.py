"""A population in which a treatment rule is learned, and how often held-out limits cover."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pandas as pd
from scipy.special import expit

import jaxbounds as jb

STRATA = np.array([[[447, 152], [146, 255]], [[120, 180], [60, 140]], [[90, 210], [150, 50]]])
THETA = 0.028  # what the hidden coin tells of the treatment
GRID = np.linspace(-1, 1, 401)[1::2]


def _laws(w, z):
    """The chance of treatment, and the risk `[..., x]` under each arm."""
    effect = np.where(w > 0.6, 0.4, -0.09)
    return expit(0.5 * w + 0.4 * (2 * z - 1)), 0.1 + 0.5 * z[..., None] + effect[..., None] * [0, 1]


def _draw(rows, rng):
    w = rng.uniform(-1, 1, rows)
    propensity, risks = _laws(w, rng.integers(2, size=rows))
    x = (rng.random(rows) < propensity).astype(int)
    return pd.DataFrame({"w": w, "x": x, "y": rng.random(rows) < risks[np.arange(rows), x]})


def _population():
    """Its `table[w, x, y]`, and what assigning each level would gain, `[w, x]`."""
    propensity, risks = _laws(*np.meshgrid(GRID, [0, 1]))
    arms = np.stack([1 - propensity, propensity], -1)
    table = (arms[..., None] * np.stack([1 - risks, risks], -1)).mean(0)
    return table, risks.mean(0) - table[..., 1].sum(1, keepdims=True)


def _rule(coefficients, w):
    logits = coefficients[0][None] + w[:, None] * coefficients[1][None]
    return jax.nn.softmax(jnp.pad(logits, [(0, 0), (0, 1)]))[:, :2]


def _estimate(coefficients, w, tables, x, y):
    return jb.estimate(tables, x, y, THETA, jb.PolicyGain(_rule(coefficients, w)))


@jax.jit
def _learn(rows, steps):
    optimiser = optax.adam(0.3)

    def step(_, carry):
        coefficients, state = carry
        slopes = jax.grad(lambda each: -_estimate(each, *rows).lower)(coefficients)
        change, state = optimiser.update(slopes, state)
        return optax.apply_updates(coefficients, change), state

    start = jnp.zeros((2, 2))
    return jax.lax.fori_loop(0, steps, step, (start, optimiser.init(start)))[0]


def coverage(rows, samples, steps=100):
    """How often held-out 95% limits held the learned rule's own bounds, and its true gain."""
    rng = np.random.default_rng(0)
    table, gains = _population()
    held = []
    for _ in range(samples):
        frame = _draw(rows, rng)
        fitted = jb.fit(frame, "x", "y", adjust="w", model="linear")
        columns = frame.w.to_numpy(), fitted.tables, fitted.x, fitted.y
        with jax.numpy_dtype_promotion("standard"):
            coefficients = _learn([column[::2] for column in columns], steps)
        found = _estimate(coefficients, *(column[1::2] for column in columns))
        rule = _rule(coefficients, GRID)
        bounds = jb.adjusted_bounds(table, THETA, jb.PolicyGain(rule))
        gain = np.mean(np.sum(rule * gains, 1))
        held.append(
            [
                found.ci_lower <= lower and upper <= found.ci_upper
                for lower, upper in ((bounds.lower, bounds.upper), (gain, gain))
            ]
        )
    return np.mean(held, axis=0)


def on_rows(table, theta, query, **options):
    """Each cell as one weighted row, whose fitted table is its stratum's own."""
    w, x, y = (axis.ravel() for axis in np.indices(table.shape))
    if np.ndim(getattr(query, "rule", None)) == 2:
        query = jb.PolicyGain(query.rule[w], query.values)
    return jb.estimate(table[w], x, y, theta, query, weights=table.ravel(), **options)
