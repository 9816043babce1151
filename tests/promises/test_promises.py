import json
import shutil
from pathlib import Path

import jax
import pandas as pd
import pytest

import jaxbounds as jb
from tests.promises import surface

HERE = Path(__file__).parent


def test_the_public_surface_is_the_pinned_one():
    pinned, now = set(json.loads((HERE / "interface.json").read_text())), set(surface.lines())
    broken = {line for line in pinned - now if not surface.is_loosened(line, now)}
    assert not broken, "these are promised, and must keep working"
    assert not now - pinned, "add these to interface.json, if they are meant for good"


def test_a_version_1_study_opens_and_resumes(tmp_path):
    stored = pd.read_parquet(HERE / "study-v1")
    assert jb.Study(HERE / "study-v1").summary().intervals.sum() == len(stored) == 6 * 6 * 3

    folder = shutil.copytree(HERE / "study-v1", tmp_path / "study")
    (folder / "part-000001.parquet").unlink()
    kept = (folder / "part-000000.parquet").read_bytes()
    assert jb.Study(folder).summary().intervals.sum() == 4 * 6 * 3
    jb.study(folder, treatments=2, outcomes=3, models=6, seed=1, samples=50, progress=False)
    assert (folder / "part-000000.parquet").read_bytes() == kept
    pd.testing.assert_frame_equal(pd.read_parquet(folder), stored, atol=1e-7, rtol=0)


def test_a_version_2_study_opens_and_resumes(tmp_path):
    stored = jb.Study(HERE / "study-v2")
    assert stored.summary().intervals.sum() == 6 * 6 * 3 and stored.missed().tolist() == list(
        range(6)
    )

    folder = shutil.copytree(HERE / "study-v2", tmp_path / "study")
    (folder / "part-000001.parquet").unlink()
    settings = {"treatments": 2, "outcomes": 3, "models": 6, "seed": 1, "samples": 50}
    resumed = jb.study(folder, **settings, store="summary", progress=False)
    for other in (resumed, jb.Study(HERE / "study-v1")):
        pd.testing.assert_frame_equal(other.summary(), stored.summary(), atol=1e-7, rtol=0)


def test_a_version_3_study_opens_and_resumes(tmp_path):
    folder = shutil.copytree(HERE / "study-v3", tmp_path / "study")
    (folder / "part-000001.parquet").unlink()
    settings = {"treatments": 2, "outcomes": 3, "models": 6, "seed": 1, "samples": 50}
    assert jb.study(folder, **settings, progress=False).summary().intervals.sum() == 6 * 6 * 3
    stored = pd.read_parquet(HERE / "study-v3")
    pd.testing.assert_frame_equal(pd.read_parquet(folder), stored, atol=1e-7, rtol=0)


def test_stream_1_repeats_an_earlier_study(tmp_path):
    settings = {"treatments": 2, "outcomes": 3, "models": 6, "seed": 1, "samples": 50}
    jb.study(tmp_path, **settings, chunk=4, stream=1, progress=False)
    new, old = (
        json.loads((f / "_manifest.json").read_text()) for f in (tmp_path, HERE / "study-v1")
    )
    assert (new["format_version"], new["settings"]) == (1, old["settings"])
    stored = pd.read_parquet(HERE / "study-v1")
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path), stored, atol=1e-7, rtol=0)


@pytest.mark.parametrize("store", ["rows", "summary"])
def test_a_version_4_study_opens_resumes_and_extends(store, tmp_path):
    def trial(key):
        values = jax.random.uniform(key, (3,))
        labels = {"group": (values[0] > 0.5).astype("int32"), "missed": values[0] > 0.7}
        return {"x": values[0], "pair": values[1:]} | labels

    stored = jb.Study(HERE / f"study-v4-{store}")
    assert stored.summary()["count"].sum() == 6 * 4
    folder = shutil.copytree(stored.path, tmp_path / "study")
    (folder / "part-000001.parquet").unlink()
    settings = {"trial": trial, "seed": 1, "store": store, "progress": False}
    pd.testing.assert_frame_equal(
        jb.study(folder, models=6, **settings).summary(), stored.summary()
    )
    pd.testing.assert_frame_equal(pd.read_parquet(folder), pd.read_parquet(stored.path))
    assert jb.study(folder, models=9, **settings).summary()["count"].sum() == 9 * 4


@pytest.mark.slow
@pytest.mark.parametrize(("version", "store"), [(1, "rows"), (2, "summary"), (3, "rows")])
def test_an_earlier_study_extends_in_its_own_format(version, store, tmp_path):
    folder = shutil.copytree(HERE / f"study-v{version}", tmp_path / "study")
    settings = {"treatments": 2, "outcomes": 3, "models": 8, "seed": 1, "samples": 50}
    settings |= {"store": store, "stream": 2 if version == 3 else 1, "progress": False}
    extended, fresh = (jb.study(out, **settings) for out in (folder, tmp_path / "fresh"))
    pd.testing.assert_frame_equal(extended.summary(), fresh.summary(), atol=1e-7, rtol=0)
    assert json.loads((folder / "_manifest.json").read_text())["format_version"] == version
