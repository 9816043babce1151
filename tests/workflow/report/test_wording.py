"""Words that can go into a paper as they are."""

import math

import numpy as np
import pandas as pd

import jaxbounds as jb
from jaxbounds.workflow.findings import Benchmark
from jaxbounds.workflow.report.conclusion import _times
from tests.reports import analyze, frame, people


def test_multiples_of_a_benchmark():
    age = Benchmark("age", "information", 0.01, 0, 1, math.nan, 1)
    assert _times(1.04, age, False) == "as much as the strength of age"
    assert _times(3.14, age, True) == "3.1 times the most that the strength of age could be"


def test_many_covariates_are_counted_and_repeats_are_mentioned():
    noise = pd.DataFrame(np.random.default_rng(1).normal(size=(500, 11))).add_prefix("v")
    options = {"adjust": list(noise), "model": "linear", "repeats": 2}
    report = jb.analyze(people().join(noise), "x", "y", **options)
    short = " ".join(str(report).split())
    assert "adjusted for 11 covariates" in short and "v10" not in short
    assert "median of 2 deals of the folds (--repeats)" in short
    assert "v9, v10." in " ".join(report.notes)


def test_a_rule_must_be_chosen_elsewhere():
    data = people().assign(rule=1, y=lambda f: f.y > 1)
    assert "must not have been chosen on these" in str(jb.analyze(data, "x", "y", policy="rule"))


def test_the_text_is_80_columns_wide_and_loses_no_cell():
    report = analyze(frame(ys=("still alive", "dead at follow-up")), details=True)
    assert max(map(len, str(report).splitlines())) <= 80
    arms = [line for line in report.to_markdown().splitlines() if "P(still" in line]
    cells = [cell.strip() for line in arms for cell in line.split(" | ")[1:-1]]
    assert len(cells) == 6 and all(cell in str(report) for cell in cells)
