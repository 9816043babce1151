"""Words that can go into a paper as they are."""

import math

import numpy as np
import pandas as pd

import jaxbounds as jb
from jaxbounds.workflow.findings import Benchmark
from jaxbounds.workflow.report.conclusion import _times
from tests.reports import people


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
