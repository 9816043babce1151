import jax
import pytest

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_numpy_rank_promotion", "raise")
jax.config.update("jax_numpy_dtype_promotion", "strict")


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


@pytest.fixture(autouse=True, scope="module")
def _release_executables():
    # Each compiled program holds memory maps, and a process may have only so many.
    yield
    jax.clear_caches()
