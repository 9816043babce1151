"""What can be proved about a GPU without one."""

import re

import jax
import numpy as np
import pytest

import jaxbounds as jb
from jaxbounds.engine.numerics.batching import block_size
from tests.cases import COUNTS, plain_tables

TABLES = jax.ShapeDtypeStruct((4096, 3, 3), "float32")


@pytest.fixture
def gpu(monkeypatch):
    """Take the accelerator's branches. No trace is shared with a test that does not."""
    jax.clear_caches()
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    yield
    jax.clear_caches()


def gradient(query, **options):
    return jax.value_and_grad(lambda t: jb.bounds(t, 0.1, query, **options).lower.sum())


PROGRAMS = {
    "probabilities": gradient(None),
    "exact": gradient(None, method="exact"),
    "entropy": gradient(None, assumption="entropy"),
    "effect": gradient(jb.ATE(), assumption="entropy"),
    "large effect": lambda t: gradient(jb.ATE())(jax.numpy.tile(t, (1, 1, 5))),
    "ratio": gradient(jb.RiskRatio()),
    "bootstrap": lambda t: jb.confidence_interval(t, 0.1, key=jax.random.key(0)).lower,
    "melded": lambda t: jb.confidence_interval(t, 0.1, kind="melded", key=jax.random.key(0)).lower,
    "stream 2": lambda t: jb.sample_model(jax.random.key(0), 3, 3, stream=2).p_y_given_zx,
    "sampler": lambda t: jax.vmap(lambda k: jb.sample_model(k, 3, 3).p_y_given_zx)(
        jax.random.split(jax.random.key(0), len(t))
    ),
}


@pytest.mark.parametrize("name", PROGRAMS)
@pytest.mark.slow
def test_lowering_for_cuda(name, x32, gpu):
    text = jax.export.export(jax.jit(PROGRAMS[name]), platforms=["cuda"])(TABLES).mlir_module()
    code = "\n".join(
        line.split(" loc(")[0] for line in text.splitlines() if not line.startswith("#loc")
    )
    assert "stablehlo" in code and not re.search(r"callback|lapack|infeed|outfeed|f64", code)
    products = [line for line in code.splitlines() if "dot_general" in line]
    assert all("precision = [HIGHEST, HIGHEST]" in line for line in products)
    assert products or name != "large effect"


@pytest.mark.parametrize("query", [None, jb.ATE()], ids=["probabilities", "effect"])
def test_float32_tables_stay_float32_when_x64_is_on(query):
    traced = jax.make_jaxpr(lambda t: jb.bounds(t, np.float32(0.1), query))(TABLES)
    assert not re.search(r"f64\[\d", str(traced))


def test_an_accelerators_search_gives_the_same_bounds(gpu):
    found = jb.bounds(np.tile(COUNTS, (7, 1, 1)), 0.1, jb.ATE())
    np.testing.assert_allclose([found.lower[0], found.upper[0]], [0.013142, 0.617155], atol=1e-6)
    assert found.converged.all()


@pytest.mark.parametrize("max_steps", [2, None])
def test_steps_that_are_written_out_stop_where_single_ones_do(max_steps, gpu):
    tables, thetas = plain_tables(50, 2, 2), np.geomspace(1e-4, 1, 50)
    solver = jb.Lagrangian(max_steps=max_steps)
    in_rounds = jb.bounds(tables, thetas, solver=solver)
    with jax.default_device("cpu"):
        singly = jb.bounds(tables, thetas, solver=solver)
    np.testing.assert_array_equal(in_rounds.steps, singly.steps)
    assert len(np.unique(singly.steps)) > 1
    np.testing.assert_allclose(in_rounds.lower, singly.lower, rtol=1e-12)


def test_cpu_arrays_under_jit_never_reach_lapack(gpu):
    # With LAPACK on every core at once, a call never returns.
    traced = jax.jit(lambda t: jb.bounds(t, 0.1, jb.ATE()).lower).trace(np.ones((2, 2, 14)))
    assert "lapack" not in traced.lower(lowering_platforms=("cpu",)).as_text()
    assert re.search("cholesky|potrf", traced.lower(lowering_platforms=("cuda",)).as_text())


@pytest.mark.newest
def test_blocks_follow_committed_arrays_and_the_default_device(gpu, monkeypatch):
    planned = []

    def solve(table, *_, **__):
        planned.append(block_size(2))
        return jb.Bounds(*[table.sum()] * 7)

    monkeypatch.setattr("jaxbounds.api.bounds.solve", solve)
    cpu = jax.devices("cpu")[0]
    committed = jax.device_put(COUNTS.astype(float), cpu)
    jb.bounds(COUNTS, 0.1)
    jb.bounds(committed, 0.1)
    jb.bounds(COUNTS, theta=committed[0, 0])
    jax.grad(lambda table: jb.bounds(table, 0.1).lower)(committed)
    for default in (cpu, "cpu"):
        with jax.default_device(default):
            jb.bounds(COUNTS, 0.1)
    on_gpu, *on_cpu = planned
    assert len(on_cpu) == 5 and on_gpu > 100 * max(on_cpu)
