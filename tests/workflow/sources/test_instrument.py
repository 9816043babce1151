"""`analyze` with an instrument."""

import io
import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import jaxbounds as jb
from jaxbounds.workflow.sources.first_stage import first_stage
from tests.cases import LIPID, VITAMIN_A
from tests.oracles import Instrumented
from tests.reports import analyze, conclusion, row

BROKEN = np.array([[[80, 5], [10, 5]], [[5, 80], [10, 5]]])


def counted(table, names="vxy"):
    return pd.DataFrame([(*at, n) for at, n in np.ndenumerate(table)], columns=[*names, "n"])


def trial(table, theta=None, names="vxy", **options):
    return analyze(counted(table, names), theta, instrument="v", **options)


def ends(report, assumption, query="ate", **labels):
    found = row(report, query, assumption, **labels)
    return [found["lower"], found["upper"]]


def facts(report, group=0):
    return json.loads(report.to_json())["groups"][group]["instrument"]


def test_vitamin_a():
    report = trial(VITAMIN_A, 0.01, confidence="none")
    assert np.diff(ends(report, "none")) == pytest.approx(1)
    assert ends(report, "instrument") == pytest.approx([-0.194623, 0.005394], abs=1e-6)
    assert ends(report, "information") == pytest.approx([-0.004861, 0.005394], abs=1e-6)
    found, group = facts(report), report.to_dict()["groups"][0]
    assert found["wald"] == pytest.approx((74 / 11588 - 46 / 12094) / (9675 / 12094))
    assert found["least_confounding"] == pytest.approx(Instrumented(VITAMIN_A, 0).least(), abs=1e-7)
    assert group["curve"]["theta"][0] == pytest.approx(found["least_confounding"], rel=2e-3)
    assert group["prevalence"] is None
    at = trial(VITAMIN_A, group["breakdown"]["information"], confidence="none")
    assert ends(at, "information")[0] == pytest.approx(0, abs=1e-7)
    assert "compliers' ATE" in str(report) and "least theta" in report.to_latex()
    report.plot().savefig(io.BytesIO())


def test_a_broken_inequality_is_said_with_the_leak_that_mends_it():
    report = trial(BROKEN, 0.1, confidence="none")
    leak = facts(report)["least_leak"]
    assert "instrument inequality fails" in conclusion(report) and "refuted" in str(report)
    statuses = [
        row(trial(BROKEN, leak=s * leak, confidence="none"), "ate", "instrument")["status"]
        for s in (0.99, 1.01)
    ]
    assert statuses == ["refuted", "converged"]
    with pytest.raises(ValueError, match="no theta fits"):
        report.plot()


@pytest.mark.parametrize(
    "option",
    [
        {"cluster": "c"},
        {"survey_weights": "c"},
        {"benchmark": "c"},
        {"model": "linear"},
        {"outcome_r2": 0},
        {"continuous": True},
    ],
)
def test_what_it_cannot_serve_is_named(option):
    people = pd.DataFrame(np.eye(4), columns=[*"vxyc"])
    with pytest.raises(ValueError, match="cannot serve --" + min(option).replace("_", "-")):
        jb.analyze(people, "x", "y", instrument="v", queries="ate", **option)


def test_other_refusals():
    for call, message in (
        (lambda: analyze(leak=0.1), "needs an --instrument"),
        (lambda: trial(LIPID[1:]), "'v' has only one level"),
        (lambda: trial(np.ones((3, 2, 60))), "table of categories.*--cut"),
        (lambda: trial(np.ones((3, 2, 30))), "over the limit"),
    ):
        with pytest.raises(ValueError, match=message):
            call()


@pytest.mark.slow
def test_a_refuted_theta_still_has_limits():
    report = trial(LIPID, 0.03)
    found = row(report, "ate", "information")
    assert found["status"] == "refuted"
    assert 0.3 < found["ci_lower"] < 0.5 < 0.779 < found["ci_upper"] < 0.95
    assert "This sample refutes theta = 0.03" in conclusion(report)


@pytest.mark.slow
def test_strata_share_the_budgets_and_subgroups_do_not():
    table, options = (
        np.array([LIPID, LIPID[::-1] + 20]),
        {"names": "wvxy", "leak": 0.01, "confidence": "none"},
    )
    truth = Instrumented(table, 0.01).interval(lambda x, a, b: b - a, 0.1)
    assert ends(trial(table, 0.1, adjust="w", **options), "information") == pytest.approx(
        truth, abs=1e-6
    )
    report = trial(table, 0.03, by="w", **options)
    assert ends(report, "information", group="w=0") == pytest.approx([0.525772, 0.778805], abs=1e-6)
    assert [facts(report, g)["levels"] for g in (0, 1)] == [["0", "1"], ["1", "0"]]
    report.plot().savefig(io.BytesIO())


@pytest.mark.slow
def test_a_refutation_beyond_chance_has_no_limits():
    gross = trial(10 * BROKEN, 0.05)
    assert "Chance is ruled out" in conclusion(gross)
    assert {row(gross, "ate", a)["ci_lower"] for a in ("instrument", "information")} == {None}
    slight = trial(np.array([[[62, 0], [19, 19]], [[20, 41], [20, 19]]]))
    assert "or the failure is chance" in conclusion(slight)
    assert row(slight, "ate", "instrument")["ci_lower"] is not None
    small_theta = trial(100 * LIPID, 0.01)
    assert "Chance is ruled out" in conclusion(small_theta)
    assert row(small_theta, "ate", "information")["ci_lower"] is None


def test_f_is_the_joint_test_within_strata():
    rng = np.random.default_rng(0)
    w, v = rng.integers(0, [[3], [20]], (2, 600))
    people = pd.DataFrame({"w": w, "v": v, "x": 1 * (rng.random(600) < 0.2 + 0.3 * w)})
    table = np.zeros((3, 20, 2, 2))
    np.add.at(table, (w, v, people.x, 0), 1)
    full, null = (smf.ols(formula, people).fit() for formula in ("x ~ C(w) + C(v)", "x ~ C(w)"))
    found = first_stage(table, 1, np.arange(2)).f_statistic
    assert found == pytest.approx(full.compare_f_test(null)[0]) and found < 2


@pytest.mark.slow
def test_notes_name_the_weak_subgroup_and_the_column_that_fixes_the_instrument():
    weak = np.array([[[30, 20], [20, 30]], [[29, 19], [21, 31]]])
    report = trial(np.array([LIPID, weak]), names="wvxy", by="w", confidence="none")
    assert [note[:29] for note in report.notes if "weak" in note] == [
        "The instrument is weak in w=1"
    ]
    data = counted(LIPID + 9).assign(site=lambda f: f.v + 7)
    report = analyze(data, instrument="v", adjust="site", confidence="none")
    assert facts(report)["strength"] is None and "fixed by 'site'" in " ".join(report.notes)


@pytest.mark.slow
def test_two_instruments_serve_as_one():
    table = np.array([LIPID + 20, LIPID + 30])
    report = analyze(counted(table, "uvxy"), instrument=["u", "v"], confidence="none")
    truth = Instrumented(table.reshape(4, 2, 2), 0).interval(lambda x, a, b: b - a, 2)
    assert ends(report, "instrument") == pytest.approx(truth, abs=1e-6)
    assert report.to_dict()["instrument"] == "u & v" and facts(report)["levels"][1] == "0 & 1"


@pytest.mark.slow
def test_a_tiny_stratum_that_breaks_the_inequality_is_a_refutation():
    tiny = [[[1, 1], [0, 0]], [[0, 3], [0, 0]]]
    report = trial(np.array([10 * LIPID, tiny]), 0.1, "wvxy", adjust="w")
    assert row(report, "ate", "instrument")["status"] == "refuted"
    assert "or the failure is chance" in conclusion(report)


@pytest.mark.slow
def test_limits_hold_their_bounds_and_lie_within_those_under_no_assumption():
    useless = np.array([[[6, 4], [4, 6]], [[6, 4], [4, 6]]])
    rows = trial(useless, 0.5).to_frame()
    for _, of_query in rows.groupby(["query", "x", "y"]):
        widest = of_query.query("assumption == 'none'").iloc[0]
        assert (widest.ci_lower <= of_query.ci_lower).all()
        assert (of_query.ci_upper <= widest.ci_upper).all()
    assert (rows.ci_lower <= rows.lower).all() and (rows.upper <= rows.ci_upper).all()
