"""A model that clearly fails is recalibrated, and a sound one is left as it is."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.tree import DecisionTreeClassifier

import jaxbounds as jb
from tests.reports import conclusion, people, unconfounded

BALANCED = LogisticRegression(class_weight="balanced")


def rare(rows=5000, seed=4):
    """A rare treatment that raises a rare event's risk by 0.075."""
    rng = np.random.default_rng(seed)
    w, idle = rng.normal(size=(2, rows))
    x = rng.binomial(1, expit(-2 + 0.8 * w))
    y = rng.binomial(1, expit(-2.5 + 0.7 * x + 0.8 * w))
    design = {"g": np.arange(rows) // 50, "s": rng.uniform(1, 4, rows)}
    return pd.DataFrame({"w": w, "idle": idle, "x": x, "y": y, "p": expit(-2 + 0.8 * w), **design})


def recalibrated(fitted):
    return [note.split("'")[1] for note in fitted.notes if "recalibrated" in note]


@pytest.mark.parametrize("design", [{}, {"cluster": "g"}, {"survey_weights": "s"}])
def test_learners_weighted_for_imbalance(design):
    fitted = jb.fit(rare(), "x", "y", adjust="w", model=(BALANCED, BALANCED), **design)
    assert recalibrated(fitted) == ["x", "y"]
    assert unconfounded(fitted) == pytest.approx(0.075, abs=0.025)


def test_a_tree_that_overfits_and_a_mean_that_is_shrunk():
    fitted = jb.fit(
        people(2000), "x", "y", adjust="a,b", model=(DecisionTreeClassifier(), Ridge(3e3))
    )
    assert recalibrated(fitted) == ["x", "y"]
    assert unconfounded(fitted) == pytest.approx(2, abs=0.15)


@pytest.mark.parametrize("seed", range(8))
def test_sound_models_are_left_alone_even_when_they_are_noisy(seed):
    data = rare(1500, seed)
    noise = pd.DataFrame(np.random.default_rng(seed).normal(size=(1500, 20))).add_prefix("v")
    options = {"adjust": ["w", *noise], "model": (LogisticRegression(),) * 2}
    assert not recalibrated(jb.fit(data.join(noise), "x", "y", **options))


@pytest.mark.slow
def test_a_benchmark_gets_no_credit_for_the_recalibration():
    options = {"adjust": "w,idle", "benchmark": "idle", "model": (BALANCED, BALANCED)}
    found = jb.analyze(rare(), "x", "y", **options).to_dict()["groups"][0]["benchmarks"][0]
    assert found["theta"] < 0.001 and found["outcome_score"] < 0.01


@pytest.mark.parametrize(
    "spoil", [lambda p: 1 - p, lambda p: p / 2, lambda p: p**3 / (p**3 + (1 - p) ** 3)]
)
@pytest.mark.parametrize("options", [{}, {"adjust": "w", "cluster": "g"}])
def test_a_wrong_column_of_propensities(spoil, options):
    data = rare().assign(p=lambda f: spoil(f.p))
    said = conclusion(jb.analyze(data, "x", "y", propensity="p", **options))
    assert said.startswith("This estimate cannot be trusted: 'p' is not the chance of x = 1")
    assert f"mean is {data.p.mean():.3g} and the share treated {data.x.mean():.3g}" in said


@pytest.mark.parametrize("seed", range(5))
def test_a_right_column_passes(seed):
    assert "Warning" not in " ".join(jb.fit(rare(seed=seed), "x", "y", propensity="p").notes)
