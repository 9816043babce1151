"""After one run, other data of the same kind compile nothing, in this process or the next."""

import os
import subprocess
import sys

import jax
import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import jaxbounds as jb
from tests.cases import ROOT, slow


def study(rows, strata, seed):
    rng = np.random.default_rng(seed)
    a, b, noise = rng.normal(size=(3, rows))
    s, g, v = rng.integers(0, [[strata], [3], [2]], (3, rows))
    x = rng.binomial(1, expit(0.5 * a + 2 * v - 1))
    columns = {"a": a, "b": b, "s": s, "g": g, "v": v, "x": x, "z": x + a + noise}
    return pd.DataFrame(columns).assign(y=lambda f: f.z > 0.5, skewed=lambda f: np.exp(f.z / 3))


# The options of a first run, and those that differ in the second.
KINDS = {
    "table": ({}, {"by": "g", "benchmark": ["s", "v"], "level": 0.9, "outcome_r2": 0.1}),
    "strata": ({"adjust": "s"}, {"benchmark": "v", "level": 0.99}),
    "models": (
        {"adjust": "a", "outcome": "z", "model": "linear"},
        {"outcome": "skewed", "by": "v", "benchmark": "b", "cluster": "s", "repeats": 2},
    ),
    "instrument": ({"instrument": "v"}, {"by": "g", "leak": 0.01, "level": 0.99}),
}


@pytest.mark.parametrize("kind", ["table", slow("strata"), slow("models"), slow("instrument")])
def test_other_data_of_a_kind_compile_nothing(kind):
    first, changes = KINDS[kind]
    first = {"treatment": "x", "outcome": "y"} | first
    jb.analyze(study(1500, 12, seed=0), theta=0.01, **first)
    compiled = []

    def listen(event, *_, **__):
        if event.endswith("backend_compile_duration"):
            compiled.append(event)

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        jb.analyze(study(2600, 31, seed=1), theta=0.05, **first | changes)
        assert not compiled
        jax.jit(lambda value: value + len(kind))(1)
        assert compiled
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)


COUNTED = """
import jax, jaxbounds as jb
from tests.host.test_programs import KINDS, study
compiled = []
listen = lambda event, *_, **__: compiled.extend([event] if "backend_compile" in event else [])
jax.monitoring.register_event_duration_secs_listener(listen)
jax.config.update("jax_enable_compilation_cache", False)
for kind in ("table", "strata", "models"):
    options = {"treatment": "x", "outcome": "y"} | KINDS[kind][0]
    jb.analyze(study(1500, 12, seed=0), theta=0.01, outcome_r2=0.1, **options).to_json()
    print(len(compiled))
    compiled.clear()
"""


@pytest.mark.slow
def test_a_first_report_compiles_one_program_and_for_rows_their_moments():
    printed = subprocess.check_output([sys.executable, "-c", COUNTED], cwd=ROOT)
    # With `outcome_r2`, the moments are taken for the arms as well as for the effect.
    assert printed.split() == [b"1", b"1", b"3"]


SCRIPT = """
import jax, jaxbounds as jb
before, traced = dict(jax.config.values), []
listen = lambda event, *_, **__: traced.extend([event] if "backend_compile" in event else [])
jax.monitoring.register_event_duration_secs_listener(listen)
jb.analyze(jb.example(), "married", "income", 0.1, weights="count")
print(bool(traced), before.items() <= jax.config.values.items())
"""


@pytest.mark.slow
@pytest.mark.newest
@pytest.mark.skipif(sys.platform != "linux", reason="it moves the cache by XDG_CACHE_HOME")
def test_a_scripts_second_run_compiles_nothing_says_nothing_and_changes_no_setting(tmp_path):
    environment = os.environ | {"XDG_CACHE_HOME": str(tmp_path), "TF_CPP_MIN_LOG_LEVEL": "1"}
    environment.pop("JAX_COMPILATION_CACHE_DIR", None)
    command = [sys.executable, "-c", SCRIPT]
    runs = [subprocess.run(command, env=environment, cwd=ROOT, capture_output=True) for _ in "12"]
    assert [(run.stdout, run.stderr) for run in runs] == [
        (b"True True\n", b""),
        (b"False True\n", b""),
    ]


ANALYZE = 'jb.analyze(jb.example(), "married", "income", 0.1, weights="count")'


def last_error(code, cache):
    environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": str(cache)}
    command = [sys.executable, "-c", code]
    run = subprocess.run(command, env=environment, cwd=ROOT, capture_output=True, text=True)
    return run.stderr.strip().splitlines()[-1:]


@pytest.mark.slow
def test_a_mesh_spoils_no_stored_program_and_threads_lose_no_error(tmp_path):
    start = 'import jax; jax.config.update("jax_num_cpu_devices", 2); import jaxbounds as jb\n'
    assert not last_error(
        f'{start}with jax.set_mesh(jax.make_mesh((2,), ("t",))): {ANALYZE}', tmp_path
    )
    threads = f"""{start}import concurrent.futures as futures
list(futures.ThreadPoolExecutor(4).map(lambda _: {ANALYZE}, range(4)))
raise RuntimeError("seen")"""
    assert last_error(threads, tmp_path) == ["RuntimeError: seen"]
