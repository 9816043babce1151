import gc
import os
import sys
from pathlib import Path

import jax
import pytest

# Optimising is most of the time that a test takes. Set this empty, to test with it.
if "XLA_FLAGS" not in os.environ:
    # Unlike XLA's own flag, this lets `analyze` optimise the programs that do long work.
    os.environ["JAX_DISABLE_MOST_OPTIMIZATIONS"] = "1"
    jax.config.update("jax_disable_most_optimizations", True)
    FLAGS = ["--xla_cpu_parallel_codegen_split_count=1"]
    # XLA ends the process, with its message captured, at a flag that it no longer has.
    FLAGS += ["--xla_cpu_use_fusion_emitters=false"] * (jax.__version_info__ < (0, 11))
    os.environ["XLA_FLAGS"] = " ".join(FLAGS)
jax.config.update("jax_traceback_in_locations_limit", 0)
jax.config.update("jax_enable_x64", True)
jax.config.update("jax_numpy_rank_promotion", "raise")
jax.config.update("jax_numpy_dtype_promotion", "strict")
MAPS = Path("/proc/self/maps")


def pytest_collection_finish():
    # Tracing makes many objects that live long, and the collector would keep going over them.
    gc.freeze()
    gc.set_threshold(200_000, 20, 100)


@pytest.fixture
def x32():
    """JAX's default precision."""
    jax.config.update("jax_enable_x64", False)
    yield
    jax.config.update("jax_enable_x64", True)


@pytest.fixture(params=["float64", "float32"])
def precision(request):
    if request.param == "float32":
        request.getfixturevalue("x32")
    return request.param


@pytest.fixture
def standard_promotion():
    """For tests that run optax's own optimisers, which mix integers and floats."""
    with jax.numpy_dtype_promotion("standard"):
        yield


@pytest.fixture(autouse=True, scope="session")
def compilation_cache(tmp_path_factory, request):
    """Compiling is most of the suite's time, so the workers of one run share what they compile."""
    base = tmp_path_factory.getbasetemp()
    folder = (base.parent if hasattr(request.config, "workerinput") else base) / "compiled"
    folder = Path(os.environ.get("JAX_COMPILATION_CACHE_DIR", folder))
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
    folder.mkdir(exist_ok=True)
    return folder


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.fixture(autouse=True)
def _release_executables():
    # Each compiled program holds memory maps, and a process may have 65,530.
    yield
    if MAPS.exists() and MAPS.read_bytes().count(b"\n") > 40_000:
        jax.clear_caches()
        gc.collect()
