"""Means and effects under the entropy assumption."""

import jax
import numpy as np
import pytest

import jaxbounds as jb
from tests import model_search
from tests.cases import COUNTS, bits, information, paper_models, plain_tables, slow

V = np.array([2.0, -1.0, 0.5])
QUERIES = {"mean": jb.Mean(1, V), "ate": jb.ATE(1, 0, V), "att": jb.ATT(1, 0, V)}


def test_reference_values():
    found = jb.bounds(COUNTS, [0.1, 0.5], jb.ATE(), assumption="entropy")
    np.testing.assert_allclose(found.lower, [0.365163, 0.217578], atol=1e-6)
    np.testing.assert_allclose(found.upper, [0.398199, 0.554111], atol=1e-6)
    assert found.sharp.all()
    assert not jb.bounds(COUNTS, 0.1, jb.PNS(), assumption="entropy").sharp


@pytest.mark.slow
def test_an_effect_is_never_wider_than_its_arms_or_than_information():
    tables, theta, effect = paper_models(3000, 3, 3)
    found, wide = (
        jb.bounds(tables, theta, QUERIES["ate"], assumption=a) for a in ("entropy", "information")
    )
    control, treated = (
        jb.bounds(tables, theta, jb.Mean(x, V), assumption="entropy") for x in (0, 1)
    )
    assert (found.lower >= np.maximum(treated.lower - control.upper, wide.lower) - 1e-7).all()
    assert (found.upper <= np.minimum(treated.upper - control.lower, wide.upper) + 1e-7).all()
    truth = (effect[:, 1] - effect[:, 0]) @ V
    assert (found.lower <= truth + 1e-12).all() and (truth - 1e-12 <= found.upper).all()
    assert 0 < found.sharp.mean() < 1


@pytest.mark.parametrize(
    ("name", "assumption"),
    [
        *((name, "entropy") if name == "ate" else slow(name, "entropy") for name in QUERIES),
        *(slow(name, "information") for name in ("mean", "ate", "att")),
    ],
)
def test_a_witness_gives_the_table_the_budget_and_the_bound(name, assumption):
    tables, theta, _ = paper_models(3000, 3, 3)
    tables[:50, 2], tables[50:100, 0, 1] = 0, 0
    tables /= tables.sum((1, 2), keepdims=True)
    found = jb.bounds(tables, theta, QUERIES[name], assumption=assumption)
    witness, attained = jax.jit(jb.witness, static_argnames=("side", "assumption")), []
    for side in ("lower", "upper"):
        model = witness(tables, theta, QUERIES[name], side=side, assumption=assumption)
        attained.append(known := np.isfinite(model.p_z[:, 0]))
        z, x, y = (np.asarray(law)[known] for law in jax.tree.leaves(model))
        assert min(z.min(), x.min(), y.min()) >= 0 and known.sum() > 500
        np.testing.assert_allclose(np.einsum("kz,kzx,kzxy->kxy", z, x, y), tables[known], atol=1e-9)
        spent = bits(z) if assumption == "entropy" else information(z[..., None] * x)
        assert (spent <= theta[known] + 1e-12).all()
        value = model_search.value(name, z, x, y, V)
        np.testing.assert_allclose(value, np.asarray(getattr(found, side))[known], atol=1e-6)
    if assumption == "entropy":
        np.testing.assert_array_equal(found.sharp, attained[0] & attained[1])


def test_witness_says_when_no_model_is_known():
    tables, theta, _ = paper_models(3000, 3, 3)
    split = np.argmin(jb.bounds(tables, theta, QUERIES["ate"], assumption="entropy").sharp)
    with pytest.raises(ValueError, match="no model is known that attains the"):
        for side in ("lower", "upper"):
            jb.witness(tables[split], theta[split], QUERIES["ate"], side=side, assumption="entropy")


@pytest.mark.parametrize("name", ["ate", slow("att"), slow("mean")])
def test_a_search_over_models_with_three_levels_does_not_pass_the_bound(name):
    for table, theta in zip(plain_tables(2, 3, 3, seed=1), (0.2, 0.6), strict=True):
        found = jb.bounds(table, theta, QUERIES[name], assumption="entropy")
        reached = model_search.least(name, table, theta, V, hidden=2, starts=12)
        assert found.lower <= reached + 1e-7


def test_strata_share_the_rare_mass():
    tables, share = plain_tables(20, 6, 2, 2), 0.05
    theta = bits(np.array([share, 1 - share]))
    found = jb.adjusted_bounds(tables, theta, jb.ATE(), assumption="entropy")
    weight = tables.sum((2, 3))
    (p00, p01), (p10, p11) = np.moveaxis(tables, (2, 3), (0, 1)) / weight
    a0, a1 = p01 / (p00 + p01), p11 / (p10 + p11)
    values = np.stack([a1 - a0, -(1 - p11) * a0, (1 - p00) * (a1 - 1), -p10 - p01])
    shares = np.stack([0 * a0, p11, p00, np.min([p10 + p11, p00 + p01, p11 + p00], 0)])
    priced = [
        (weight * (values + price * shares).min(0)).sum(1) - price * share
        for price in np.geomspace(0.1, 100, 4000)
    ]
    excess = np.asarray(found.lower) - np.max(priced, 0)
    assert excess.min() > -1e-12 and np.median(excess) < 1e-3 and not found.sharp.any()
