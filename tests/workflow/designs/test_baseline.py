"""Before and after."""

import numpy as np
import pytest
import statsmodels.formula.api as smf

import jaxbounds as jb
from tests import designed
from tests.reports import conclusion, row


def states(strength=0):
    return designed.before_and_after(np.random.default_rng(0), strength)


def test_it_is_the_difference_in_differences():
    frame = states()
    report = jb.analyze(frame, "x", "y", 0.01, baseline="before")
    regression = smf.ols("I(y - before) ~ x", frame).fit(cov_type="HC0")
    found = report.to_dict()
    assert found["baseline"] == "before" and found["groups"][0]["effects"][0]["query"] == "att"
    assert row(report, "att", "none")["observed"] == pytest.approx(regression.params["x"])
    fitted = jb.fit(frame, "x", "y", baseline="before").estimate(0.0)
    assert [fitted.ci_lower, fitted.ci_upper] == pytest.approx(regression.conf_int().loc["x"])
    assert "With parallel trends, the ATT is" in str(report)
    assert "unless a hidden trend shares" in conclusion(report)


def test_a_fit_leads_with_the_att():
    fitted = jb.fit(states(), "x", "y", baseline="before")
    assert fitted.estimate(0.05).lower == fitted.estimate(0.05, jb.ATT()).lower
    assert fitted.estimate(0.05).lower != fitted.estimate(0.05, jb.ATE()).lower


def test_the_range_is_the_outcomes_and_not_the_changes():
    fitted = jb.fit(states(), "x", "y", baseline="before", outcome_range=(-20, 30))
    assert fitted.values[[0, -1]].tolist() == [-50, 50]
    frame = states()
    frame.loc[0, "before"] = 31
    with pytest.raises(ValueError, match="'before' has the value 31, outside"):
        jb.fit(frame, "x", "y", baseline="before", outcome_range=(-20, 30))


def test_a_blank_or_stray_baseline_is_named():
    frame = states()
    frame.loc[:4, "before"] = np.nan
    frame.loc[5:9, "before"] = -999
    notes = " ".join(jb.fit(frame, "x", "y", baseline="before").notes)
    assert "(5 in 'before')" in notes and "--missing -999" in notes


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"baseline": "word"}, "'high' in column 'word' is not a number"),
        ({"baseline": "y"}, "only one part"),
        ({"baseline": "same"}, "'y - same' is 0 for everybody"),
        ({"queries": "risk_ratio"}, "cannot serve --query risk_ratio"),
        ({"event": 1}, "cannot serve --event"),
        ({"cut": {"y": 0}}, "cannot serve --cut y"),
        ({"policy": "word"}, "cannot serve --policy"),
    ],
)
def test_what_it_cannot_serve_is_named(options, cause):
    frame = states().assign(word="high", same=lambda own: own.y)
    with pytest.raises(ValueError, match=cause):
        jb.analyze(frame, "x", "y", **{"baseline": "before"} | options)
