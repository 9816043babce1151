"""Each design with the other options, and its coverage."""

import io
import json
import pickle

import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression, Ridge

import jaxbounds as jb
from jaxbounds.cli import main
from tests import designed

DESIGNS = "within 300 groups of 5", "before and after", "attrition", "compliers"
OPTIONS = {
    "subgroups": {"by": "half", "repeats": 2},
    "a survey": {"survey_weights": "weight", "cluster": "site", "benchmark": "w"},
    "gamma": {"gamma": 1.2},
    "own models": {"model": (LogisticRegression(), Ridge()), "survey_weights": "weight"},
}
pytestmark = pytest.mark.slow


def study(design):
    draw, _, options = designed.STUDIES[design]
    frame = draw(np.random.default_rng(0), 0)
    place = frame.index
    frame = frame.assign(half=place // 10 % 2, site=place // 20, weight=1.0 + place % 3)
    budget = "leak" if "instrument" in options else "theta"
    return frame, {"adjust": "w", "model": "linear", budget: 0.002} | options


def holds_the_effect(report):
    found = json.loads(report.to_json())
    lead = found["groups"][0]["effects"][0]["query"]
    rows = [r for r in found["rows"] if (r["query"], r["assumption"]) == (lead, "information")]
    return rows and all(r["ci_lower"] < designed.EFFECT < r["ci_upper"] for r in rows)


@pytest.mark.parametrize("more", OPTIONS)
@pytest.mark.parametrize("design", DESIGNS)
def test_a_design_takes_the_other_options(design, more):
    frame, options = study(design)
    report = pickle.loads(pickle.dumps(jb.analyze(frame, "x", "y", **options | OPTIONS[more])))
    assert holds_the_effect(report)
    assert not any(note.startswith("Warning") for note in report.notes)
    assert "nan" not in report.with_details().to_markdown()
    report.plot().savefig(io.BytesIO())


def test_an_instrument_may_act_within_groups_on_a_change(tmp_path, capsys):
    frame, _ = study("compliers")
    frame["before"] = 5 * np.sin(frame.site) + frame.w
    frame["y"] += frame.before + np.cos(frame.site)
    frame.to_csv(tmp_path / "study.csv")
    flags = "--treatment x --outcome y --instrument v --within site --baseline before --adjust w"
    assert main(["analyze", str(tmp_path / "study.csv"), *flags.split(), "--format", "json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert (found["within"], found["baseline"], found["outcome"]) == (
        "site",
        "before",
        "y - before",
    )
    assert found["rows"][0]["observed"] == pytest.approx(designed.EFFECT, abs=0.35)


@pytest.mark.parametrize("design", DESIGNS)
def test_the_true_budget_holds_the_effect_that_no_budget_misses(design):
    found = designed.coverage_of(design, 0.5, 20)
    assert found.at_budget >= 0.85 and found.at_zero <= 0.5
