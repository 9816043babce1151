"""Second derivatives, and life under JAX's debugging switches."""

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest

import jaxbounds as jb
from tests import oracles
from tests.cases import COUNTS, hard_tables, information, plain_tables, slow

ONE, TABLE = jb.Probability(1, 1), COUNTS / 1000
CHANGE = np.array([[0.3, -0.1], [0.2, 0.5]])


def along(query, function=jb.bounds, table=TABLE, change=CHANGE, **options):
    """Both bounds, along a line on which the table and the budget move."""

    def ends(s):
        found = function(table + s * change, 0.03 + 0.2 * s, query, **options)
        return jnp.stack([found.lower, found.upper])

    return ends


@pytest.mark.parametrize(
    ("query", "options"),
    [
        (ONE, {}),
        (ONE, {"assumption": "entropy"}),
        (jb.ATE(), {"method": "exact"}),
        slow(ONE, {"method": "exact"}),
        slow(jb.ATE(), {}),
    ],
    ids=["lagrangian", "entropy", "exact ate", "exact", "ate"],
)
def test_against_mpmath(query, options):
    def truth(s):
        table = [
            [mp.mpf(a) + s * b for a, b in zip(*rows, strict=True)]
            for rows in zip(TABLE, CHANGE, strict=True)
        ]
        theta = mp.mpf(0.03) + s * 0.2
        if query is ONE:
            return np.array(
                oracles.probability(table, theta, 1, 1, options.get("assumption", "information"))
            )
        return np.array(oracles.binary_effect(table, theta))

    step = mp.mpf(10) ** -7
    second = ((truth(step) - 2 * truth(0 * step) + truth(-step)) / step**2).astype(float)
    found = jax.jit(jax.hessian(along(query, **options)))(0.0)
    np.testing.assert_allclose(found, second, rtol=1e-8 if options else 1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("query", "shape"),
    [
        (jb.RiskRatio(), (1, 2, 2)),
        (jb.PNS(), (1, 2, 2)),
        (jb.ATT(values=(2.0, -1, 0.5)), (2, 3, 3)),
        (jb.PN(), (3, 2, 2)),
        (jb.ATE(), (3, 2, 2)),
    ],
    ids=lambda value: type(value).__name__,
)
def test_against_differences_of_the_gradient(query, shape):
    table, change = plain_tables(2, *shape, seed=5)
    table[..., 1, 1] += 0.3
    slope = jax.jacfwd(along(query, jb.adjusted_bounds, table, change, method="exact"))
    both = jax.jit(lambda s: jax.jvp(slope, (s,), (1.0,)))
    np.testing.assert_allclose(
        both(0.0)[1], (both(1e-6)[0] - both(-1e-6)[0]) / 2e-6, rtol=1e-5, atol=1e-7
    )


@pytest.mark.slow
def test_in_blocks_and_in_reverse_it_is_neither_lost_nor_nan():
    tables, thetas = (
        np.concatenate([[a] * 3000, b]) for a, b in zip((TABLE, 0.03), hard_tables(), strict=True)
    )

    def total(s):
        return jb.bounds(
            tables + s[:, None, None] * CHANGE[None], thetas + 0.2 * s, ONE
        ).lower.sum()

    found = jax.jit(jax.grad(lambda s: jax.grad(total)(s).sum()))(0 * thetas)
    assert found[0] == pytest.approx(float(jax.jit(jax.hessian(along(ONE)))(0.0)[0]))
    assert np.isfinite(found).all()


@pytest.mark.slow
def test_the_breakdown_point_has_the_curvature_of_the_information():
    found = jax.jit(jax.hessian(lambda s: jb.breakdown(TABLE + s * CHANGE, jb.ATE())))(0.0)
    high, middle, low = (information((t := TABLE + s * CHANGE) / t.sum()) for s in (1e-4, 0, -1e-4))
    assert found == pytest.approx((high - 2 * middle + low) / 1e-8, rel=1e-4)


@pytest.mark.slow
def test_the_rest_is_refused():
    # Enough tables for several blocks, as a loop could hide the guard from differentiation.
    tables = np.broadcast_to(TABLE, (20_000, 2, 2))
    general = along(ONE, table=tables, change=CHANGE[None], formulation="counterfactual")
    with pytest.raises(NotImplementedError, match="second derivatives"):
        jax.eval_shape(jax.jacfwd(jax.grad(lambda s: general(s).sum())), 0.0)
    with pytest.raises(NotImplementedError, match="third derivatives"):
        jax.eval_shape(jax.jacfwd(jax.hessian(along(ONE, method="exact"))), 0.0)
    with pytest.raises(NotImplementedError, match="second derivatives"):
        rows = np.stack([TABLE] * 4), [0, 0, 1, 1], [0, 1, 0, 1]
        jax.eval_shape(jax.hessian(lambda theta: jb.estimate(*rows, theta, ONE).lower), 0.1)


@pytest.mark.slow
def test_debugging_switches_raise_no_false_nan():
    table = np.array([[5.0, 0], [2, 3]])
    rows = np.stack([table] * 4), [0, 0, 1, 1], [0, 0, 0, 1]
    with jax.debug_nans(True), jax.disable_jit():
        slope = jax.grad(lambda t: jb.bounds(t, 0.1, ONE).lower)(table)
        results = (
            jb.tian_pearl(table).lower,
            jb.confidence_interval(table, 0.1, ONE, kind="exact").lower,
            jb.witness(table, 0.1, ONE, assumption="entropy").p_z,
            jb.breakdown(table, ONE, 0.5),
            jb.estimate(*rows, 0.1, ONE).lower,
        )
        assert all(np.isfinite(each).all() for each in (slope, *results))
        with pytest.raises(FloatingPointError):
            jnp.log(-results[0])
