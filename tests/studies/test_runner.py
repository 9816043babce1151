import errno
import json
import os
import shutil
import socket
import subprocess
import sys
import time
import warnings

import duckdb
import filelock
import jax
import jax.numpy as jnp
import pandas as pd
import pyarrow.parquet
import pytest

import jaxbounds as jb
from tests.cases import ROOT

SETTINGS = {"treatments": 2, "outcomes": 2, "models": 9000, "seed": 7}
COMMAND = [sys.executable, "-m", "jaxbounds", "study", *(f"--{k}={v}" for k, v in SETTINGS.items())]


def run(out, **changes):
    return jb.study(out, **(SETTINGS | changes), progress=False)


def snapshot(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    return run(tmp_path_factory.mktemp("study"), chunk=4000)


@pytest.fixture(scope="module")
def start(compilation_cache):
    def start(*arguments, **variables):
        environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": str(compilation_cache)} | variables
        return subprocess.Popen(
            [*COMMAND, *map(str, arguments)], env=environment, cwd=ROOT, stdout=subprocess.DEVNULL
        )

    return start


def assert_same_rows(folder, reference):
    pd.testing.assert_frame_equal(
        pd.read_parquet(folder), pd.read_parquet(reference.path), check_exact=True
    )


def test_rows_and_summary(reference):
    rows = pd.read_parquet(reference.path)
    assert len(rows) == 9000 * 12 and (rows.status == 0).all()
    assert ((rows.lower <= rows.truth + 1e-12) & (rows.truth <= rows.upper + 1e-12)).all()
    widths = duckdb.sql(
        f"select assumption, avg(upper - lower) from '{reference.path}/*.parquet' "
        "where theta < 0.1 group by 1"
    ).fetchall()
    first = reference.summary().query("entropy_from == 0").set_index("assumption")
    assert first.width.to_dict() == pytest.approx(dict(widths))
    assert (
        first.width["entropy"]
        < first.width["information"]
        < first.width["none"]
        == pytest.approx(0.5)
    )
    assert (reference.path / "_summary.png").stat().st_size > 0


def test_a_model_depends_on_the_seed_and_its_number_alone(reference, tmp_path):
    rows = pd.read_parquet(reference.path).head(50 * 12)
    pd.testing.assert_frame_equal(
        pd.read_parquet(run(tmp_path, models=50, chunk=7).path), rows, atol=1e-12
    )


def test_any_model_again(reference):
    rows = pd.read_parquet(reference.path).query("model == 4321 and assumption == 'none'")
    with jax.enable_x64(False):
        model = jb.Study(reference.path).model(4321)
    assert rows.truth.tolist() == pytest.approx(model.true_value().ravel().tolist(), abs=1e-13)
    assert rows.theta.tolist() == pytest.approx([float(model.entropy)] * 4, abs=1e-13)


@pytest.mark.optimised
@pytest.mark.skipif(bool(os.environ["XLA_FLAGS"]), reason="last digits agree only when optimised")
def test_a_kill_then_four_devices_give_the_same_rows(reference, start, tmp_path):
    with start("--out", tmp_path, "--chunk", 45) as process:
        deadline = time.monotonic() + 120
        while len(list(tmp_path.glob("*.parquet"))) < 3 and time.monotonic() < deadline:
            time.sleep(0.01)
        process.kill()
    assert 3 <= len(list(tmp_path.glob("*.parquet"))) < 200
    assert_same_rows(run(tmp_path).path, reference)
    assert start("--out", tmp_path / "four", JAX_NUM_CPU_DEVICES="4").wait(200) == 0
    assert_same_rows(tmp_path / "four", reference)


@pytest.mark.slow
@pytest.mark.parametrize("launcher", ["by hand", "slurm"])
def test_two_processes(launcher, reference, start, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    common, bind = ("--out", tmp_path, "--chunk", 2000), {"JAX_COORDINATOR_BIND_ADDRESS": address}
    job = {
        "SLURM_JOB_ID": "1",
        "SLURM_STEP_NODELIST": "localhost",
        "SLURM_NTASKS": "2",
        "SLURM_LOCALID": "0",
    }
    job["JAX_COORDINATOR_PORT"] = address.split(":")[1]
    processes = [
        start(*common, "--distributed", SLURM_PROCID=str(i), **job, **bind)
        if launcher == "slurm"
        else start(*common, "--coordinator", address, "--processes", 2, "--process-id", i, **bind)
        for i in range(2)
    ]
    try:
        assert [process.wait(200) for process in processes] == [0, 0]
    finally:
        for process in processes:
            process.kill()
    assert_same_rows(tmp_path, reference)


@pytest.mark.slow
def test_open_mpi(reference, tmp_path, compilation_cache):
    mpirun = os.environ.get("MPIRUN") or shutil.which("mpirun")
    if not mpirun or "Open" not in subprocess.check_output([mpirun, "--version"], text=True):
        pytest.skip("Open MPI's mpirun is neither on the PATH nor named by MPIRUN")
    launch = [mpirun, "--allow-run-as-root", "--oversubscribe", "-n", "2"]
    command = [*launch, *COMMAND, "--out", tmp_path / "a", "--chunk=2000", "--distributed"]
    environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": str(compilation_cache)}
    subprocess.run(command, env=environment, cwd=ROOT, check=True, timeout=200)
    assert_same_rows(tmp_path / "a", reference)
    assert not list((tmp_path / "a").glob("*coordinator*"))


@pytest.mark.slow
def test_a_summary_store_resumes_and_gives_the_same_summary(tmp_path):
    options = {"models": 300, "samples": 30, "chunk": 110}
    rows, brief = (run(tmp_path / kind, store=kind, **options) for kind in ("rows", "summary"))
    (brief.path / "part-000001.parquet").write_bytes(b"PAR1")
    assert jb.Study(brief.path).summary().models.sum() == 3 * 190
    brief = run(brief.path, store="summary", **options)
    pd.testing.assert_frame_equal(brief.summary(), rows.summary(), atol=1e-7)
    stored = pd.read_parquet(rows.path)
    missed = stored.query("truth + 1e-6 < lower or upper < truth - 1e-6").model.unique().tolist()
    assert missed and missed == brief.missed().tolist() == rows.missed().tolist()
    with pytest.raises(ValueError, match="store is summary, not rows"):
        run(brief.path, **options)


@pytest.mark.slow
def test_settings_do_not_change_the_stream_and_other_samples_are_refused(tmp_path, monkeypatch):
    options = {"models": 300, "samples": 30, "chunk": 110}
    run(tmp_path, **options)
    jax.config.update("jax_random_seed_offset", 1)
    try:
        with jax.threefry_partitionable(False):
            run(tmp_path, **options)
    finally:
        jax.config.update("jax_random_seed_offset", 0)
    draw = jax.random.multinomial
    monkeypatch.setattr(
        jax.random, "multinomial", lambda k, *a, **o: draw(jax.random.fold_in(k, 1), *a, **o)
    )
    manifest = json.loads((tmp_path / "_manifest.json").read_text())
    for _ in ("as written", "as an earlier release wrote it"):
        with pytest.raises(ValueError, match="draws other samples"):
            run(tmp_path, **options)
        manifest.pop("samples_fingerprint", None)
        (tmp_path / "_manifest.json").write_text(json.dumps(manifest))


def test_a_marker_left_where_there_are_no_locks(reference, tmp_path, monkeypatch):
    def unsupported(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    folder = shutil.copytree(reference.path, tmp_path / "copy")
    (folder / ".lock").write_text("1\nanother-host\n")
    monkeypatch.setattr("fcntl.flock", unsupported)
    with warnings.catch_warnings(action="ignore"):
        with pytest.raises(ValueError, match="stale if no study is running.*then delete it"):
            run(folder)
        (folder / ".lock").unlink()
        run(folder)


def test_a_full_disk_loses_nothing(reference, tmp_path, monkeypatch):
    folder = shutil.copytree(reference.path, tmp_path / "copy")
    (folder / "part-000001.parquet").unlink()
    (folder / "part-000002.parquet").write_bytes(b"PAR1 cut short")
    before = snapshot(folder)

    def fail(table, file, **_):
        file.write(b"PAR1")
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space.*resume"):
        patch.setattr(pyarrow.parquet, "write_table", fail)
        run(folder)
    assert snapshot(folder) == before
    assert_same_rows(run(folder).path, reference)


def test_other_folders_are_refused_and_untouched(reference, tmp_path):
    (tmp_path / "thesis.tex").write_text("mine")
    before = snapshot(reference.path), snapshot(tmp_path)
    with pytest.raises(ValueError, match="another study: seed is 7, not 8"):
        run(reference.path, seed=8)
    with pytest.raises(ValueError, match="holds no study"):
        run(tmp_path)
    with (
        filelock.FileLock(reference.path / ".lock"),
        pytest.raises(ValueError, match="another run"),
    ):
        run(reference.path)
    assert (snapshot(reference.path), snapshot(tmp_path)) == before


def test_a_later_format_is_refused(tmp_path):
    (tmp_path / "_manifest.json").write_text(json.dumps({"format_version": 5}))
    with pytest.raises(ValueError, match="format version 5.*upgrade"):
        jb.Study(tmp_path)


@pytest.mark.slow
def test_own_sampler_finite_samples_and_contrasts(tmp_path):
    def sampler(key, rare=0.01):
        x, y = jax.random.split(key)
        laws = (
            jax.random.dirichlet(x, jnp.ones(2), (2,)),
            jax.random.dirichlet(y, jnp.ones(2), (2, 2)),
        )
        return jb.Model(jnp.array([1 - rare, rare]), *laws)

    options = {"models": 200, "samples": 20, "queries": ["pn"], "precision": "float32"}
    study = run(tmp_path, sampler=sampler, **options)
    rows = pd.read_parquet(tmp_path)
    assert rows.lower.dtype == "float32" and rows.theta.to_numpy() == pytest.approx(
        0.080793, abs=1e-6
    )
    assert (
        rows.lower.isna() == (rows.status == jb.Status.UNDEFINED)
    ).all() and rows.lower.isna().any()
    assert study.summary().width.notna().all()
    assert study.model(3).p_z[1] == jb.Study(tmp_path, sampler=sampler).model(3).p_z[1] < 0.011
    with pytest.raises(ValueError, match="had its own sampler"):
        jb.Study(tmp_path).model(3)
    with pytest.raises(ValueError, match="draws other models"):
        jb.Study(tmp_path, sampler=lambda key: sampler(key, 0.02)).model(3)
    with pytest.raises(ValueError, match="draws other models"):
        run(tmp_path, sampler=lambda key: sampler(key, 0.02), **options)
    with pytest.raises(ValueError, match="sampler must return"):
        run(tmp_path / "new", sampler=sampler, outcomes=3)


@pytest.mark.parametrize(
    "change",
    [{"models": 0}, {"treatments": 101}, {"seed": -1}, {"chunk": 10**9}, {"queries": ["x"]}],
)
def test_limits(change, tmp_path):
    with pytest.raises(ValueError, match=next(iter(change))):
        run(tmp_path / "new", **change)
    assert not (tmp_path / "new").exists()
