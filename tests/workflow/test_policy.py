"""`analyze(policy=...)`."""

import numpy as np
import pandas as pd
import pytest

import jaxbounds as jb
from tests.rules import STRATA

CELLS = pd.DataFrame(
    [
        (w, ["no", "yes"][x], y, STRATA[w, x, y], ["yes", None, "no"][w], w + 0.5 * y)
        for w, x, y in np.ndindex(STRATA.shape)
    ],
    columns=["w", "x", "y", "n", "advice", "survey"],
)


def analysed(frame=CELLS, **options):
    options = {"adjust": "w", "weights": "n", "policy": "advice"} | options
    return jb.analyze(frame, "x", "y", 0.01, **options)


def gain(report, assumption="information"):
    rows = report.to_dict()["rows"]
    return next(r for r in rows if (r["query"], r["assumption"]) == ("policy_gain", assumption))


def effect(report):
    return report.to_dict()["groups"][0]["effects"][0]


@pytest.mark.slow
def test_a_rule_leads_the_report(tmp_path):
    report = analysed()
    row = gain(report)
    assert [row["lower"], row["upper"]] == pytest.approx([0.104070, 0.210020], abs=1e-6)
    assert row["ci_lower"] < row["lower"] and row["sharp"]
    assert effect(report)["switched"] == pytest.approx((599 + 200) / 2000)
    assert 0.05 < effect(report)["breakdown"]["information"] < 0.2
    assert "would change x for 40% of people" in str(report)
    assert "dropped" not in str(report)
    report.plot().figure.savefig(tmp_path / "rule.png")


@pytest.mark.slow
def test_models_take_the_rule_as_a_covariate():
    report = analysed(model="linear", confidence="none")
    assert report.to_dict()["adjust"] == ["w", "advice"]
    assert [gain(report)["lower"], gain(report)["upper"]] == pytest.approx([0.104, 0.21], abs=0.01)


@pytest.mark.slow
def test_survey_weights_and_clusters_serve_a_rule():
    people = CELLS.loc[CELLS.index.repeat(CELLS.n)].assign(survey=lambda f: f.survey + 1)
    people["school"] = np.arange(len(people)) % 50
    report = analysed(
        people, weights=None, model="strata", survey_weights="survey", cluster="school"
    )
    weighted = STRATA * (1 + CELLS.survey.to_numpy().reshape(STRATA.shape))
    wanted = jb.adjusted_bounds(weighted, 0.01, jb.PolicyGain([[0, 1], [0, 0], [1, 0]]))
    row = gain(report)
    assert row["lower"] == pytest.approx(float(wanted.lower), abs=1e-6)
    assert row["lower"] - 0.05 < row["ci_lower"] < row["lower"]


@pytest.mark.slow
def test_assigning_a_level_that_is_almost_never_taken_is_warned_of():
    rare = CELLS.assign(n=np.where((CELLS.w == 0) & (CELLS.x == "yes"), 2, CELLS.n))
    assert "the rule assigns 38% of people a level that under 2%" in " ".join(
        analysed(rare).to_dict()["notes"]
    )


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (CELLS, {"adjust": ()}, "varies within the stratum of everybody"),
        (CELLS.assign(advice=CELLS.x), {}, "varies within the stratum w=0"),
        (CELLS.assign(advice="maybe"), {}, "'maybe' is not a level of 'x'"),
        (CELLS, {"policy": None, "queries": "policy_gain"}, "needs a --policy"),
        (CELLS, {"instrument": "survey"}, "cannot serve --policy"),
    ],
)
def test_a_bad_rule_is_refused(frame, options, message):
    with pytest.raises(ValueError, match=message):
        analysed(frame, **options)
