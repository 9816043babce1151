import os
import subprocess
import sys

import jax
import numpy as np
import pytest

import jaxbounds as jb
from tests.cases import COUNTS, ROOT


@pytest.mark.slow
@pytest.mark.parametrize("file", ["engine/numerics/on_two_devices.py", "studies/test_tiles.py"])
def test_on_two_devices(file):
    # The number of devices is fixed when JAX starts.
    command = [sys.executable, "-m", "pytest", f"tests/{file}"]
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "2"}
    done = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-5000:]


@pytest.mark.newest
@pytest.mark.parametrize("kind", ["exact", "bootstrap", "melded"])
def test_limits_inside_a_users_shard_map(kind):
    def lower(counts):
        options = {"kind": kind, "key": np.zeros(2, "uint32"), "resamples": 39}
        return jb.confidence_interval(counts, 0.1, jb.Probability(1, 1), **options).lower

    mesh, spec = jax.make_mesh((1,), ("i",), devices=jax.devices()[:1]), jax.P("i")
    counts = jax.device_put(COUNTS[None], jax.NamedSharding(mesh, spec))
    found = jax.jit(jax.shard_map(lower, mesh=mesh, in_specs=spec, out_specs=spec))(counts)
    assert 0.33 < np.asarray(found)[0] < 0.413
