"""Run by `test_sharding.py`, in a process of its own that has two devices."""

import re

import jax
import numpy as np
import pytest
from jax.sharding import AxisType, NamedSharding
from jax.sharding import PartitionSpec as P

import jaxbounds as jb

# Large counts, since with small ones the last digit of a share can decide a binomial draw.
COUNTS = np.random.default_rng(0).integers(1, 5000, (6000, 2, 2)).astype(float)
X, Y = np.indices((3, 2, 2)).reshape(3, -1)[1:]
KEY = np.zeros(2, "uint32")


def rows(tables):
    return jax.numpy.broadcast_to(tables[:, None], (len(tables), 12, 2, 2))


WORK = {
    "probabilities": lambda t: jb.bounds(t, 0.02).lower,
    "effect": lambda t: jb.bounds(t, 0.02, jb.ATE(), assumption="entropy").lower,
    "packed ratios": lambda t: jb.bounds(t, 0.2, jb.RiskRatio(), method="exact").lower,
    "gradient": jax.grad(lambda t: jb.bounds(t, 0.02, jb.Probability(1, 1)).lower.sum()),
    "bootstrap": lambda t: (
        jb.confidence_interval(t, 0.02, jb.Probability(1, 1), key=KEY, resamples=39).lower
    ),
    "general": jax.grad(lambda t: jb.bounds(t, 0.02, jb.Linear((0, 1), np.eye(2))).lower.sum()),
    "strata": lambda t: jb.adjusted_bounds(rows(t)[:, :2], 0.02, jb.ATE(), method="exact").upper,
    "exact limits": lambda t: jb.confidence_interval(t, 0.02, kind="exact").lower,
    "melded": lambda t: (
        jb.confidence_interval(t, 0.02, jb.Mean(1), kind="melded", key=KEY, resamples=39).lower
    ),
    "breakdown": jax.grad(lambda t: jb.breakdown(t, jb.Probability(1, 1), 0.5).sum()),
    "estimate": lambda t: jb.estimate(rows(t), X, Y, 0.02, jb.Mean(1), assumption="entropy").lower,
    "closed forms": lambda t: (
        jb.tian_pearl(t, jb.PN()).lower + jb.entropy_threshold(t).lower[:, 0, 0]
    ),
    "instrument": lambda t: jb.instrument_bounds(rows(t)[:, :2], 0.02, jb.ATE()).lower,
    "witness": lambda t: jb.witness(t, 0.02, jb.ATT(), assumption="entropy").p_x_given_z,
}


@pytest.mark.parametrize("name", WORK)
def test_three_ways(name):
    work = WORK[name]
    counts = COUNTS if name in ("probabilities", "packed ratios") else COUNTS[:200]
    plain = np.asarray(jax.jit(work)(counts))
    for kind in ("manual", AxisType.Explicit, AxisType.Auto):
        mesh = jax.make_mesh((2,), ("i",), (AxisType.Explicit if kind == "manual" else kind,))
        tables = jax.device_put(counts, NamedSharding(mesh, P("i")))
        mapped = jax.shard_map(work, mesh=mesh, in_specs=P("i"), out_specs=P("i"))
        with jax.set_mesh(mesh):
            program = jax.jit(mapped if kind == "manual" else work).lower(tables).compile()
        found = program(tables)
        assert not re.search("all-gather|all-to-all|all-reduce", program.as_text())
        assert found.sharding.is_equivalent_to(tables.sharding, found.ndim)
        # Inside shard_map a table's place, which seeds its draws, is counted on its own device.
        same = slice(100 if kind == "manual" and name in ("bootstrap", "melded") else None)
        np.testing.assert_allclose(np.asarray(found)[same], plain[same], rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("kind", [AxisType.Explicit, AxisType.Auto])
def test_with_no_jit_and_no_mesh_in_context(kind):
    sharding = NamedSharding(jax.make_mesh((2,), ("i",), (kind,)), P("i"))
    tables, thetas = jax.device_put(COUNTS, sharding), np.array([[0.02], [0.1]])
    found = jb.bounds(tables, thetas, jb.Probability(1, 1)).lower
    assert found.sharding.shard_shape(found.shape) == (2, 3000)
    np.testing.assert_allclose(
        found, jb.bounds(COUNTS, thetas, jb.Probability(1, 1)).lower, atol=1e-12
    )


def test_a_shared_budget_gets_the_gradient_of_all_devices():
    mesh = jax.make_mesh((2,), ("i",))
    tables = jax.device_put(COUNTS[:200], NamedSharding(mesh, P("i")))

    def total(tables, theta):
        return jb.bounds(tables, theta, jb.Probability(1, 1)).lower.sum()

    mapped = jax.shard_map(
        lambda *a: jax.lax.psum(total(*a), "i"), in_specs=(P("i"), P()), out_specs=P()
    )
    truth = float(jax.grad(total, 1)(COUNTS[:200], 0.02))
    with jax.set_mesh(mesh):
        for function in (total, mapped):
            assert float(jax.jit(jax.grad(function, 1))(tables, 0.02)) == pytest.approx(truth)
