"""Every report agrees with itself, with its neighbours in theta, and with itself in other units."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import jaxbounds as jb
from jaxbounds.workflow.sources.table import TableSource
from tests.cases import COUNTS, slow
from tests.reports import analyze, conclusion, frame, people, row

ENDS = ("lower", "upper", "ci_lower", "ci_upper")


def ends(report, assumption="information", query="ate"):
    return np.array([row(report, query, assumption)[end] for end in ENDS], float)


@pytest.mark.parametrize("model", ["linear", slow("boosting")])
def test_the_limits_are_continuous_at_no_budget(model):
    at_zero, just_above = (
        ends(jb.analyze(people(), "x", "y", theta, adjust="a,b", model=model, folds=2))
        for theta in (0, 1e-12)
    )
    assert just_above == pytest.approx(at_zero, abs=1e-4)


@pytest.mark.slow
def test_a_breakdown_point_is_the_same_whatever_theta_is_asked():
    data = people().assign(y=lambda f: f.y - 1.6 * f.x)
    reports = (jb.analyze(data, "x", "y", theta, adjust="a,b") for theta in (None, 1e-9, 0.0017, 5))
    first, *others = (report.to_dict()["groups"][0] for report in reports)
    assert 0 < first["breakdown_ci"]["information"] < 0.01
    for other in others:
        for key in ("breakdown", "breakdown_ci"):
            assert other[key] == pytest.approx(first[key], rel=1e-9)


def test_a_source_at_odds_with_itself_gives_the_wider_numbers(monkeypatch):
    sound = TableSource._limits

    def noisy(self, query, side, scenarios):
        """Too wide under entropy at the very theta that was asked, and at no other."""
        extra = [0.5 * (each.amounts.get("entropy") == 0.07) for each in scenarios]
        return np.subtract(
            sound(self, query, side, scenarios), side.sign * np.array(extra)
        ).tolist()

    assert "so it is positive" in conclusion(analyze(frame(10 * COUNTS), 0.07))
    monkeypatch.setattr(TableSource, "_limits", noisy)
    report = analyze(frame(10 * COUNTS), 0.07)
    assert ends(report)[2] == ends(report, "entropy")[2] < 0
    assert "sign is not settled" in conclusion(report) and "least 0.07 bits" in conclusion(report)


@pytest.mark.parametrize("unit", [1e-13, 1e-4, 1e9])
@pytest.mark.parametrize("model", ["linear", slow("boosting")])
def test_no_estimate_depends_on_the_outcomes_units(model, unit):
    options = {"adjust": "a,b", "model": model, "folds": 2}
    plain, scaled = (
        jb.analyze(people().assign(y=lambda f, k=k: k * f.y), "x", "y", 0.01, **options)
        for k in (1, unit)
    )
    assert ends(scaled) / unit == pytest.approx(ends(plain), rel=1e-5)
    assert row(scaled, "ate", "none")["observed"] / unit == pytest.approx(
        row(plain, "ate", "none")["observed"], rel=1e-5
    )
    assert len(scaled.notes) == len(plain.notes)


@pytest.mark.slow
def test_tiny_units_in_the_text():
    levels = [1e-13, 2e-13, 3e-13, 4e-13]
    data = frame([[60, 30, 8, 2], [10, 25, 35, 30]], ys=levels)
    said = str(analyze(data, 0.03, confidence="none"))
    assert "is 1.33e-13." in said and "9.8e-14 to 1.63e-13" in said and "threshold" not in said


def test_an_end_that_excludes_the_null_is_not_printed_as_the_null():
    point = analyze(confidence="none").to_dict()["groups"][0]["breakdown"]["information"]
    said = conclusion(analyze(theta=point * 0.999, confidence="none"))
    assert "it is from 0.0002 to" in said and "so it is positive" in said


def test_the_att_is_called_unaffected_only_if_it_passes_its_own_check():
    rng = np.random.default_rng(12)
    w = rng.normal(size=4000)
    for is_sound, chance in ((False, expit(9 * w)), (True, expit(9 * w) / 2)):
        data = pd.DataFrame({"w": w, "x": rng.binomial(1, chance), "y": rng.normal(size=4000)})
        notes = " ".join(jb.fit(data, "x", "y", adjust="w", model="splines").notes)
        assert "Poor overlap" in notes and ("ATT is not affected" in notes) == is_sound
