"""With nothing said, `analyze` reads the data as an analyst would."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxbounds as jb
from tests.reports import people, row, unconfounded

SIZES = {"income": 12, "school": 7, "parity": 3, "male": 2, "white": 2}


def sparse(rows=1400):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({name: rng.integers(size, size=rows) for name, size in SIZES.items()})
    x = rng.random(rows) < 0.15
    return data.assign(x=x, y=rng.random(rows) < 0.06 + 0.1 * x)


def test_strata_of_one_or_two_people_give_way_to_models():
    report = jb.analyze(sparse(), "x", "y", adjust=list(SIZES))
    assert row(report, "ate", "none")["observed"] == pytest.approx(0.1, abs=0.04)
    assert "no one to compare with" in report.notes[0] and not report.to_dict()["certified"]
    fitted = jb.fit(sparse(), "x", "y", adjust=list(SIZES))
    assert unconfounded(fitted) == pytest.approx(row(report, "ate", "none")["observed"])


@pytest.mark.parametrize(
    ("data", "options"),
    [
        (sparse(), {"adjust": list(SIZES), "model": "strata"}),
        (sparse(), {"adjust": "school,parity"}),
        (sparse().assign(x=lambda f: f.x & (f.income > 5)), {"adjust": "income,male"}),
        (sparse().assign(family=[f"f{i // 4}" for i in range(1400)]), {"adjust": "family"}),
    ],
    ids=["asked for", "full", "no overlap", "thin category"],
)
def test_strata_that_stay(data, options):
    assert "observed shares" in " ".join(jb.fit(data, "x", "y", **options).notes)


@pytest.mark.parametrize("rows", [10, 50])
def test_a_measurement_in_few_rows_gets_welchs_interval(rows):
    x = np.arange(rows) % 2
    y = x + 0.5 * np.random.default_rng(0).normal(size=rows)
    report = jb.analyze({"x": x, "y": y}, "x", "y", prevalence=0, queries="att")
    found = row(report, "ate", "information")
    welch = stats.ttest_ind(y[x == 1], y[x == 0], equal_var=False).confidence_interval()
    assert [found["ci_lower"], found["ci_upper"]] == pytest.approx(welch, abs=0.04)
    assert row(report, "att", "none")["observed"] == pytest.approx(np.mean(welch))


def test_levels_that_were_asked_for_or_that_count_people_stay():
    data = pd.DataFrame({"x": np.arange(12) % 2, "y": np.arange(12), "n": 5})
    for options in ({"event": 11}, {"continuous": False}, {"weights": "n"}):
        assert len(jb.fit(data, "x", "y", **options).outcomes) == 12


def test_a_measured_benchmark_in_few_rows():
    data = people(48).assign(y=lambda f: f.y > 1, a=lambda f: f.a + 2 * f.x)
    found = jb.analyze(data, "x", "y", benchmark="a").to_dict()["groups"][0]["benchmarks"][0]
    assert found["theta"] > 0.3


WORDS = ["Poor", "Fair", "Good", "Refused", "Very good", "Excellent"]


def ratings(ordered=True):
    counts = {"Poor": (30, 10), "Good": (50, 40), "Refused": (5, 5), "Excellent": (20, 50)}
    cells = [(x, y, pair[x]) for y, pair in counts.items() for x in (0, 1)]
    data = pd.DataFrame(cells, columns=["x", "y", "n"])
    return data.assign(y=pd.Categorical(data.y, WORDS, ordered=ordered))


@pytest.mark.slow
def test_an_ordered_category_has_a_mean_rank():
    report = jb.analyze(ratings(), "x", "y", weights="n", missing="Refused", confidence="none")
    assert report.to_dict()["groups"][0]["effects"][0]["query"] == "mean_difference"
    # Nobody said "Fair" or "Very good", and they keep their places.
    assert row(report, "mean_difference", "none")["observed"] == pytest.approx(3.8 - 2.8)
    assert "mean rank, from 1 for 'Poor' to 5 for 'Excellent'" in " ".join(report.notes)


def test_words_that_have_no_rank():
    options = {"weights": "n", "queries": "mean_difference"}
    with pytest.raises(ValueError, match="give --missing 'Refused'"):
        jb.analyze(ratings(), "x", "y", **options)
    with pytest.raises(ValueError, match="give the levels numbers"):
        jb.analyze(ratings(ordered=False), "x", "y", missing="Refused", **options)


def no_treated_events():
    rng = np.random.default_rng(14)
    w = rng.normal(size=400)
    x = rng.binomial(1, 0.25, 400)
    design = {"g": np.arange(400) // 10, "s": 1 + np.arange(400) % 2 / 10}
    return pd.DataFrame({"w": w, "x": x, "y": rng.binomial(1, 0.03 * (1 - x)), **design})


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"adjust": "w"}, {"cluster": "g"}, {"survey_weights": "s"}])
def test_an_arm_with_no_events(options):
    data = no_treated_events()
    report = jb.analyze(data, "x", "y", 1e-6, queries="risk_ratio", **options)
    ratio = row(report, "risk_ratio", "information")
    exact = stats.contingency.odds_ratio(pd.crosstab(data.x, data.y)).confidence_interval().high
    assert ratio["observed"] == 0 and exact * 0.9 < ratio["ci_upper"] < exact * 1.4
    risk = row(report, "probability", "information", x="1", y="1")["ci_upper"]
    assert risk == pytest.approx(1 - 0.025 ** (1 / data.x.sum()), rel=0.3)
    assert row(report, "ate", "information")["ci_upper"] > 0 and "trusted" not in str(report)
    turned = jb.analyze(data, "x", "y", 1e-6, queries="risk_ratio", treated=0, **options)
    lower = row(turned, "risk_ratio", "information")["ci_lower"]
    assert lower == pytest.approx(1 / ratio["ci_upper"], rel=0.15)
