import numpy as np
import pytest

import jaxbounds as jb
from tests.cases import bits, hard_tables, information, paper_models


@pytest.mark.parametrize("side", ["lower", "upper"])
@pytest.mark.parametrize("assumption", ["information", "entropy"])
def test_the_model_alone_gives_the_table_the_budget_and_the_bound(side, assumption):
    sampled, hard = paper_models(500, 3, 3)[:2], hard_tables()
    tables = np.concatenate([sampled[0], np.pad(hard[0], [(0, 0), (0, 1), (0, 1)])])
    theta = np.concatenate([sampled[1], hard[1]])
    for event in ([1, 1, 1], [0, 2, 2], [0, 1, 2]):
        query = jb.Probability(1, event)
        model = jb.witness(tables, theta, query, side=side, assumption=assumption)
        z, x, y = map(np.asarray, (model.p_z, model.p_x_given_z, model.p_y_given_zx))
        for law in (z, x, y):
            assert law.min() >= 0
            np.testing.assert_allclose(law.sum(-1), 1, atol=1e-14)
        np.testing.assert_allclose(np.einsum("kz,kzx,kzxy->kxy", z, x, y), tables, atol=1e-14)
        spent = bits(z) if assumption == "entropy" else information(z[..., None] * x)
        assert (spent <= theta + 1e-13).all()
        effect = np.einsum("kz,kzy->k", z, y[:, :, 1, np.unique(event)])
        bound = getattr(jb.bounds(tables, theta, query, assumption=assumption), side)
        np.testing.assert_allclose(effect, bound, atol=1e-9)
