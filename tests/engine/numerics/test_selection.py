import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxbounds as jb
from jaxbounds.engine.numerics import batching
from jaxbounds.engine.numerics.selection import only_where
from tests.cases import plain_tables

LANES = 100
FOOTPRINT = batching.CAPACITY["cpu"] // 7  # for blocks of seven lanes


@jax.jit
def _doubled_if_positive(values):
    return only_where(lambda value: value > 0, lambda value: 2 * value, values, FOOTPRINT)


@pytest.mark.parametrize("count", [0, 1, 6, 7, 8, 98, 99, 100])
def test_every_needed_lane_gets_its_own_result_and_no_other_is_worked_on(count):
    needed = np.random.default_rng(count).permutation(LANES) < count
    values = np.where(needed, 1, -1) * np.arange(1.0, LANES + 1)
    np.testing.assert_array_equal(_doubled_if_positive(values), np.where(needed, 2 * values, 1))


def test_each_batch_of_a_vmap_chooses_its_own_lanes():
    values = np.random.default_rng(0).normal([[-9], [0], [9]], size=(3, LANES))
    found = jax.vmap(_doubled_if_positive)(values)
    np.testing.assert_array_equal(found, np.where(values > 0, 2 * values, 1))


@pytest.mark.parametrize(
    "query",
    [
        jb.Probability(1, 1),
        *(pytest.param(q, marks=pytest.mark.slow) for q in (jb.ATE(), jb.PN(), jb.RiskRatio())),
    ],
    ids=lambda query: type(query).__name__,
)
def test_skipping_slack_ends_changes_no_bound_and_no_slope(query):
    count, few = 4_000, slice(40)
    tables = plain_tables(count, 2, 2)
    thetas = np.resize([0, 0.01, 0.2, 0.6, 2], count)

    def solved(tables, thetas):
        found = jb.bounds(tables, thetas, query)
        return jnp.sum(found.lower + found.upper), found

    with_slopes = jax.jit(jax.grad(solved, (0, 1), has_aux=True))
    assert "cumsum" in str(with_slopes.trace(tables, thetas).jaxpr)
    chosen, every = with_slopes(tables, thetas), with_slopes(tables[few], thetas[few])
    assert (every[1].steps == 1).any() and (every[1].steps > 1).any()
    for ours, theirs in zip(*map(jax.tree.leaves, (chosen, every)), strict=True):
        np.testing.assert_allclose(ours[few], theirs, rtol=1e-6, atol=1e-12)


@pytest.mark.optimised
@pytest.mark.slow
def test_a_budget_within_rounding_of_the_threshold_gives_the_widest_bound(precision):
    query = jb.Probability(1, 1)
    tables = plain_tables(4_000, 2, 2).astype(precision)
    threshold = np.asarray(jb.entropy_threshold(tables, query).lower)
    nudges = 1 + np.finfo(precision).eps * np.arange(-16, 5, dtype=precision)
    found = jb.bounds(tables, threshold * nudges[:, None], query)
    widest = np.broadcast_to(tables[:, 1, 1] / tables.sum((1, 2)), found.lower.shape)
    assert found.converged.all()
    np.testing.assert_allclose(found.lower, widest, atol=100 * np.finfo(precision).eps)
