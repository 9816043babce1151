import jax
import numpy as np
import pytest
from scipy import stats

import jaxbounds as jb
from jaxbounds.queries import CONTRASTS, pose
from jaxbounds.studies import sampler


@pytest.mark.slow
def test_the_laws_are_dirichlet_and_never_nan(precision):
    keys = jax.random.split(jax.random.key(0), 50_000)
    # So many draws take longer to run unoptimised than to optimise.
    draw = jax.vmap(lambda key: jb.sample_model(key, 3, 10))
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


def test_entropy_when_one_state_rounds_to_certainty():
    z = np.array([1e-10, 1, 0], "float32")
    assert sampler.hidden_entropy(jb.Model(z, z, z)) == pytest.approx(
        1e-10 * (np.log2(1e10) + np.log2(np.e)), rel=1e-5
    )


def test_true_values():
    y = np.array([[[0.9, 0.1], [0.5, 0.5]], [[0.6, 0.4], [0.2, 0.8]]])
    model = jax.device_put(jb.Model(np.array([0.75, 0.25]), np.array([[0.8, 0.2], [0.4, 0.6]]), y))
    found = {k: float(sampler.true_value(model, pose(q(), y))) for k, q in CONTRASTS.items()}
    pn, ps = (0.45 + 0.48) / 1.3, (0.6 * 0.45 + 0.1 * 0.48) / 0.6
    assert found == pytest.approx(
        {"ate": 0.4, "att": 0.4, "pns": 0.4575, "pn": pn, "ps": ps, "risk_ratio": 0.575 / 0.175}
    )
