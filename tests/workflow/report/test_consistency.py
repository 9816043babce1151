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
