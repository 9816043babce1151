"""Every query against a CVXPY program that is written from its definition."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxbounds as jb
from jaxbounds.queries import Objective, _pytree
from tests.cases import COUNTS, information, paper_models, plain_tables, slow
from tests.oracles import Counterfactuals

V = (2.0, -1.0, 0.5)
COST = np.random.default_rng(0).normal(size=(4, 3, 3))
# The query, its arms, and its cost given the table p.
CASES = {
    "event": (jb.Probability(2, (0, 2)), [2], lambda p: lambda x, r: r != 1),
    "mean": (jb.Mean(3, V), [3], lambda p: lambda x, r: V[r]),
    "ate": (jb.ATE(2, 1, V), [2, 1], lambda p: lambda x, t, c: V[t] - V[c]),
    "att": (jb.ATT(0, 3), [0, 3], lambda p: lambda x, t, c: (x == 0) * (t - c) / p[0].sum()),
    "pns": (jb.PNS(1, 2, 0), [1, 2], lambda p: lambda x, t, c: t == 0 and c != 0),
    "pn": (
        jb.PN(3, 0, 2),
        [3, 0],
        lambda p: lambda x, t, c: (x == 3 and t == 2 and c != 2) / p[3, 2],
    ),
    "ps": (
        jb.PS(1, 0),
        [1, 0],
        lambda p: lambda x, t, c: (x == 0 and t == 1 and c != 1) / p[0, [0, 2]].sum(),
    ),
    "linear": (jb.Linear((3, 1), COST[0]), [3, 1], lambda p: lambda x, a, b: COST[0, a, b]),
    "by_level": (jb.Linear((2, 0), COST), [2, 0], lambda p: lambda x, a, b: COST[x, a, b]),
}
TABLES, THETAS = plain_tables(3, 4, 3), np.array([0.002, 0.04, 0.3])


def assert_matches(found, truth):
    assert found.converged.all()
    np.testing.assert_allclose(np.stack([found.lower, found.upper], -1), truth, atol=2e-6, rtol=0)


def expected(name, tables):
    _, arms, cost = CASES[name]
    return [
        Counterfactuals(table, arms).interval(cost(table.reshape(-1, 4, 3).sum(0)), theta)
        for table, theta in zip(tables, THETAS, strict=True)
    ]


@pytest.mark.parametrize("name", CASES)
def test_query(name):
    query, truth = CASES[name][0], expected(name, TABLES)
    assert_matches(jb.bounds(TABLES, THETAS, query), truth)
    widest, ample = jb.tian_pearl(TABLES, query), jb.bounds(TABLES, THETAS + 5, query)
    np.testing.assert_allclose([widest.lower, widest.upper], [ample.lower, ample.upper], atol=1e-12)


@pytest.mark.parametrize(
    ("name", "formulation"), [("pn", "counterfactual"), ("by_level", "canonical")]
)
@pytest.mark.slow
def test_formulation(name, formulation):
    assert_matches(
        jb.bounds(TABLES, THETAS, CASES[name][0], formulation=formulation), expected(name, TABLES)
    )


@pytest.mark.parametrize("name", ["event", "ate", slow("pn")])
def test_strata_share_one_budget(name):
    tables = plain_tables(3, 4, 4, 3) * np.array([5, 1, 0, 2])[None, :, None, None]
    tables[:, 1, 2] = 0
    tables /= tables.sum((1, 2, 3), keepdims=True)
    assert_matches(jb.adjusted_bounds(tables, THETAS, CASES[name][0]), expected(name, tables))


@_pytree
@dataclass(frozen=True)
class HalfControl(jb.Query):
    """E[Y_treated - Y_control / 2], added as CONTRIBUTING says. It has the shape of an ATE."""

    treated: int = 1
    control: int = 0

    def _objective(self, outcomes, dtype):
        y = jnp.arange(outcomes, dtype=dtype)
        return Objective(jnp.array([self.treated, self.control]), y[:, None] - y[None] / 2)


def test_a_new_query_takes_the_general_program():
    truth = Counterfactuals(COUNTS, [1, 0]).interval(lambda x, t, c: t - c / 2, 0.1)
    assert_matches(jb.bounds(COUNTS, 0.1, HalfControl()), truth)
    with pytest.raises(ValueError, match="cannot answer this HalfControl"):
        jb.bounds(COUNTS, 0.1, HalfControl(), method="exact")


def test_a_thousand_equal_strata_are_one_table():
    found = jb.adjusted_bounds(np.broadcast_to(COUNTS, (1000, 2, 2)), 0.1, jb.ATE())
    assert_matches(found, [0.013142, 0.617155])


def test_risk_ratio():
    truth = [
        Counterfactuals(table, [2, 0]).ratio_interval(
            lambda x, t, c: t == 1, lambda x, t, c: c == 1, theta
        )
        for table, theta in zip(TABLES, THETAS, strict=True)
    ]
    found = jb.bounds(TABLES, THETAS, jb.RiskRatio(2, 0))
    assert found.converged.all()
    np.testing.assert_allclose(np.stack([found.lower, found.upper], -1), truth, atol=1e-5, rtol=0)


@pytest.mark.slow
def test_risk_ratio_with_empty_cells():
    found = jb.bounds([[[5, 0], [3, 2]], [[3, 2], [5, 0]], [[5, 0], [5, 0]]], 0.1, jb.RiskRatio())
    assert found.converged.all() and found.lower[0] > 1 and (found.lower[1:] == 0).all()
    assert found.upper[0] == found.upper[2] == np.inf
    assert found.upper[1] == pytest.approx(1 / float(found.lower[0]), rel=1e-6)


@pytest.mark.slow
def test_a_general_risk_ratio_is_within_its_gap_when_no_control_has_the_event():
    tables = np.random.default_rng(0).dirichlet(np.ones(4), (50, 1)).reshape(50, 1, 2, 2)
    tables[..., 0, 1] = 0
    thetas = np.array([1e-12, 1e-9, 1e-4])
    found = jb.bounds(tables, thetas, jb.RiskRatio(), formulation="counterfactual")
    truth = jb.bounds(tables, thetas, jb.RiskRatio(), method="exact").lower
    assert found.converged[:, -1].all() and (found.lower <= truth).all()
    # The ratio grows as 1 / theta, so a flagged gap carries the rounding of the information.
    rounding = np.where(found.converged, 0, np.finfo(float).eps / thetas)
    assert (found.lower + found.gap >= truth * (1 - 1e-7 - rounding)).all()


def test_effect_uses_one_budget_and_is_a_point_at_zero(precision):
    found, observed = (
        jb.bounds(COUNTS, [0.1, 0], jb.ATE(treated=1, control=0)),
        255 / 401 - 152 / 599,
    )
    error = 1e-6 if precision == "float64" else 1e-4
    np.testing.assert_allclose(
        [found.lower, found.upper], [[0.013142, observed], [0.617155, observed]], atol=error
    )


def test_pns_at_zero_budget_is_frechet():
    assert_matches(jb.bounds(COUNTS, 0, jb.PNS()), [255 / 401 - 152 / 599, 255 / 401])


@pytest.mark.parametrize("shape", [(2, 2), slow((3, 4)), slow((5, 5))])
@pytest.mark.parametrize("query", [jb.ATE(), jb.PNS()], ids=["ate", "pns"])
def test_certified_share(shape, query):
    tables, theta, effect = paper_models(5000, *shape)
    found = jb.bounds(tables, theta, query)
    assert np.mean(found.gap < 1e-6) >= 0.999 and not found.converged[found.gap > 1e-6].any()
    if isinstance(query, jb.ATE):
        truth = (effect[:, 1] - effect[:, 0]) @ np.arange(shape[1])
        assert (found.lower <= truth + 1e-12).all() and (truth - 1e-12 <= found.upper).all()


@pytest.mark.slow
def test_tiny_budgets_on_ordinary_tables():
    thetas = 10 ** np.random.default_rng(0).uniform(-12, 0, 5000)
    assert np.mean(jb.bounds(plain_tables(5000, 3, 4), thetas, jb.ATE()).gap < 1e-6) >= 0.999


@pytest.mark.slow
@pytest.mark.parametrize("query", [jb.ATE(), jb.PN()], ids=["ate", "pn"])
def test_float32_stays_outside_float64(query):
    tables, theta, _ = paper_models(1000, 3, 4)
    tables, theta = np.maximum(tables, 1e-30).astype("float32"), theta.astype("float32")
    rough, fine = (
        jb.bounds(tables.astype(t), theta.astype(t), query) for t in ("float32", "float64")
    )
    slack = np.asarray(fine.gap) + 1e-6
    assert (np.asarray(rough.lower) <= np.asarray(fine.lower) + slack).all()
    assert (np.asarray(rough.upper) >= np.asarray(fine.upper) - slack).all()
    assert np.mean(np.asarray(rough.gap) < 1e-3) > 0.98


def test_large_values_converge_relative_to_their_range():
    found = jb.bounds(COUNTS, 0.1, jb.ATE(values=(1e6, 3e6)))
    assert found.converged
    np.testing.assert_allclose(
        [found.lower / 2e6, found.upper / 2e6], [0.013142, 0.617155], atol=1e-6
    )


def test_details_of_two_arms():
    found = jb.bounds(TABLES[1], 0.04, jb.PNS(3, 1, 2), details=True)
    joint = np.asarray(found.details.upper_table)
    np.testing.assert_allclose([joint[3].sum(1), joint[1].sum(0)], TABLES[1][[3, 1]], atol=1e-12)
    assert joint[:, 2, :2].sum() == pytest.approx(float(found.upper), abs=1e-6)
    assert information(joint.reshape(4, 9)) < 0.04 + 1e-6


@pytest.mark.slow
def test_float32_converges_on_large_tables_with_rare_arms():
    tables, theta, _ = paper_models(3000, 5, 5)
    assert jb.bounds(tables.astype("float32"), theta, jb.ATE()).converged.mean() > 0.999


@pytest.mark.slow
def test_general_risk_ratios_converge_in_float32():
    tables, thetas, _ = paper_models(300, 3, 3)
    tables, thetas = np.maximum(tables, 1e-30).astype("float32"), thetas.astype("float32")
    rough, fine = (jb.bounds(t, thetas, jb.RiskRatio()) for t in (tables, tables.astype(float)))
    assert np.mean(np.asarray(rough.converged)) >= 0.98
    assert (np.asarray(rough.lower) <= np.asarray(fine.lower) * (1 + 2e-6)).all()
    assert (np.asarray(rough.upper) >= np.asarray(fine.upper) * (1 - 2e-6)).all()


@pytest.mark.slow
def test_queued_programs_get_their_own_answers_and_slack_ones_take_no_step():
    rng = np.random.default_rng(0)
    tables = rng.dirichlet(np.full(18, 0.5), 400).reshape(400, 2, 3, 3)
    thetas = np.where(np.arange(400) % 3, 10 ** rng.uniform(-6, -1, 400), 2)
    queued = jb.adjusted_bounds(tables, thetas, jb.ATE())
    assert queued.converged.all() and np.array_equal(queued.steps == 0, thetas == 2)
    for i in range(0, 400, 40):
        alone = jb.adjusted_bounds(tables[i], thetas[i], jb.ATE())
        np.testing.assert_allclose(
            [queued.lower[i], queued.upper[i]], [alone.lower, alone.upper], atol=1e-8
        )


@pytest.mark.slow
def test_a_larger_effect_takes_few_steps():
    tables, thetas, _ = paper_models(5000, 3, 4)
    steps = np.asarray(jb.bounds(tables, thetas, jb.ATE()).steps)
    assert steps[steps > 0].mean() < 17


@pytest.mark.slow
def test_sorting_a_batch_of_risk_ratios_changes_no_bound_or_gradient():
    tables = plain_tables(1200, 2, 2)
    thetas = 10 ** np.random.default_rng(0).uniform(-2, 0, 1200)

    def lower(tables, thetas):
        found = jb.bounds(tables, thetas, jb.RiskRatio())
        return found.lower.sum(), found.upper

    both = jax.jit(jax.grad(lower, (0, 1), has_aux=True))
    whole = jax.tree.leaves(both(tables, thetas))
    few = jax.tree.leaves(both(tables[::12], thetas[::12]))
    assert 0.1 < np.mean(whole[1] == 0) < 0.9
    for sorted_, unsorted in zip(whole, few, strict=True):
        np.testing.assert_allclose(sorted_[::12], unsorted, rtol=1e-6, atol=1e-9)
