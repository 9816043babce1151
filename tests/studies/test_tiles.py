"""Each model is solved once, in tiles that fit. `test_sharding` runs this on two devices too."""

import collections
import threading

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxbounds as jb
from jaxbounds.studies import filling, shards, tiles
from jaxbounds.studies.own.experiment import OwnExperiment
from jaxbounds.studies.worker import Worker


@pytest.fixture(params=["cpu", "gpu"])
def backend(request, monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: request.param)


def counting(seen):
    """A function of a key that adds it to `seen`."""

    def record(keys):
        seen.extend(map(tuple, np.reshape(keys, (-1, 2)).tolist()))
        return np.zeros(keys.shape[:-1])

    def count(key):
        nothing = jax.ShapeDtypeStruct((), float)
        return jax.pure_callback(
            record, nothing, jax.random.key_data(key), vmap_method="expand_dims"
        )

    return count


@pytest.mark.parametrize("store", ["rows", "summary"])
@pytest.mark.parametrize("chunk", [300, 5000, None])
def test_each_model_is_solved_once(chunk, store, backend, tmp_path, monkeypatch):
    seen, fill = [], filling.fill
    count = counting(seen)
    monkeypatch.setattr(filling, "fill", lambda *given: (seen.clear(), fill(*given)))
    options = {"models": 9000, "chunk": chunk, "store": store, "progress": False}
    study = jb.study(tmp_path, trial=lambda key: {"zero": count(key)}, **options)
    assert len(seen) == len(set(seen)) == study.summary()["count"].item() == 9000


def test_shards_that_lie_apart_share_a_call(backend):
    seen = []
    count = counting(seen)

    def trial(key):
        return {"word": jax.random.key_data(key)[0], "zero": count(key)}

    experiment = OwnExperiment(trial, models=800, seed=0, precision="float64")
    worker = Worker(experiment)
    wanted = [range(5, 35), range(2**32 - 40, 2**32), range(700, 720)]
    for numbers, [results] in zip(wanted, worker.rows(wanted), strict=True):
        keys = jax.vmap(experiment.plan.key)(np.array(numbers, "uint32"))
        assert results["word"].tolist() == jax.random.key_data(keys)[:, 0].tolist()
    assert len(seen) == 100 * jax.device_count() and len(collections.Counter(seen)) == 90


def test_a_tile_shrinks_until_the_compiler_says_that_it_fits(backend, monkeypatch):
    def trial(key):
        return {"median": jnp.median(jax.random.uniform(key, (1000,)))}

    monkeypatch.setattr(tiles, "BYTES_PER_ENTRY", 1)  # so the first guess is far too large
    worker = Worker(OwnExperiment(trial, models=2**30, seed=0, precision="float64"))
    size, program = worker.program
    assert size // jax.device_count() < worker.largest_tile
    assert worker.memory_budget / 3 < program.memory_analysis().temp_size_in_bytes
    assert program.memory_analysis().temp_size_in_bytes <= worker.memory_budget < 2e9


def test_solving_goes_on_beside_a_slow_write_but_not_far(backend, tmp_path, monkeypatch):
    seen, solved_by_then, write = [], [], shards.write_rows
    count = counting(seen)
    tile = 10 * jax.device_count()

    def slowly(store, models, pieces):
        if models.start == 0:
            threading.Event().wait(0.5)
            solved_by_then.append(len(set(seen)))
        write(store, models, pieces)

    monkeypatch.setattr(shards, "write_rows", slowly)
    monkeypatch.setattr(tiles, "first_guess", lambda *_: 10)
    monkeypatch.setattr("jaxbounds.studies.runner.FINGERPRINTED", 1)
    options = {"models": 200 * tile, "chunk": tile, "progress": False}
    jb.study(tmp_path, trial=lambda key: {"zero": count(key)}, **options)
    assert 2 * tile < solved_by_then[0] < 200 * tile


def test_a_study_follows_the_default_device():
    experiment = OwnExperiment(lambda key: {"one": 1}, models=8, seed=0, precision="float64")
    assert Worker(experiment).devices == jax.local_devices()
    with jax.default_device(jax.devices()[-1]):
        assert Worker(experiment).devices == jax.devices()[-1:]
