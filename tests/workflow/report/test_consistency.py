"""Every report agrees with itself, with its neighbours in theta, and with itself in other units."""

import numpy as np
import pytest

import jaxbounds as jb
from tests.reports import people, row

ENDS = ("lower", "upper", "ci_lower", "ci_upper")


def ends(report, assumption="information", query="ate"):
    return np.array([row(report, query, assumption)[end] for end in ENDS], float)


@pytest.mark.parametrize("model", ["linear", "boosting"])
def test_the_limits_are_continuous_at_no_budget(model):
    at_zero, just_above = (
        ends(jb.analyze(people(), "x", "y", theta, adjust="a,b", model=model, folds=2))
        for theta in (0, 1e-12)
    )
    assert just_above == pytest.approx(at_zero, abs=1e-4)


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
        extra = [0.5 * (each.assumption == "entropy" and each.theta == 0.07) for each in scenarios]
        return np.subtract(
            sound(self, query, side, scenarios), side.sign * np.array(extra)
        ).tolist()

    assert "so it is positive" in conclusion(analyze(frame(10 * COUNTS), 0.07))
    monkeypatch.setattr(TableSource, "_limits", noisy)
    report = analyze(frame(10 * COUNTS), 0.07)
    assert ends(report)[2] == ends(report, "entropy")[2] < 0
    assert "sign is not settled" in conclusion(report) and "least 0.07 bits" in conclusion(report)
