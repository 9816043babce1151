"""The default models notice curved data, and stay linear on straight data."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import jaxbounds as jb
from tests import curved
from tests.cases import SHARED, needs_shared, slow
from tests.populations import chosen, doubly_robust, fitted
from tests.reports import row


@pytest.mark.parametrize("shape", ["steps", slow("interactions"), slow("bends")])
def test_curved_data_get_flexible_models(shape):
    frame, names = curved.draw(shape, 3000, 12, seed=0)
    fit = chosen(frame, adjust=names)
    assert fit.learners.outcome.kind != "linear"
    assert doubly_robust(fit) == pytest.approx(2, abs=0.15)
    assert abs(fit.comparison.rival_estimate - 2) > 0.25


@pytest.mark.parametrize("seed", range(3))
def test_straight_data_keep_the_linear_numbers(seed):
    frame, names = curved.draw("straight", 2000, 12, seed)
    fit, linear = chosen(frame, adjust=names), fitted(frame, (-99, 99), adjust=names)
    assert fit.comparison is None and doubly_robust(fit) == doubly_robust(linear)


@needs_shared
def test_nhefs_stays_linear():
    frame = pd.read_csv(SHARED / "nhefs.csv").rename(columns={"qsmk": "x", "wt82_71": "y"})
    names = [name for name in frame if name not in ("x", "y", "death")]
    assert chosen(frame, adjust=names, categorical="education,exercise,active").comparison is None


@pytest.mark.slow
def test_the_report_holds_the_truth_and_says_that_the_models_disagree():
    rng = np.random.default_rng(0)
    a, b, c = rng.normal(size=(3, 3000))
    x = rng.binomial(1, expit(0.5 * c + 0.8 * np.tanh(a * b)))
    y = 2 * x + 2 * np.tanh(a * b) + c + rng.normal(size=3000)
    frame = pd.DataFrame({"a": a, "b": b, "c": c, "x": x, "y": y})
    report = jb.analyze(frame, "x", "y", 0, adjust="a,b,c")
    found = row(report, "ate", "information")
    assert found["ci_lower"] < 2 < found["ci_upper"] < 2.25
    assert "disagree by more than the standard error" in " ".join(report.notes)
    linear = jb.analyze(frame, "x", "y", 0, adjust="a,b,c", model="linear")
    assert "may be biased; omit --model" in " ".join(linear.notes)
