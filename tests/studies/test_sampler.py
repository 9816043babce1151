import jax
import numpy as np
import pytest
from jax.extend.random import threefry_2x32
from scipy import stats

import jaxbounds as jb
from jaxbounds.engine.numerics import variates


@pytest.mark.slow
@pytest.mark.parametrize("stream", [1, 2])
def test_the_laws_are_dirichlet_and_never_nan(stream, precision):
    keys = jax.random.split(jax.random.key(0), 50_000)
    # So many draws take longer to run unoptimised than to optimise.
    draw = jax.vmap(lambda key: jb.sample_model(key, 3, 10, stream=stream))
    model = jax.jit(draw, compiler_options={"xla_backend_optimization_level": 2})(keys)
    z, x, y = map(np.asarray, jax.tree.leaves(model))
    for law in (z, x, y):
        assert law.dtype == precision and law.min() >= 0
        np.testing.assert_allclose(law.sum(-1), 1, atol=1e-6)
    first = 1 / (1 / np.arange(1, 11)).sum()
    for draws, a, b in (
        (z[:, 2], 0.1, 0.4),
        (x[:, 1, 1], 6 / 11, 5 / 11),
        (y[:, 4, 2, 3], first / 2, 1 - first / 2),
    ):
        points = np.array([1e-12, 1e-4, 0.01, 0.2, 0.5, 0.9, 0.999])
        np.testing.assert_allclose(
            (draws[:, None] < points).mean(0), stats.beta.cdf(points, a, b), atol=0.007
        )


def test_the_words_are_threefrys():
    data, counters = np.array([123, 2**32 - 5], "uint32"), np.arange(5, dtype="uint32")
    truth = threefry_2x32(data, np.r_[0 * counters, counters])
    np.testing.assert_array_equal(np.ravel(variates.words(data[:, None], 5)), truth)


def test_the_quantiles_of_stream_2_err_by_under_a_millionth(precision):
    shapes, low = (
        np.array([0.002, 0.1, 1 / 3, 1, 2]),
        np.geomspace(1, 2**31, 500).astype("uint32") - 1,
    )
    tail = ((low + 0.5) / 2**32)[None]
    # With the second word at its greatest, the variate is Gamma(a + 1) at the first's quantile.
    for sign, function in ((2**31, stats.gamma.cdf), (0, stats.gamma.sf)):
        first = jax.numpy.asarray(np.tile(low + sign, (5, 1)))
        logs = np.asarray(variates.log_gamma_of(first, first | 0x7FFFFFFF, shapes), float)
        found = function(np.exp(logs + 2.0**-32 / shapes[:, None]), shapes[:, None] + 1)
        assert np.abs(found - tail).max() < (1e-7 if precision == "float64" else 1e-6)
        assert np.abs(found / tail - 1).max() < 0.01
