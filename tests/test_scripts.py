"""The paper's experiments at a small size, and the gradient example."""

import importlib
import re
import runpy

import numpy as np
import pytest

from tests import oracles
from tests.cases import ROOT, information


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "scripts" / "paper")
    return lambda name: getattr(importlib.import_module("everything"), name).run(tmp_path, True)


def test_thresholds(run, tmp_path):
    found = run("thresholds")
    p, a = found.p_x.to_numpy(), found.p_y_given_x.to_numpy()
    corner = np.stack([1 - p, 0 * p, p * (1 - a), p * a], 1).reshape(-1, 2, 2)
    np.testing.assert_allclose(found.information_lower, information(corner), atol=1e-12)
    assert (found.entropy_lower >= found.information_lower - 1e-12).all()
    assert (tmp_path / "thresholds.png").exists()


@pytest.mark.slow
def test_curves(run):
    for row in run("curves").iloc[1::37].itertuples():
        table = [[1 - row.p_x, 0], [row.p_x * (1 - row.p_y_given_x), row.p_x * row.p_y_given_x]]
        truth = [
            float(v)
            for a in ("information", "entropy")
            for v in oracles.probability(table, row.theta, 1, 1, a)
        ]
        assert row[-4:] == pytest.approx(truth, abs=1e-7)


@pytest.mark.slow
def test_widths(run):
    found = run("widths")
    first = found[found.entropy_from == 0].set_index(["shape", "assumption"]).width
    assert found.missed.sum() == 0 and found.intervals.sum() == 3 * 300 * (4 + 20)
    for shape, widest in (("2x2", 0.5), ("10x2", 0.9)):
        assert (
            first[shape, "entropy"]
            < first[shape, "information"]
            < first[shape, "none"]
            == pytest.approx(widest)
        )


@pytest.mark.slow
def test_finite_samples(run):
    error = (
        run("finite_samples").query("entropy_from == 0").set_index(["assumption", "samples"]).error
    )
    assert error["entropy", 10_000] < error["information", 10_000] < error["none", 10_000]
    assert error["information", 10_000] < error["information", 10]


@pytest.mark.slow
def test_formulations(run):
    assert run("formulations").difference.max() < 1e-6


def test_real_data(run):
    found = run("real_data")
    difference = (
        found.filter(like="printed").to_numpy() - found.filter(like="information").to_numpy()
    )
    off = np.abs(difference).max(1)
    # The paper cuts five rows off in place of rounding them, and has one typo.
    assert [(off < 5e-4).sum(), (off < 1.001e-3).sum(), len(off)] == [16, 21, 22]


@pytest.mark.slow
def test_least_change(capsys, standard_promotion):
    runpy.run_path(str(ROOT / "scripts" / "least_change.py"), run_name="__main__")
    before, after = map(
        float, re.search(r"(\S+) before, (\S+) after", capsys.readouterr().out).groups()
    )
    assert before > 0.1 and abs(after) < 0.002
