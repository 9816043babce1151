"""Search causal models for the least value under H(Z) <= theta. Nothing here imports jaxbounds."""

import warnings

import numpy as np
from scipy.optimize import minimize

from tests.cases import bits


def value(name, z, x, y, values):
    """The mean under level 1, or its effect against level 0, from a model's three laws."""
    means = y @ values
    if name == "mean":
        return (z * means[..., 1]).sum(-1)
    weight = z if name == "ate" else z * x[..., 1]
    return (weight * (means[..., 1] - means[..., 0])).sum(-1) / weight.sum(-1)


def least(name, table, theta, values, hidden, starts, seed=0):
    """The least value that local searches over P(z | x, y) reach."""
    rng, reached = np.random.default_rng(seed), []

    def laws(flat):
        joint = flat.reshape(hidden, *table.shape) * table
        pairs = joint.sum(2)
        return pairs.sum(1), pairs / pairs.sum(1, keepdims=True), joint / pairs[..., None]

    def objective(flat):
        # A state that holds almost nobody of an arm can give that arm any outcome.
        z, x, y = laws(flat)
        worst = np.eye(len(values))[[values.argmax(), values.argmin()]]
        y[:, :2] = np.where((z[:, None] * x)[:, :2, None] < 1e-7, worst, y[:, :2])
        return value(name, z, x, y, values)

    rules = [
        {"type": "eq", "fun": lambda flat: flat.reshape(hidden, -1).sum(0) - 1},
        {"type": "ineq", "fun": lambda flat: theta - bits(laws(flat)[0])},
    ]
    for _ in range(starts):
        start = rng.dirichlet([8] + [0.3] * (hidden - 1), table.size).T.ravel()
        with warnings.catch_warnings(action="ignore"):
            found = minimize(
                lambda flat: value(name, *laws(flat), values),
                start,
                bounds=[(1e-10, 1)] * len(start),
                constraints=rules,
                tol=1e-11,
                options={"maxiter": 200},
            ).x
        if np.abs(rules[0]["fun"](found)).max() < 1e-9 and rules[1]["fun"](found) > -1e-9:
            reached.append(objective(found))
    return min(reached)
