"""The laws of resampled tables, against SciPy's."""

import jax
import numpy as np
import pytest
from scipy import stats

import jaxbounds as jb
from jaxbounds.inference import draws
from tests.cases import COUNTS, slow

DRAWS, KEY = 100_000, jax.random.key(0)
TAILS = np.array([1e-4, 0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99, 1 - 1e-4])
binomial, gamma = jax.jit(draws.binomial), jax.jit(draws.gamma)


def assert_law(found, law):
    points = law.ppf(TAILS)
    truth, seen = law.cdf(points), (np.asarray(found, float)[:, None] <= points).mean(0)
    assert (np.abs(seen - truth) <= 4 * np.sqrt(truth * (1 - truth) / DRAWS) + 1e-5).all()


def test_binomial(precision):
    for trials, chance in [
        (0, 0.3),
        (7, 0),
        (7, 1),
        (5, 0.5),
        (1e6, 9e-6),
        (20, 0.5),
        (101, 0.9),
        (4e5, 0.3),
    ]:
        found = binomial(KEY, np.full(DRAWS, trials, precision), np.array(chance, precision))
        assert_law(found, stats.binom(int(trials), chance))


def test_gamma(precision):
    assert not np.any(gamma(KEY, np.zeros(DRAWS, precision)))
    for count in (1, 2, 30, 1e6):
        assert_law(gamma(KEY, np.full(DRAWS, count, precision)), stats.gamma(count))


def test_multinomial():
    table = np.array([[0.2, 0.001], [0.799, 0]])
    found = np.asarray(draws.multinomial(KEY, table, np.array(500.0), DRAWS))
    assert (found.sum((1, 2)) == 500).all()
    for cell in np.ndindex(2, 2):
        assert_law(found[:, *cell], stats.binom(500, table[cell]))


@pytest.mark.parametrize("kind", ["rbg", slow("unsafe_rbg")])
def test_every_kind_of_key_gives_its_own_draws(kind):
    keys = [jax.random.key(seed, impl=kind) for seed in range(3)]
    keys.append(jax.random.key_data(keys[0]))
    limits = [float(jb.confidence_interval(COUNTS, 0.01, jb.ATE(), key=key).lower) for key in keys]
    assert len(set(limits)) == 3 and limits == pytest.approx([0.216] * 4, abs=0.008)

    draw = jax.jit(jax.vmap(lambda key: jb.sample_model(key, 2, 2, stream=2).p_z))
    shares = np.asarray(draw(jax.random.split(keys[0], 2000)))
    assert len(np.unique(shares, axis=0)) == 2000
    assert shares.mean(0) == pytest.approx([0.2] * 5, abs=0.03)
