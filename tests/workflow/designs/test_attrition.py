"""Rows with a blank outcome."""

import numpy as np
import pandas as pd
import pytest

import jaxbounds as jb
from tests import designed
from tests.cases import slow
from tests.reports import analyze, conclusion, frame, row, unconfounded

COUNTS = [[40, 30, 30], [20, 60, 10]]  # the last outcome is blank


def trial():
    return frame(COUNTS, ys=("alive", "dead", None))


def dropouts(people=1000):
    return designed.with_dropouts(np.random.default_rng(0), 0, people)


@pytest.mark.slow
def test_a_table_is_bounded_for_everybody():
    report = analyze(trial(), 0.02, attrition=True)
    widest, found = (row(report, "ate", name) for name in ("none", "information"))
    assert widest["lower"] == pytest.approx(60 / 190 - 150 / 190)
    assert widest["upper"] == pytest.approx(170 / 190 - 30 / 190)
    assert found["observed"] == pytest.approx(60 / 80 - 30 / 70)
    # The outcomes of those who were lost change nothing.
    expected = jb.bounds([[40, 30], [20, 60], [15, 25]], 0.02, jb.ATE())
    assert [found["lower"], found["upper"]] == pytest.approx(
        np.array([expected.lower, expected.upper])
    )
    assert report.to_dict()["certified"] and report.to_dict()["groups"][0]["size"] == 190
    assert {each["x"] for each in report.to_dict()["rows"]} == {"no", "yes"}
    assert "bits with x and dropping out" in conclusion(report)
    assert any("30% of 'no', 11.1% of 'yes'" in note for note in report.notes)


def test_the_note_on_dropped_outcomes_names_it():
    assert "--attrition" in analyze(trial()).notes[0]
    assert "--attrition" not in analyze(frame([[1, 2], [3, 4], [5, 6]], ("a", "b", None))).notes[0]


def test_models_reach_those_who_dropped_out():
    people = dropouts(10_000)
    options = {"adjust": "w", "model": "linear"}
    kept = jb.fit(people, "x", "y", attrition=True, **options)
    assert len(kept.x) == 10_000 and kept.treatments == ["0", "1", "(unobserved)"]
    assert kept.estimate(0.0).lower == pytest.approx(designed.EFFECT, abs=0.07)
    assert unconfounded(jb.fit(people, "x", "y", **options)) > designed.EFFECT + 0.15
    with pytest.raises(ValueError, match="cannot serve ATT"):
        kept.estimate(0.0, jb.ATT())


@pytest.mark.parametrize("lost", [0, 1, slow(3)])
@pytest.mark.parametrize("is_event", [False, True])
def test_next_to_nobody_need_drop_out(lost, is_event):
    people = dropouts().dropna().reset_index(drop=True)
    people["y"] = 1.0 * (people.y > 0) if is_event else people.y
    people["half"] = people.index % 2
    people.loc[2 * np.arange(lost), "y"] = np.nan
    options = {"adjust": "w", "model": "linear", "by": "half"}
    kept, dropped = (jb.fit(people, "x", "y", attrition=on, **options) for on in (True, False))
    assert np.isfinite(kept.tables).all()
    assert kept.estimate(0.0).lower == pytest.approx(unconfounded(dropped), abs=0.05)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"queries": "att"}, "cannot serve --query att"),
        ({"queries": "pn"}, "cannot serve --query pn"),
        ({"baseline": "w"}, "cannot serve --baseline"),
        ({"instrument": "w"}, "cannot serve --instrument"),
        ({"propensity": "w"}, "cannot serve --propensity"),
        ({"attrition": "yes"}, "True or False"),
    ],
)
def test_what_it_cannot_serve_is_named(options, cause):
    with pytest.raises(ValueError, match=cause):
        jb.analyze(dropouts(), "x", "y", **{"attrition": True} | options)


def test_somebody_must_have_an_outcome():
    with pytest.raises(ValueError, match="'y' is blank in every row"):
        jb.analyze(pd.DataFrame({"x": [0, 1], "y": np.nan}), "x", "y", attrition=True)
