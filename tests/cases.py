"""Tables and models for the tests, made with NumPy alone."""

import functools
import itertools
from pathlib import Path

import numpy as np
import pytest
from scipy.special import entr

COUNTS = np.array([[447, 152], [146, 255]])
# [v, x, y], from Efron and Feldman (1991), and from Sommer and Zeger (1991).
LIPID = np.array([[[158, 14], [0, 0]], [[52, 12], [23, 78]]])
VITAMIN_A = np.array([[[74, 11514], [0, 0]], [[34, 2385], [12, 9663]]])
ASIA = np.array([[0.36358524, 0.08641476], [0.07238536, 0.47761464]])
ASIA_THETA = 0.3072683598607596
ROOT = Path(__file__).parents[1]
SHARED = ROOT.parent / "shared" / "data"
needs_shared = pytest.mark.skipif(
    not SHARED.is_dir(), reason="the paper's data is not beside the checkout"
)


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def bits(law, axis=-1):
    return entr(law).sum(axis) / np.log(2)


def information(joint):
    return bits(joint.sum(-1)) + bits(joint.sum(-2)) - bits(joint, (-2, -1))


def _harmonic(rng, count, size, shift):
    weights = 1 / np.arange(1, size + 1)
    return rng.dirichlet(np.roll(weights / weights.sum(), shift), count)


def paper_models(count, n, m, seed=0, hidden=5):
    """The observed tables, H(Z) and P(y | do x) of models from the paper's sampler."""
    rng = np.random.default_rng(seed)
    harmonic = functools.partial(_harmonic, rng, count)
    z = rng.dirichlet([0.1] * hidden, count)
    x = np.stack([harmonic(n, k) for k in range(hidden)], 1)
    y = np.stack([np.stack([harmonic(m, j) for j in range(n)], 1) for k in range(hidden)], 1)
    # log1p keeps the commonest state's term, which is most of a tiny entropy's last digits.
    rest = np.sort(z)[:, :-1]
    entropy = bits(rest) - (1 - rest.sum(1)) * np.log1p(-rest.sum(1)) / np.log(2)
    return np.einsum("kz,kzx,kzxy->kxy", z, x, y), entropy, np.einsum("kz,kzxy->kxy", z, y)


def paper_instruments(count, seed=0, hidden=5):
    """Binary tables `[v, x, y]` and H(Z), by the paper's sampler with a randomised instrument."""
    rng = np.random.default_rng(seed)

    def laws(rows):
        return np.stack([_harmonic(rng, count, 2, shift) for shift in range(rows)], 1)

    z = rng.dirichlet([0.1] * hidden, count)
    x, y = (np.stack([laws(2) for _ in range(hidden)], 1) for _ in range(2))
    return np.einsum("kz,kv,kzvx,kzxy->kvxy", z, laws(1)[:, 0], x, y), bits(z) + 5e-15


def plain_tables(count, *shape, seed=0):
    """Tables with no tiny cell, on which Clarabel is reliable."""
    return np.random.default_rng(seed).dirichlet([2] * np.prod(shape), count).reshape(count, *shape)


def hard_tables(dtype=np.float64):
    """2 x 2 tables and budgets that are awkward for P(Y = 1 | do 1)."""
    tables, thetas = [], []
    for p, a in itertools.product(
        (0, 1e-9, 1e-4, 0.3, 0.5, 1 - 1e-6, 1), (0, 1e-9, 1e-3, 0.6, 1 - 1e-6, 1)
    ):
        table = np.array([[1 - p, 0], [p * (1 - a), p * a]])
        corners = [information(np.array([[1 - p, 0], row])) for row in (table[1], table[1, ::-1])]
        near = [max(t, 0) * share for t in corners for share in (0.5, 1 - 1e-6, 1)]
        for theta in (0, 1e-12, 1e-7, 0.05, 1.5, *near):
            tables.append(table)
            thetas.append(theta)
    return np.array(tables, dtype), np.array(thetas, dtype)


def instrumented_models(count, v, n, m, seed=0, power=1):
    """Tables, the true theta and leak, and P(y | do x). Every second model's instrument leaks."""
    rng = np.random.default_rng(seed)

    def law(*shape):
        weights = rng.exponential(size=(count, *shape)) ** power
        return weights / weights.sum(-1, keepdims=True)

    z, mix = law(3), (np.arange(count) % 2 * rng.random(count))[:, None, None]
    zv = z[..., None] * ((1 - mix) * law(1, v) + mix * law(3, v))
    zvx, y = zv[..., None] * law(3, v, n), law(3, n, m)
    theta = bits(zv, (1, 2)) + bits(zvx.sum(1), (1, 2)) - bits(zv.sum(1)) - bits(zvx, (1, 2, 3))
    leak = np.where(mix.ravel() > 0, information(zv) + 5e-15, 0)
    return (
        np.einsum("kzvx,kzxy->kvxy", zvx, y),
        theta + 5e-15,
        leak,
        np.einsum("kz,kzxy->kxy", z, y),
    )
