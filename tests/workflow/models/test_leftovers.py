"""A covariate that still predicts the treatment is refitted or named, and an idle one is not."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from sklearn.dummy import DummyClassifier, DummyRegressor

import jaxbounds as jb
from tests.cases import SHARED, needs_shared, slow
from tests.reports import conclusion, people, row, unconfounded


def shops(count=60, rows=2400, on_treatment=1, on_outcome=1, effect=0, seed=0):
    """People in shops, two to a town. A shop's own trait moves the treatment and the outcome."""
    rng = np.random.default_rng(seed)
    shop = rng.integers(count, size=rows)
    own, other = rng.normal(size=(2, count))[:, shop]
    x = rng.binomial(1, expit(on_treatment * own))
    y = effect * x + (own if on_outcome else other) + rng.normal(size=rows)
    design = {"town": shop // 2, "visit": rng.integers(40, size=rows), "s": rng.uniform(1, 4, rows)}
    return pd.DataFrame({"shop": shop, "x": x, "y": y, **design})


def warnings_of(data, **options):
    return [note for note in jb.fit(data, "x", "y", **options).notes if "still tells" in note]


@pytest.mark.parametrize("design", [{}, slow({"survey_weights": "s"}), slow({"cluster": "visit"})])
def test_a_category_held_as_numbers(design):
    report = jb.analyze(shops(900, 6000), "x", "y", adjust="shop", model="linear", **design)
    said = conclusion(report)
    assert said.startswith("This estimate cannot be trusted: 'shop' still tells")
    assert "Give --categorical shop" in said
    # The trait tells 0.14 bits, of which groups of about seven show six sevenths.
    assert float(said.split("tells ")[1].split()[0]) == pytest.approx(0.11, abs=0.03)


@pytest.mark.parametrize("cluster", ["town", slow("same")])
def test_units_inside_clusters_and_the_remedy(cluster):
    data = shops().assign(same=lambda f: f.shop)
    said = conclusion(jb.analyze(data, "x", "y", adjust="shop", cluster=cluster))
    assert said.startswith("This estimate cannot be trusted") and "Give --within shop" in said
    mended = row(
        jb.analyze(data, "x", "y", 0, within="shop", cluster=cluster), "ate", "information"
    )
    assert mended["ci_lower"] < 0 < mended["ci_upper"] < 0.5


def test_a_third_arm():
    data = shops(300, 6000).assign(x=lambda f: np.where(f.visit < 10, 2, f.x))
    assert warnings_of(data, adjust="shop", model="linear")


def test_a_model_that_ignores_a_number():
    (note,) = warnings_of(people(2000), adjust="a,b", model=(DummyClassifier(), DummyRegressor()))
    assert note.startswith("Warning: 'a' still tells") and "Omit --model" in note


def test_a_column_of_propensities_that_ignores_a_covariate():
    data = people(2000).assign(p=lambda f: f.x.mean())
    assert "Omit --propensity" in warnings_of(data, adjust="a,b", propensity="p")[0]


def test_the_default_models_are_refitted():
    fitted = jb.fit(shops(8, 3000), "x", "y", adjust="shop,s")
    assert "still tells" not in " ".join(fitted.notes)
    assert unconfounded(fitted) == pytest.approx(0, abs=0.1)


@pytest.mark.slow
def test_what_is_small_beside_the_breakdown_point_is_only_a_warning():
    data = shops(300, 6000, on_treatment=0.4, effect=20)
    report = jb.analyze(data, "x", "y", adjust="shop", model="linear")
    assert "trusted" not in conclusion(report) and "still tells" in " ".join(report.notes)


@pytest.mark.parametrize("design", [{}, {"survey_weights": "s"}, {"cluster": "town"}])
def test_idle_codes(design):
    samples = (shops(on_treatment=0, seed=seed) for seed in range(10))
    options = {"adjust": "shop,visit", "model": "linear", "folds": 2, **design}
    assert not any(warnings_of(data, **options) for data in samples)


@pytest.mark.parametrize("on_treatment", [1, 99], ids=["people", "whole clusters"])
def test_a_measurement_of_each_cluster(on_treatment):
    for seed in range(10):
        data = shops(on_treatment=on_treatment, on_outcome=0, seed=seed)
        data["size"] = np.random.default_rng(99).normal(size=60)[data.shop]
        assert not warnings_of(data, adjust="size,visit", cluster="shop", model="linear")


@needs_shared
@pytest.mark.slow
def test_a_real_study_keeps_its_linear_models():
    path = SHARED / "rhc.csv.gz"
    fitted = jb.fit(
        path, "rhc", "died", adjust=list(pd.read_csv(path).columns.drop(["rhc", "died"]))
    )
    assert unconfounded(fitted) == pytest.approx(0.066, abs=0.001)
    assert "hardly moves" in " ".join(fitted.notes) and "Warning" not in " ".join(fitted.notes)


@pytest.mark.parametrize("on_treatment", [0, 1])
def test_a_thin_category_is_a_warning_if_it_moves_the_treatment(on_treatment):
    options = {"adjust": "shop", "categorical": "shop", "model": "linear", "folds": 2}
    notes = jb.fit(shops(150, 900, on_treatment), "x", "y", **options).notes
    (note,) = [note for note in notes if "only partly adjusted" in note]
    assert note.startswith("Warning") == on_treatment
