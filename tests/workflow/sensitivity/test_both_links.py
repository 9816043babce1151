"""`outcome_r2`, the robustness value and the benchmarks in a report."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import jaxbounds as jb
from tests.cases import COUNTS, SHARED, needs_shared
from tests.reports import analyze, conclusion, frame, people, row


def effect(report):
    return report.to_dict()["groups"][0]["effects"][0]


def test_the_robustness_value_is_where_the_interval_and_the_limits_reach_zero():
    found = effect(analyze())
    for key, end in (("robustness_value", "lower"), ("robustness_value_ci", "ci_lower")):
        ends = [
            row(analyze(theta=-np.log2(1 - s) / 2, outcome_r2=s), "ate", "information")[end]
            for s in (found[key], 1.001 * found[key])
        ]
        assert ends[0] > 0 > ends[1]
    limited = analyze(outcome_r2=0.05)
    truth = float(jb.bounds(COUNTS, 0.1, jb.ATE(), outcome_r2=0.05).lower)
    assert row(limited, "ate", "information")["lower"] == pytest.approx(truth)
    assert row(limited, "ate", "none") == row(analyze(), "ate", "none")
    assert (
        "robustness value" in limited.to_latex() and "outcome\\_r2 = 0.05" in limited.to_markdown()
    )


def test_a_benchmark_scores_both_links():
    parts = [[[400, 60], [60, 40]], [[47, 92], [86, 215]]]
    assert (np.sum(parts, 0) == COUNTS).all()
    data = pd.concat(frame(part).assign(z=z) for z, part in enumerate(parts))
    mark = effect(analyze(data, benchmark="z"))["benchmarks"][0]
    theta, r2 = (mark["times"] * mark[key] for key in ("theta", "outcome_r2"))
    assert row(analyze(data, theta, outcome_r2=r2), "ate", "information")["lower"] == pytest.approx(
        0, abs=1e-3
    )


def test_the_contour_plot_has_the_null_and_the_marks():
    axes = analyze(outcome_r2=0.05).contour().axes[0]
    labels = axes.get_legend_handles_labels()[1]
    assert "the bound reaches 0" in labels and "your assumption" in [
        t.get_text() for t in axes.texts
    ]


def test_a_far_benchmark_is_named_on_the_edge_of_the_contour_plot():
    parts = [[[950, 9], [440, 60]], [[60, 440], [9, 950]]]
    data = pd.concat(frame(part).assign(z=z) for z, part in enumerate(parts))
    axes = analyze(data, benchmark="z").contour().axes[0]
    (label,) = [text for text in axes.texts if text.get_text() == "z (beyond this edge)"]
    assert label.xy[1] == axes.get_ylim()[1] and "square-root" in axes.get_ylabel()


def test_what_outcome_r2_cannot_serve_is_named():
    for options, message in (
        ({"outcome_r2": 5}, "share from 0 to 1"),
        ({"outcome_r2": 0.1, "queries": "pn"}, "not --query pn"),
    ):
        with pytest.raises(ValueError, match=message):
            analyze(**options)


@pytest.mark.slow
def test_a_score_that_is_noise_gives_way_to_its_upper_limit():
    data = people().assign(c=np.random.default_rng(1).normal(size=500))
    report = jb.analyze(data, "x", "y", adjust="a,b,c", benchmark="c")
    mark = effect(report)["benchmarks"][0]
    assert mark["theta"] < 1.645 * mark["error"]
    assert "the most that the strength of c could be" in conclusion(report)


@pytest.mark.slow
def test_many_small_sites_are_noted_and_come_near_fixed_effects():
    rng = np.random.default_rng(0)
    site, level = np.arange(1250) % 500, rng.normal(size=500)
    x = rng.binomial(1, expit(-0.8 * level[site]))
    data = pd.DataFrame({"site": [f"s{s}" for s in site], "x": x, "age": rng.normal(size=1250)})
    data["y"] = 2 * x + 2 * level[site] + data.age + 0.5 * rng.normal(size=1250)
    within = data[["x", "age", "y"]] - data.groupby("site").transform("mean")
    fixed = np.linalg.lstsq(within[["x", "age"]], within.y)[0][0]
    report = jb.analyze(data, "x", "y", adjust="site,age")
    naive = data.y[x == 1].mean() - data.y[x == 0].mean()
    assert abs(row(report, "ate", "none")["observed"] - fixed) < 0.3 * abs(naive - fixed)
    assert any("'site'" in note and "counts against theta" in note for note in report.notes)


@pytest.mark.slow
@needs_shared
def test_nhefs():
    covariates = "sex,race,age,education,smokeintensity,smokeyrs,exercise,active,wt71"
    report = jb.analyze(SHARED / "nhefs.csv", "qsmk", "wt82_71", adjust=covariates, benchmark="age")
    found = effect(report)
    assert found["robustness_value"] == pytest.approx(0.13, abs=0.01)
    assert found["benchmarks"][0]["times"] == pytest.approx(8.7, rel=0.2)


def test_a_score_over_one_is_capped_only_after_multiplying():
    parts = [[[950, 9], [440, 60]], [[60, 440], [9, 950]]]
    data = pd.concat(frame(part).assign(z=z) for z, part in enumerate(parts))
    report = analyze(data, benchmark="z")
    found = effect(report)
    mark = found["benchmarks"][0]
    assert mark["outcome_r2"] == 1 < 3 < mark["outcome_score"]
    assert mark["times"] * mark["theta"] == pytest.approx(
        found["breakdown"]["information"], rel=2e-3
    )
    assert "cannot be told from zero" not in " ".join([*report.notes, conclusion(report)])
