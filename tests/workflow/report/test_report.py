import dataclasses
import json

import numpy as np
import pandas as pd
import pytest

import jaxbounds as jb
from jaxbounds.workflow.findings import Setup
from jaxbounds.workflow.sources.table import TableMethod
from tests.cases import COUNTS, SHARED, bits, information, needs_shared
from tests.oracles import Counterfactuals
from tests.reports import analyze, conclusion, frame, people, row


@pytest.mark.newest
def test_reference_values_in_float64_whatever_the_setting(x32):
    report = analyze(queries=["risk_ratio"], confidence="none")
    ate, arm = (
        row(report, "ate", "information"),
        row(report, "probability", "entropy", x="yes", y="dead"),
    )
    assert [ate["lower"], ate["upper"], ate["observed"]] == pytest.approx(
        [0.013142, 0.617155, 0.382154], abs=1e-6
    )
    assert [arm["lower"], arm["upper"]] == pytest.approx(
        [0.627651746074, 0.648659350838], abs=1e-12
    )
    assert row(report, "risk_ratio", "none")["observed"] == pytest.approx(255 / 401 / (152 / 599))
    assert report.to_dict()["groups"][0]["breakdown"]["information"] == pytest.approx(
        0.106053, abs=1e-6
    )
    assert len(report.to_frame()) == 18 and jb.bounds(COUNTS, 0.1).lower.dtype == "float32"


def test_the_json_keys():
    found = json.loads(analyze().to_json())
    of_setup = {f.name for f in dataclasses.fields(Setup)} - {"further", "wording"}
    of_setup |= {"outcome_r2", "gamma"}
    assert set(found) == of_setup | {"rows", "groups", "notes"}
    assert set(found["groups"][0]["breakdown"]) == {"information", "entropy"}
    curves = {f"{a}_{side}" for a in ("information", "entropy") for side in ("lower", "upper")}
    assert set(found["groups"][0]["curve"]) == {"theta", *curves}


def test_the_prevalence_is_where_the_limits_reach_zero():
    group = analyze().to_dict()["groups"][0]
    theta = bits(np.array([group["prevalence"], 1 - group["prevalence"]]))
    assert theta == pytest.approx(group["breakdown_ci"]["entropy"])
    before, after = jb.confidence_interval(
        COUNTS, [theta, theta + 1e-4], jb.ATE(), kind="exact", assumption="entropy"
    ).lower
    assert before > 0 > after


def test_probabilities_have_no_limits_and_say_why():
    report = analyze(frame(COUNTS / 1000))
    assert row(report, "ate", "entropy")["ci_lower"] is None
    assert "No confidence intervals" in str(report) and ". Ignoring sampling error" in conclusion(
        report
    )


def test_ways_to_give_theta():
    assert analyze(theta=None, prevalence=0.055).to_dict()["theta"] == pytest.approx(0.30726836)
    assert analyze(theta=None, confounder=[2, 1, 1]).to_dict()["theta"] == 1.5
    assert "buys nothing for any query" in " ".join(analyze(theta=1.5).notes)
    assert "ATE's bounds as theta grows" in str(analyze(theta=None))


def test_benchmarks():
    data = pd.concat([frame().assign(z="a"), frame([[10, 5], [40, 45]]).assign(z="b")])
    found = analyze(data, benchmark="z").to_dict()["groups"][0]["benchmarks"]
    by_level = np.array([[599, 15], [401, 85]]) / 1100
    # Predicting each person from the others costs about one parameter's worth of bits.
    assert found[0]["theta"] == pytest.approx(information(by_level) - 1.44 / 1100, abs=5e-4)
    assert 0.005 < found[0]["error"] < 0.015
    assert found[1]["theta"] == pytest.approx(bits(by_level.sum(0)))


@pytest.mark.slow
def test_subgroups_with_covariates(monkeypatch):
    monkeypatch.setattr(TableMethod, "resamples", lambda *_: 39)
    tables = np.array([[COUNTS, [[30, 10], [20, 40]]], [[[50, 9], [0, 0]], [[40, 30], [5, 0]]]])
    data = pd.concat([frame(tables[g, w]).assign(g=g, w=w) for g, w in np.ndindex(2, 2)])
    report = analyze(data, by="g", adjust="w", level=0.9)
    for g, table in enumerate(tables):
        found = row(report, "ate", "information", group=f"g={g}")
        truth = Counterfactuals(table, [1, 0]).interval(lambda x, t, c: t - c, 0.1)
        assert [found["lower"], found["upper"]] == pytest.approx(truth, abs=1e-6)
        assert found["ci_lower"] < found["lower"] and found["upper"] < found["ci_upper"]
    assert found["observed"] is None and "melded" in " ".join(report.notes)
    assert "lacks the treated or the control level (1 of 4 strata)" in " ".join(report.notes)


@pytest.mark.slow
def test_numeric_outcomes_and_undefined_queries():
    report = analyze(
        frame([[4, 6], [5, 0]], ys=(10, 30)),
        queries=["mean", "mean_difference", "pn"],
        confidence="none",
    )
    assert row(report, "mean", "none", x="no")["observed"] == pytest.approx(22)
    assert row(report, "mean_difference", "entropy")["lower"] == pytest.approx(
        20 * row(report, "ate", "entropy")["lower"]
    )
    assert row(report, "pn", "information")["status"] == "undefined" and "undefined" in str(report)


@pytest.mark.parametrize(
    ("xs", "treated", "control"),
    [
        (("placebo", "drug"), "drug", "placebo"),
        (("10", "9"), "10", "9"),
        (("None", "Aspirin"), "Aspirin", "None"),
    ],
)
def test_default_levels(xs, treated, control):
    found = analyze(frame(xs=xs)).to_dict()
    assert (found["treated"], found["control"]) == (treated, control)


def test_a_stray_word_is_not_the_default_event():
    report = analyze(frame([[4, 6, 1], [5, 5, 0]], ys=(0, 1, "#DIV/0!")), confidence="none")
    assert report.to_dict()["event"] == ["1"] and "'#DIV/0!' is kept" in report.notes[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"treated": "maybe"}, "not a level of 'x', which has 'no', 'yes'"),
        ({"treated": "yes", "control": "YES"}, "both 'yes'"),
        ({"event": ["alive", "dead"]}, "every level"),
        ({"theta": -1}, "--theta"),
        ({"prevalence": 0.1}, "only one of"),
        ({"theta": None, "prevalence": 5}, "5% is 0.05"),
        ({"theta": None, "confounder": [0.1, 0.2]}, "list every state"),
        ({"queries": ["mean"]}, "numeric outcome"),
        ({"by": "x"}, "only one part"),
        ({"cut": {"z": [1]}}, "does not use"),
        ({"data": frame().head(2)}, "single level"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        analyze(**options)


@needs_shared
def test_the_example_has_the_adult_counts():
    example = pd.read_csv(jb.example())
    assert example["count"].sum() == 32_561
    for case in json.loads((SHARED / "published_tables.json").read_text())[1:4]:
        part = example[example.education + ", " + example.hours == case["subgroup"]]
        np.testing.assert_array_equal(
            part["count"].to_numpy().reshape(2, 2, 2)[:, ::-1], case["counts_zxy"]
        )


@pytest.mark.slow
def test_a_count_leads_with_its_mean():
    data = frame([[600, 399, 1], [100, 900, 0]], ys=(0, 1, 7))
    report = analyze(data, confidence="none", null=0.1)
    lead, ate = report.to_dict()["groups"][0]["effects"]
    assert (lead["query"], lead["null"], ate["null"]) == ("mean_difference", 0.1, 0.1)
    assert row(report, "mean_difference", "none")["observed"] == pytest.approx(0.9 - 0.406)
    assert row(report, "ate", "none")["y"] == "7"
    assert str(report).splitlines()[2].startswith("With no hidden confounding, the mean difference")
    assert "mean difference" not in str(analyze(data, confidence="none", event=1))


@pytest.mark.slow
def test_a_widened_float32_range_keeps_its_digits():
    data = people().assign(y=lambda f: np.r_[float(np.float32(-502.302)), f.y[1:]])
    assert "between -502.302 and" in " ".join(jb.analyze(data, "x", "y").notes)


@pytest.mark.slow
def test_a_rating_in_many_strata_leads_with_its_arms_subtracted():
    table = np.random.default_rng(0).integers(20, 90, (5, 2, 5))
    data = pd.concat(frame(part, ys=range(5)).assign(w=w) for w, part in enumerate(table))
    report = analyze(data, adjust="w", confidence="none")
    found, arms = (
        row(report, "mean_difference", "information"),
        [Counterfactuals(table, [x]).interval(lambda x, y: y, 0.1) for x in (1, 0)],
    )
    assert [found["lower"], found["upper"]] == pytest.approx(
        np.subtract(arms[0], arms[1][::-1]), abs=1e-6
    )
    assert "each arm the whole budget" in " ".join(report.notes)
