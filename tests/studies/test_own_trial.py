import json
import os
import socket
import subprocess
import sys

import duckdb
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxbounds as jb
from jaxbounds.cli import main
from tests.cases import ROOT
from tests.studies import trials

COMMAND = ["study", f"--trial={trials.__file__}:noise", "--models=3000", "--no-progress"]


def run(out, trial=trials.noise, **options):
    return jb.study(out, trial=trial, **{"models": 3000, "progress": False} | options)


def snapshot(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    return run(tmp_path_factory.mktemp("own"), chunk=700)


def test_a_row_for_each_trial_and_any_one_again(reference):
    rows = pd.read_parquet(reference.path)
    assert list(rows) == ["model", "x", "pair", "group", "missed", "root"]
    assert rows.model.tolist() == list(range(3000)) and rows.missed.dtype == bool
    again = trials.noise(jb.Study(reference.path).key(2345))
    assert rows.x[2345] == pytest.approx(float(again["x"]), abs=1e-12)
    np.testing.assert_allclose(rows.pair[2345], again["pair"])
    query = f"select avg(pair[2]) from '{reference.path}/*.parquet'"
    assert duckdb.sql(query).fetchall()[0][0] == pytest.approx(1e6, abs=0.1)
    with pytest.raises(ValueError, match="number must be an integer from 0 to 2,999"):
        reference.key(3000)
    with pytest.raises(ValueError, match="trial of your own"):
        reference.model(0)
    with jax.enable_x64(False), pytest.warns(UserWarning, match="ran in float64"):
        reference.key(0)


@pytest.mark.parametrize("store", ["rows", "summary"])
def test_the_summary_is_that_of_the_rows(store, precision, tmp_path):
    rows = pd.read_parquet(run(tmp_path / "rows", precision=precision).path)
    study = run(tmp_path / store, store=store, precision=precision, chunk=700)
    summary = study.summary().set_index(["name", "position", "group"]).sort_index()
    columns = {
        ("x", 0): rows.x,
        ("pair", 1): rows.pair.str[1],  # whose mean is a million times its spread
        ("missed", 0): rows.missed,
        ("root", 0): rows.root,  # which is often NaN
    }
    for name, column in columns.items():
        expected = column.astype(float).groupby(rows.group).agg(["count", "mean", "sem", "size"])
        found = summary.loc[name]
        assert found.index.tolist() == [-100, 0, 100]
        np.testing.assert_allclose(found.iloc[:, :3], expected.iloc[:, :3], rtol=1e-8)
        assert found.not_finite.tolist() == (expected["size"] - expected["count"]).tolist()
    assert study.missed().tolist() == rows.model[rows.missed].tolist() != []
    assert (study.path / "_summary.png").stat().st_size


def test_a_plain_trial_has_a_plain_summary(tmp_path):
    study = run(tmp_path, lambda key: {"$one$": 1, "none": jnp.inf}, models=1, store="summary")
    assert study.summary().fillna(-1).to_dict("list") == {
        "name": ["$one$", "none"],
        "count": [1, 0],
        "mean": [1, -1],
        "standard_error": [-1, -1],
        "not_finite": [0, 1],
    }
    with pytest.raises(ValueError, match="no entry named 'missed'"):
        study.missed()


@pytest.mark.parametrize("store", ["rows", "summary"])
def test_a_larger_count_goes_on_from_there(store, reference, tmp_path):
    run(tmp_path, models=1000, chunk=700, store=store)
    first = (tmp_path / "part-000000.parquet").stat().st_mtime_ns
    extended = run(tmp_path, store=store)
    assert (tmp_path / "part-000000.parquet").stat().st_mtime_ns == first
    pd.testing.assert_frame_equal(extended.summary(), reference.summary())
    with pytest.raises(ValueError, match="models is 3000, not 1000"):
        run(tmp_path, models=1000, store=store)
    with pytest.raises(ValueError, match="can hold 700,000,000"):
        run(tmp_path, models=10**9, store=store)


def test_an_extension_that_was_killed_at_once_still_ends_whole(reference, tmp_path):
    run(tmp_path, models=1000, chunk=700, store="summary")
    manifest = json.loads((tmp_path / "_manifest.json").read_text())
    manifest["settings"]["models"] = 3000
    (tmp_path / "_manifest.json").write_text(json.dumps(manifest))
    pd.testing.assert_frame_equal(run(tmp_path, store="summary").summary(), reference.summary())


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda found: found | {"x": found["x"] + 1e-6}, "its trial gives other numbers"),
        (lambda found: found | {"missed": found["x"] > 1}, "its trial gives other numbers"),
        (lambda found: found | {"root": jnp.nan_to_num(found["root"])}, "other numbers"),
        (lambda found: found | {"y": 1.0}, r"entries is .*pair: float64\[2\].*not .*y: float64"),
    ],
)
def test_a_changed_trial_is_refused_and_changes_nothing(change, cause, reference):
    before = snapshot(reference.path)
    with pytest.raises(ValueError, match=cause):
        run(reference.path, lambda key: change(trials.noise(key)), models=4000)
    assert snapshot(reference.path) == before


@pytest.mark.parametrize(
    ("returned", "cause"),
    [
        (np.ones(2), "dict of named numbers.*ndarray"),
        ({}, "some entry to measure"),
        ({"a": "wide"}, "entry 'a'.*is a str"),
        ({"a": None}, "entry 'a'.*is a NoneType"),
        ({"a": {"b": 1.0}}, "entry 'a'.*is a dict"),
        ({"a": jb.Interval(1, 2, 0)}, "entry 'a'.*is a Interval"),
        ({"a": np.ones(2, complex)}, "entry 'a'.*holds complex"),
        ({"a": np.ones((2, 2))}, r"entry 'a'.*shape \(2, 2\)"),
        ({"a": 1, "b": np.ones(1000)}, "1,000 are in the entry 'b'"),
        ({"model": 1}, "entry 'model' needs another name"),
        ({"a": 1, "group": 0.5}, "entry 'group'.*one integer"),
        ({1: 1}, "named by text"),
    ],
)
def test_a_trial_that_returns_something_else(returned, cause, tmp_path):
    with pytest.raises(ValueError, match=cause):
        run(tmp_path / "new", lambda key: returned)
    assert not (tmp_path / "new").exists()


def test_other_mistakes(reference, tmp_path):
    with pytest.raises(ValueError, match="samples belongs to the paper's study"):
        run(tmp_path, samples=10)
    with pytest.raises(ValueError, match="needs treatments and outcomes"):
        run(tmp_path, None)
    with pytest.raises(ValueError, match="it runs a trial"):
        run(reference.path, None, treatments=2, outcomes=2)

    def many_groups(key):
        return {"group": jax.random.bits(key), "x": 1.0}

    with pytest.raises(ValueError, match="more than 1,000 values"):
        run(tmp_path, many_groups, models=16_000, store="summary")


def test_bounds_at_the_true_information_hold_the_truth(tmp_path):
    rows = pd.read_parquet(run(tmp_path, trials.one_probability).path)
    assert ((rows.lower <= rows.truth + 1e-14) & (rows.truth <= rows.upper + 1e-14)).all()
    assert (rows.upper - rows.lower).mean() < 0.45


def test_the_command_line(reference, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr("jaxbounds.support.caching.enable", lambda: None)
    assert main([*COMMAND, f"--out={tmp_path}"]) == 0
    assert capsys.readouterr().out == f"{reference}\n"
    assert main([*COMMAND, f"--trial={trials.__file__}:other", f"--out={tmp_path}"]) == 1
    assert "defines no 'other'" in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.parametrize("store", ["rows", "summary"])
def test_two_processes_of_two_devices_extend_a_study(store, reference, tmp_path):
    run(tmp_path, models=1000, chunk=450, store=store)
    with socket.create_server(("127.0.0.1", 0)) as probe:
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    environment = os.environ | {"JAX_COORDINATOR_BIND_ADDRESS": address, "JAX_NUM_CPU_DEVICES": "2"}
    command = [sys.executable, "-m", "jaxbounds", *COMMAND, f"--out={tmp_path}", f"--store={store}"]
    command += [f"--coordinator={address}", "--processes=2"]
    processes = [
        subprocess.Popen([*command, f"--process-id={i}"], env=environment, cwd=ROOT) for i in (0, 1)
    ]
    try:
        assert [process.wait(200) for process in processes] == [0, 0]
    finally:
        for process in processes:
            process.kill()
    pd.testing.assert_frame_equal(jb.Study(tmp_path).summary(), reference.summary())
    assert jb.Study(tmp_path).missed().tolist() == reference.missed().tolist()
