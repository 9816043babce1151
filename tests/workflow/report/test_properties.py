"""Over random studies and random pairs of options, each sentence follows from the numbers."""

import itertools
import re

import numpy as np
import pytest

import jaxbounds as jb
from tests import simulation
from tests.cases import slow

NUMBER = r"(-?[\d.]+(?:e-?\d+)?|-?inf)"
SEEDS = [0, *map(slow, range(1, 14))]


def interval(row, kind=""):
    return np.array([row[f"{kind}lower"], row[f"{kind}upper"]], float)


def holds(outer, inner, slack=0):
    return outer[0] <= inner[0] + slack and inner[1] <= outer[1] + slack


def by_query(report):
    """Each query's rows, from the weakest assumption on."""
    groups = itertools.groupby(report["rows"], lambda r: (r["group"], r["query"], r["x"], r["y"]))
    return {key: list(rows) for key, rows in groups}


def assert_numbers_nest(report):
    for rows in by_query(report).values():
        assert all(holds(interval(row, "ci_"), interval(row)) for row in rows)
        for kind, (weaker, stronger) in itertools.product(("", "ci_"), itertools.pairwise(rows)):
            assert holds(interval(weaker, kind), interval(stronger, kind))
    for effect in (effect for group in report["groups"] for effect in group["effects"]):
        curve = effect["curve"]
        for name in ("information", "entropy"):
            assert (np.diff(curve[f"{name}_lower"]) <= 0).all()
            assert (np.diff(curve[f"{name}_upper"]) >= 0).all()
            assert effect["breakdown_ci"][name] <= effect["breakdown"][name]


def assert_sentences_follow(report):
    """From the numbers as they are printed, and not as they are held."""
    for effect in (effect for group in report["groups"] for effect in group["effects"]):
        said = effect["conclusion"]
        at_zero, at_theta = np.array(re.findall(rf"CI {NUMBER} to {NUMBER}\)", said), float)
        assert holds(at_theta, at_zero)
        assert ("so it is positive" in said) == (at_theta[0] > 0)
        assert ("so it is negative" in said) == (at_theta[1] < 0)
        assert ("even with no hidden confounding" in said) == (at_zero[0] <= 0 <= at_zero[1])
        is_settled = not at_theta[0] <= 0 <= at_theta[1]
        assert is_settled == (report["theta"] < effect["breakdown_ci"]["information"])
        if quoted := re.search(rf"shares at least {NUMBER} bits", said):
            assert 0.99 * effect["worst_case"] <= float(quoted[1]) <= effect["worst_case"]


def breakdown_points(report):
    effects = (effect for group in report["groups"] for effect in group["effects"])
    return [
        point for e in effects for key in ("breakdown", "breakdown_ci") for point in e[key].values()
    ]


@pytest.mark.parametrize("seed", SEEDS)
def test_a_report_agrees_with_itself_and_its_neighbours(seed):
    study, _ = simulation.study_of(seed, rows=500)
    data = study.drawn()
    theta = 10 ** study.rng.uniform(-4, -2)

    def report_at(theta, data=data):
        return jb.analyze(data, "x", "y", theta, **study.options).to_dict()

    reports = [report_at(each) for each in (0, 1e-12, theta, 3 * theta)]
    for report in reports:
        assert_numbers_nest(report)
        assert_sentences_follow(report)
        assert breakdown_points(report) == pytest.approx(breakdown_points(reports[0]), rel=0.02)
    for key in by_query(reports[0]):
        limits = [interval(by_query(report)[key][1], "ci_") for report in reports]
        assert limits[1] == pytest.approx(limits[0], abs=1e-4)
        # An arm's own outcome has no curve, so it is tied only to no confounding.
        is_contrast = key[1] in ("ate", "att")
        for before, after in itertools.pairwise(limits):
            assert holds(after, before if is_contrast else limits[0])
    if study.is_event:
        return

    unit = 10.0 ** study.rng.choice([-12, -5, 7])
    scaled = report_at(theta, data.assign(y=unit * data.y))
    assert_sentences_follow(scaled)
    assert breakdown_points(scaled) == pytest.approx(breakdown_points(reports[2]), rel=1e-3)
    for row, plain in zip(scaled["rows"], reports[2]["rows"], strict=True):
        assert interval(row, "ci_") / unit == pytest.approx(interval(plain, "ci_"), abs=1e-4)
