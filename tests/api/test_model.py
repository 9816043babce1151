import itertools

import jax
import mpmath
import numpy as np
import pytest

import jaxbounds as jb

OUTCOMES = np.array([[[0.9, 0.1], [0.5, 0.5]], [[0.6, 0.4], [0.2, 0.8]]])
MODEL = jb.Model(np.array([0.75, 0.25]), np.array([[0.8, 0.2], [0.4, 0.6]]), OUTCOMES)


def random_laws(batch, z, x, y):
    rng = np.random.default_rng(0)
    shapes = (z,), (z, x), (z, x, y)
    return [rng.dirichlet(np.ones(shape[-1]), (*batch, *shape[:-1])) for shape in shapes]


@pytest.mark.parametrize(
    ("query", "truth"),
    [
        (jb.Probability(1, 1), 0.575),
        (jb.Mean(0, [10, 20]), 11.75),
        (jb.ATE(), 0.4),
        (jb.ATT(), 0.4),
        (jb.PNS(), 0.4575),
        (jb.PN(), (0.45 + 0.48) / 1.3),
        (jb.PS(), (0.6 * 0.45 + 0.1 * 0.48) / 0.6),
        (jb.RiskRatio(), 0.575 / 0.175),
        (jb.PolicyGain([0, 0.5]), 0.5 * 0.7 * 0.4),
    ],
    ids=repr,
)
def test_true_values_by_hand(query, truth):
    assert MODEL.true_value(query) == pytest.approx(truth)


def test_a_batch_against_a_list_of_every_kind_of_person():
    laws = random_laws((2, 3), 4, 3, 2)
    model, cost = jb.Model(*laws), np.random.default_rng(1).random((3, 2, 2, 2))
    p_z, p_x, p_y = (law[1, 2] for law in laws)
    table, linear = np.zeros((3, 2)), 0
    for z, x, *y in itertools.product(*map(range, (4, 3, 2, 2, 2))):
        share = p_z[z] * p_x[z, x] * p_y[z, range(3), y].prod()
        table[x, y[x]] += share
        linear += share * cost[x, y[2], y[0], y[1]]
    np.testing.assert_allclose(model.table[1, 2], table)
    assert model.true_value(jb.Linear((2, 0, 1), cost))[1, 2] == pytest.approx(linear)
    assert model.true_value()[1, 2, 2, 1] == pytest.approx(p_z @ p_y[:, 2, 1])
    assert model.entropy[1, 2] == pytest.approx(-p_z @ np.log2(p_z))


@pytest.mark.parametrize(
    ("p_z", "treated"),
    [
        ([0.75, 0.25], [0.25, 0.625]),
        ([1, 2**-70], [0.25, 0.625]),
        ([0.5, 0.5], [0.25, 0.25 + 2**-18]),
        ([0.5, 0.5], [0, 1]),
        ([1, 2**-60], [0, 1]),
        ([1, 0], [0, 0.5]),
    ],
)
def test_information_keeps_its_digits_and_a_finite_slope(p_z, treated, precision):
    p_x = np.array([[1 - p, p] for p in treated], precision)
    laws = np.array(p_z, precision), p_x, OUTCOMES.astype(precision)
    with mpmath.workdps(100):
        joint = np.array([1 - mpmath.mpf(p_z[1]), mpmath.mpf(p_z[1])])[:, None] * p_x.tolist()
        apart = np.outer(joint.sum(1), joint.sum(0))
        pairs = zip(joint.flat, apart.flat, strict=True)
        truth = float(sum(p * mpmath.log(p / q, 2) for p, q in pairs if p))
    found, slopes = jax.value_and_grad(lambda laws: jb.Model(*laws).information)(laws)
    assert found == pytest.approx(truth, rel=1e-10 if precision == "float64" else 1e-4, abs=0)
    assert all(np.isfinite(slope).all() for slope in slopes)


def test_the_slope_of_information():
    def information(shift):
        p_x = MODEL.p_x_given_z + shift * np.array([[0.0, 0], [-1, 1]])
        return jb.Model(MODEL.p_z, p_x, OUTCOMES).information

    # P(z) times the difference between the log odds of treatment in z and in everybody.
    assert jax.grad(information)(0.0) == pytest.approx(0.25 * np.log2((0.6 / 0.4) / (0.3 / 0.7)))


def test_entropy_when_one_state_rounds_to_certainty():
    laws = np.array([1e-10, 1, 0], "float32"), np.ones((3, 1), "float32")
    model = jb.Model(*laws, np.ones((3, 1, 1), "float32"))
    assert model.entropy == pytest.approx(1e-10 * np.log2(1e10 * np.e), rel=1e-5, abs=0)


def test_bad_models_and_queries():
    with pytest.raises(ValueError, match=r"shapes.*but have \(3,\)"):
        jb.Model(np.ones(3) / 3, MODEL.p_x_given_z, OUTCOMES).true_value()
    with pytest.raises(ValueError, match="Probability.x is 2.*out of range"):
        MODEL.true_value(jb.Probability(2, 1))
    assert np.isnan(jax.jit(lambda x: MODEL.true_value(jb.Probability(x, 1)))(2))
