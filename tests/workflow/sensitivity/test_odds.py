"""What a report says on the scale of odds."""

import json
from unittest import mock

import numpy as np
import pandas as pd
import pytest

import jaxbounds as jb
from jaxbounds.cli import main
from jaxbounds.host import programs
from jaxbounds.workflow.sensitivity import odds
from tests import populations
from tests.cases import COUNTS, slow
from tests.reports import analyze, conclusion, frame, people, row


def effect(report):
    return report.to_dict()["groups"][0]["effects"][0]


def ends(report, assumption, query="ate", **labels):
    found = row(report, query, assumption, **labels)
    return np.array([found[end] for end in ("lower", "upper", "ci_lower", "ci_upper")])


def test_every_report_says_how_far_the_odds_must_move():
    report = analyze()
    found, ratio = effect(report), (255 / 401) / (152 / 599)
    assert found["breakdown_gamma"] == pytest.approx(ratio, rel=2e-4)
    assert found["e_value"] == pytest.approx(ratio + np.sqrt(ratio * (ratio - 1)))
    limits = jb.confidence_interval(
        COUNTS, np.inf, jb.ATE(), kind="exact", gamma=found["breakdown_gamma_ci"]
    )
    assert 0 < limits.lower < 1e-4 and 1 < found["e_value_ci"] < found["e_value"]
    assert "must also change the odds of x at least 1.8" in conclusion(report)
    assert "(E-value 4.44, and 3." in conclusion(report)


@pytest.mark.parametrize(
    ("interval", "truth"), [((3.9, 5), 7.26), ((0.2, 0.8), 1.81), ((0.9, 1.1), 1), ((0, 0), np.inf)]
)
def test_e_values(interval, truth):
    assert odds.e_value(*interval) == pytest.approx(truth, abs=0.005)


@pytest.mark.slow
def test_smoking_does_not_look_frail():
    report = analyze(frame([[99_950, 50], [99_465, 535]]), None, queries="risk_ratio")
    first, second = report.to_dict()["groups"][0]["effects"][0]["conclusion"].split(". ")[1:3]
    assert "stays above 1 unless a confounder changes the odds of x at least 6." in first
    assert "E-value 20.8" in first and "a rare confounder has few bits" in second


@pytest.mark.parametrize("data", ["counts", slow("rows")])
def test_that_compiles_nothing(data):
    def programs_used():
        with mock.patch.object(programs, "call", wraps=programs.call) as call:
            if data == "counts":
                analyze()
            else:
                jb.analyze(people().eval("y = y > 1"), "x", "y", 0.1, adjust="a,b", model="linear")
        return call.call_count

    with (
        mock.patch.object(odds, "breakdown_gamma", lambda _: odds.UNKNOWN),
        mock.patch.object(odds, "e_values", lambda _: odds.UNKNOWN),
    ):
        without = programs_used()
    assert programs_used() == without


def test_gamma_with_no_theta(tmp_path, capsys):
    frame().to_csv(path := tmp_path / "a.csv", index=False)
    command = ["analyze", str(path), "--treatment=x", "--outcome=y", "--weights=n", "--gamma=1.5"]
    assert main([*command, "--format=json"]) == 0
    found = json.loads(capsys.readouterr().out)
    curve = found["groups"][0]["effects"][0]["gamma_curve"]
    assert found["gamma"] == 1.5 and curve["odds_lower"][curve["gamma"].index(3)] == pytest.approx(
        -0.071282, abs=1e-6
    )
    report = analyze(theta=None, gamma=1.5)
    assert ends(report, "odds")[:2] == pytest.approx([0.222231, 0.488769], abs=1e-6)
    assert ends(report, "odds", "probability", x="yes", y="dead")[:2] == pytest.approx(
        [0.526865, 0.708607], abs=1e-6
    )
    assert "At gamma = 1.5, it is from 0.222 to 0.489" in conclusion(report)
    assert "as gamma grows" in str(report) and "gamma" in report.plot().axes[0].get_xlabel()
    assert analyze(gamma=np.inf).to_json() == analyze().to_json()


@pytest.mark.slow
@pytest.mark.parametrize("confidence", ["exact", "melded"])
def test_gamma_narrows_the_other_rows(confidence):
    both, alone = (analyze(theta=0.01, gamma=gamma, confidence=confidence) for gamma in (1.5, None))
    assert ends(both, "information")[:2] == pytest.approx([0.280084, 0.470994], abs=1e-6)
    arm = ends(both, "information", "probability", x="yes", y="dead")
    assert arm[:2] == pytest.approx([0.564817, 0.702042], abs=1e-6)
    assert ends(both, "information")[2] >= ends(alone, "information")[2]
    assert effect(both)["breakdown_gamma"] == effect(alone)["breakdown_gamma"]


@pytest.mark.slow
def test_on_rows_with_weights_clusters_repeats_and_subgroups():
    rng = np.random.default_rng(0)
    data = people(1200).assign(
        w=rng.uniform(1, 3, 1200), c=rng.integers(0, 200, 1200), g=[0, 1] * 600
    )
    roles = {"adjust": "a,b", "model": "linear", "survey_weights": "w", "cluster": "c"}
    report = jb.analyze(data, "x", "y", 0.01, gamma=1.5, **roles)
    fitted = jb.fit(data, "x", "y", **roles)
    for name, theta in (("odds", np.inf), ("information", 0.01)):
        truth = fitted.estimate(theta, gamma=1.5)
        assert ends(report, name)[:2] == pytest.approx(
            np.array([truth.lower, truth.upper]), abs=2e-3
        )
    point = fitted.estimate(np.inf, gamma=effect(report)["breakdown_gamma_ci"])
    assert point.ci_lower == pytest.approx(0, abs=2e-3) and effect(report)["e_value"] is None
    # Neither rests on the outcome's range, as theta alone does.
    wide = jb.analyze(data, "x", "y", 0.01, gamma=1.5, outcome_range=(-1000, 1000), **roles)
    assert ends(wide, "information") == pytest.approx(ends(report, "information"), abs=0.05)
    grouped = jb.analyze(data, "x", "y", gamma=1.5, by="g", repeats=2, **roles)
    assert "2 of 2 subgroups, at gamma = 1.5" in " ".join(str(grouped).split())
    assert grouped.plot().axes


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"gamma": 0.5}, "--gamma must be an odds ratio of 1 or more"),
        ({"gamma": 2, "queries": "pn"}, "--gamma serves .* but not --query pn"),
        ({"gamma": 2, "instrument": "v", "queries": "ate"}, "cannot serve --gamma"),
    ],
)
def test_refusals(options, cause):
    with pytest.raises(ValueError, match=cause):
        analyze(pd.concat([frame().assign(v=v) for v in (0, 1)]), **options)


@pytest.mark.slow
def test_coverage_with_a_wrong_outcome_model():
    assert (populations.odds_coverage("wrong outcome model", False, 1000, 100) >= 0.9).all()
