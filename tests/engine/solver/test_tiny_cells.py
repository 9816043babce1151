"""Each route on cells of every magnitude, against the general program and mpmath."""

import jax
import numpy as np
import pytest

import jaxbounds as jb
from tests import comparison, gpu_arithmetic
from tests.cases import COUNTS, slow
from tests.rules import on_rows

SPARSE = np.array([[[0, 17], [0, 0]], [[2, 0], [2, 0]]])
SATURATED = np.array(
    [
        [[3.12136e-10, 5.752e-09], [8.24104e-12, 1]],
        [[0.0728911, 0.370596], [3.96035e-07, 0.556512]],
    ]
)
TABLES = 4_000


@pytest.mark.slow
def test_the_referee_has_the_reference_values():
    for name, ends in {"ate": [0.013142, -0.617155], "pn": [0.017902, -1]}.items():
        found = [comparison.true_end(name, COUNTS[None], 0.1, side) for side in (0, 1)]
        assert found == pytest.approx(ends, abs=1e-6)


@pytest.mark.parametrize(("dtype", "smoothing"), [("float32", 1e-8), ("float64", 1e-20)])
@pytest.mark.slow
def test_smoothed_counts_and_a_saturated_softmax(dtype, smoothing):
    def ends(tables):
        found = jb.adjusted_bounds(tables, np.dtype(dtype).type(0.1), jb.ATE())
        return (found.lower + found.upper).sum(), found

    tables = np.array([SPARSE + smoothing, SATURATED, SPARSE], dtype)
    slopes, found = jax.grad(ends, has_aux=True)(tables)
    assert found.converged.all()
    assert -0.8790 < found.lower[0] <= -0.878960 and 0.069436 <= found.upper[0] < 0.0695
    assert -0.0385 < found.lower[1] <= -0.038408
    smoothed, _, unsmoothed = np.asarray(slopes) * SPARSE
    np.testing.assert_allclose(smoothed, unsmoothed, atol=1e-4)


@pytest.mark.slow
def test_smoothed_counts_as_rows(precision):
    smoothing = {"float32": 1e-8, "float64": 1e-20}[precision]
    found = on_rows(SPARSE + smoothing, 0.1, jb.ATE())
    assert found.status == jb.Status.CONVERGED and found.upper == pytest.approx(0.06944, abs=2e-3)


@pytest.mark.slow
def test_a_ratio_over_a_risk_near_the_floor_and_under_it():
    tables = np.float32([[[1, risk], [4, 1]] for risk in (1e-10, 1e-20)])
    found = jb.bounds(tables, np.float32(0.05), jb.RiskRatio())
    outward = np.asarray(found.upper) / [1.52555e10, 1.52555e20] - 1
    assert found.converged.all() and (outward >= 0).all() and (outward < 1e-4).all()


def test_a_cell_that_underflows_only_widens(x32):
    # At theta = 0 the risk under treatment is 1e-40 / 1e-37, but the cell reads as zero.
    for table in (np.float32([[0.5, 0.5], [1e-37, 1e-40]]), [[0.5, 0.5], [1e-37, 1e-50]]):
        found = jb.bounds(table, 0.0, jb.Probability(1, 1))
        assert found.lower == 0 and found.upper >= 1e-3


def test_a_budget_that_underflows_only_widens(x32):
    # In float64 the risk is from 0.413 to 0.587.
    table = np.float32([[18, 3.4e-36], [3.4e-36, 3.4e-36]])
    found = jax.jit(jb.bounds)(table, np.float32(8.3e-39), jb.Probability(1, 1))
    assert found.lower <= 0.413 and found.upper >= 0.587


@pytest.mark.slow
@pytest.mark.parametrize("outcomes", [2, 3])
def test_a_floored_rate_beside_a_few_treated_shows_in_the_gap(outcomes):
    tables = np.array([[[1, 0], [0, 4.8e-10]], [[4e-30, 0.95], [3.1e-9, 2.6e-10]]])
    tables = np.pad(tables, [(0, 0), (0, 0), (0, outcomes - 2)])
    thetas = np.array([1.55e-11, 1.04e-7])
    sharp = jb.bounds(tables, thetas, jb.ATT())
    found = jb.bounds(np.float32(tables), np.float32(thetas), jb.ATT())
    widths = (np.asarray(each.upper, float) - np.asarray(each.lower) for each in (found, sharp))
    assert (np.subtract(*widths) <= np.asarray(found.gap) + 1e-6).all()


@pytest.mark.slow
def test_a_general_ratio_that_is_lost_among_floors_has_finite_slopes(x32):
    tables = [
        [[1.2279125e-34, 2.5435623e-35], [1.3706537e-05, 7.092187e-35]],
        [[2.7867e-41, 4e-45], [0.7795678, 1.5504497e-21]],
        [[0.8874037, 3.3927288e-14], [0.88363916, 1.88e-43]],
    ]

    def upper(tables):
        return jb.adjusted_bounds(tables, np.float32(5.7866377e-12), jb.RiskRatio()).upper

    assert np.isfinite(jax.jit(jax.grad(upper))(np.float32(tables))).all()


def test_a_subnormal_divisor_is_refused():
    with pytest.raises(ValueError, match="too small for this precision"):
        jb.bounds(np.float32([[0.3, 0.3], [0.4, 1e-40]]), np.float32(0.1), jb.PN())


@pytest.mark.slow
def test_a_ratio_of_two_subnormal_risks_is_refused():
    # Without the treated's first cell the lower bound would be 1, and the truth is 0.65.
    with pytest.raises(ValueError, match="too small for this precision"):
        jb.bounds(np.float32([[1, 0], [6.6e-39, 1.24e-38]]), np.float32(0.001), jb.RiskRatio())


def test_subnormals_are_dropped_where_the_arithmetic_keeps_them():
    from jaxbounds.arrays.backend import on_host
    from jaxbounds.engine.screening import screen

    # NumPy keeps them, as a GPU does.
    with on_host():
        table = np.float32([[[[0.3, 0.3], [0.4, 1e-40]]]])
        found = screen(table, {"information": np.float32([0])}, jb.PN())
    assert found.table[0, 0, 1, 1] == 0 and found.amounts["information"] > 0
    assert found.status == jb.Status.UNDEFINED


@pytest.mark.optimised
def test_a_logarithm_at_a_tie_is_the_same_in_any_batch():
    # One ratio here is 4/3, where two roundings of its argument give two exponents.
    tables = np.tile([[5.0, 2, 15], [4, 8, 6]], (400, 1, 1, 1))
    query = jb.PolicyGain([[0, 0.7]], [2, -1, 0.5])
    found = jax.jit(lambda *problems: jb.adjusted_bounds(*problems, query))(
        tables, np.full(len(tables), 0.00777)
    )
    np.testing.assert_allclose(found.lower, -0.299344, atol=1e-6)


def assert_agrees(name, strata, dtype, method):
    problems = comparison.draw(name, strata, dtype, TABLES, seed=0)
    found = comparison.solver(name, strata, method=method)(problems)
    reference = comparison.general(name, strata)(problems)
    outcome = comparison.compare(name, problems, found, reference)
    assert not outcome.faults
    assert outcome.converged >= (1 if dtype == "float64" else 0.98)


ROUTES = [(name, strata) for name in comparison.QUERIES for strata in (1, 3)]
ROUTES.remove(("ratio", 3))


@pytest.mark.parametrize(("name", "strata"), [slow(*route) for route in ROUTES])
def test_each_route_against_the_general_program(name, strata):
    # The two methods share a curve, so each precision takes one, and the strata change places.
    methods = ("lagrangian", "exact")[:: 1 if strata == 1 else -1]
    for dtype, method in zip(comparison.DEPTHS, methods, strict=True):
        assert_agrees(name, strata, dtype, method)


@pytest.mark.slow
def test_with_a_gpus_arithmetic():
    with gpu_arithmetic.emulated():
        thirds = jax.jit(lambda top: top / np.float32(3))(np.arange(3, 300, 3, dtype="float32"))
        assert np.mean(np.asarray(thirds) != np.arange(1, 100)) > 0.5
        for name, strata in [("probability", 1), ("ate", 3), ("pn", 1), ("ratio", 1)]:
            assert_agrees(name, strata, "float32", "lagrangian")


def test_a_pn_is_no_wider_than_its_gap_beside_a_large_spare_cell():
    table = np.array([[0.00031537784, 0.23055708], [0.75797886, 0.011152693]], "float32")
    theta = np.float32(0.00051366474)
    found = jb.bounds(table, theta, jb.PN())
    sharp = jb.bounds(table.astype(float), float(theta), jb.PN())
    assert 0 <= float(found.upper) - float(sharp.upper) <= float(found.gap) < 1e-3
