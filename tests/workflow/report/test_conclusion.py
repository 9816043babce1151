"""Each form of the sentence, on a case where it is true; and the advice in messages."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest

import jaxbounds as jb
from jaxbounds.cli import main
from tests.cases import COUNTS, slow
from tests.reports import analyze, conclusion, frame, row


@pytest.mark.parametrize(
    ("counts", "options", "start", "above"),
    [
        (
            COUNTS,
            {"theta": 0.01},
            "), so it is positive.",
            [True, True],
        ),
        (
            COUNTS,
            {"theta": 0.3},
            "so its sign is not settled. It is positive only under the stronger assumption",
            [False, True],
        ),
        (
            COUNTS,
            {"theta": 0.9},
            "so its sign is not settled. With 95% confidence, it stays positive unless",
            [False, False],
        ),
        (
            [[6, 2], [2, 3]],
            {"theta": 0},
            "its sign is not settled, even with no hidden confounding.",
            [False, False],
        ),
    ],
)
def test_the_verdict_rests_on_the_limits(counts, options, start, above):
    report = analyze(frame(counts), **options)
    assert start in conclusion(report)
    assert [row(report, "ate", a)["ci_lower"] > 0 for a in ("information", "entropy")] == above


def test_the_report_opens_with_its_answer_and_fits_a_screen():
    report = jb.analyze(jb.example(), "married", "income", 0.1, weights="count")
    first, bounds, breakdown, odds, links = conclusion(report).split(". ")
    assert first == "With no hidden confounding, the effect is 0.385 (95% CI 0.370 to 0.400)"
    assert "from 0.093 to 0.599 (95% CI 0.054 to 0.624)" in bounds
    assert "unless a confounder shares at least 0.138 bits with married" in breakdown
    assert "change the odds of married at least 6.11-fold" in odds
    assert "variance left in income if everybody took one arm" in links
    lines = str(report).splitlines()
    assert (
        lines[lines.index("") + 1] == f"{first}."
        and len(lines) < 30
        and "enough" not in str(report)
    )
    details = str(report.with_details())
    assert "trait found in under 17% of people" in details and "P(>50K | do no)" in details
    assert "it stays negative unless" in conclusion(analyze(theta=None, treated="no"))
    rare = analyze(frame([[963, 200], [312, 131]]), details=True)
    assert re.search(r"found in under 1 in [\d,]+ people", str(rare))


def test_subgroups_get_a_line_each_and_keep_their_cautions():
    data = pd.concat([frame().assign(g="a"), frame([[6, 2], [2, 3]]).assign(g="b")])
    text = str(analyze(data, 0.01, by="g"))
    assert "excludes 0 in 1 of 2 subgroups" in text and len(text.splitlines()) < 22
    assert "Subgroup g=b, n = 13" in str(analyze(data, 0.01, by="g", details=True))


@pytest.mark.slow
def test_a_smallest_effect_that_matters():
    report = analyze(theta=0.001, null=0.2, confidence="none")
    assert "so it is above 0.2." in conclusion(report)
    point = report.to_dict()["groups"][0]["breakdown"]["information"]
    assert row(analyze(theta=point), "ate", "information")["lower"] == pytest.approx(0.2, abs=1e-6)
    assert "is below 0.9, whatever the confounding." in conclusion(analyze(null=0.9))
    strong = analyze(
        frame([[50, 0], [0, 50], [0, 1]], xs="abc"),
        control="a",
        treated="b",
        null=-0.005,
        confidence="none",
    )
    assert strong.to_dict()["groups"][0]["breakdown"]["entropy"] >= 1
    assert "trait" not in str(strong.with_details())


def test_benchmarks_set_the_scale():
    data = pd.concat([frame().assign(z="a"), frame([[10, 5], [40, 45]]).assign(z="b")])
    group = analyze(data, benchmark="z", multiples=[2]).to_dict()["groups"][0]
    times = float(re.search(r"with x \((\S+) times the strength of z\)", group["conclusion"])[1])
    truth = 2 * group["breakdown_ci"]["information"] / group["benchmarks"][0]["theta"]
    assert truth - 0.1 < times <= truth
    noise = pd.concat([frame().assign(z="a"), frame().assign(z="b")])
    assert "cannot be told from zero" in str(analyze(noise, benchmark="z"))


@pytest.mark.slow
def test_the_first_contrast_asked_leads():
    data = frame([[600, 200, 200], [100, 700, 200]], ys=(0, 1, 2))
    report = analyze(data, 0.02, queries=["mean", "mean_difference"], details=True)
    group, text = report.to_dict()["groups"][0], " ".join(str(report).split())
    lead, ate = group["effects"]
    assert (lead["query"], ate["query"], ate["conclusion"]) == (
        "mean_difference",
        "ate",
        group["conclusion"],
    )
    assert re.search("the mean difference is .* so it is positive", lead["conclusion"])
    assert text.index(lead["conclusion"]) < text.index("the ATE for y = 2 is 0.000")
    assert "'2' is taken as the event. Ask about others with --event" in text
    assert report.plot().axes[0].get_ylabel() == "mean difference, in units of y"


def test_a_risk_ratios_null_is_one():
    lead, ate = analyze(queries=["risk_ratio"], confidence="none").to_dict()["groups"][0]["effects"]
    assert lead["null"] == 1 and "so it is above 1" in lead["conclusion"]
    assert lead["breakdown"]["information"] == pytest.approx(
        ate["breakdown"]["information"], rel=1e-5
    )


def test_exact_limits_say_when_they_are_the_obstacle():
    assert "--confidence melded" in " ".join(analyze(frame([[963, 200], [312, 91]]), 0).notes)
    assert "melded" not in " ".join(analyze(theta=0.01).notes)


def _people(**columns):
    rng = np.random.default_rng(0)
    plain = {"x": rng.integers(0, 2, 400), "y": rng.integers(0, 2, 400), "u": rng.normal(size=400)}
    return pd.DataFrame(plain).assign(**columns)


@pytest.mark.parametrize(
    ("columns", "flags", "advice"),
    [
        ({"x": lambda f: f.u}, "", r"--cut \S+"),
        ({"x": lambda f: f.x.map({0: "a", 1: "b"})}, "", r"--treated '\w+'"),
        (
            {"y": lambda f: f.y.astype(str).where(f.index > 3, "?")},
            "--query mean",
            r"--missing '.'",
        ),
        slow({"y": lambda f: f.u}, "--query risk_ratio", r"--cut \S+"),
        slow({"y": lambda f: f.u}, "--no-continuous --query mean_difference", r"--continuous"),
        slow({"y": lambda f: f.index % 3}, "", r"--event '0'"),
        slow({"u": lambda f: np.minimum(f.index, 1)}, "--adjust u", r"--model linear"),
        slow({"y": lambda f: f.y | (f.x & (f.u > 1))}, "", r"--confidence melded"),
    ],
)
def test_following_a_suggestion_works(columns, flags, advice, tmp_path, capsys):
    _people(**columns).to_csv(tmp_path / "a.csv")
    command = ["analyze", str(tmp_path / "a.csv"), "--treatment=x", "--outcome=y", *flags.split()]
    main(command)
    suggested = re.search(advice, " ".join("".join(capsys.readouterr()).split()))[0]
    assert main(command + shlex.split(suggested)) == 0
