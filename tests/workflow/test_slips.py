"""Slips in preparing the data are warned of, and data that only look like them are not."""

import numpy as np
import pandas as pd
import pytest

import jaxbounds as jb
from jaxbounds.workflow.loading import load
from jaxbounds.workflow.options import Options
from tests.cases import SHARED, needs_shared
from tests.reports import people

RNG = np.random.default_rng(0)
PEOPLE = people(600).assign(person=np.arange(600))
RATING = RNG.integers(1, 6, 600)
BINARY = PEOPLE.assign(y=PEOPLE.y > 1)


def warned(data, treatment="x", outcome="y", **options):
    _, notes = load(data, Options.of({"treatment": treatment, "outcome": outcome} | options))
    return " ".join(note for note in notes if note.startswith("Warning"))


@pytest.mark.parametrize(
    "data",
    [
        PEOPLE.assign(c=(2.2046 * PEOPLE.y).round(1)),
        PEOPLE.assign(c=np.exp(-PEOPLE.y)),
        BINARY.assign(c=PEOPLE.y),
        BINARY.assign(c=np.where(BINARY.y, RATING, "alive")),
    ],
    ids=["units", "curve", "threshold", "cause of death"],
)
def test_a_copy_of_the_outcome(data):
    assert "'c' all but fixes 'y'" in warned(data, adjust="a,c")
    assert "'a'" not in warned(data, adjust="a,c")


def test_an_outcome_that_is_the_difference_of_two_covariates():
    data = PEOPLE.assign(before=10 * PEOPLE.a, after=10 * PEOPLE.a + PEOPLE.y)
    assert "together all but fix" in " ".join(jb.fit(data, "x", "y", adjust="before,after").notes)


def test_a_strong_baseline_is_no_copy():
    assert not warned(PEOPLE.assign(c=PEOPLE.y + 0.5 * RNG.normal(size=600)), adjust="c")


def stacked(data, times=5):
    stack = pd.concat([data] * times, ignore_index=True)
    return stack.assign(a=stack.a.mask(stack.person < 90, RNG.normal(size=len(stack))))


@pytest.mark.parametrize(
    "data",
    [
        stacked(PEOPLE),
        stacked(BINARY),
        stacked(PEOPLE).round({"a": 0, "b": 0, "y": 2}),
        BINARY.loc[np.repeat(range(600), RNG.geometric(0.5, 600))],
        pd.concat([PEOPLE, PEOPLE[:150]]),
    ],
    ids=["imputations", "of an event", "rounded", "a join", "a part"],
)
def test_repeated_rows_and_the_remedy(data):
    assert "rows repeat" in warned(data, adjust="a,b") and "--cluster" in warned(data, adjust="a,b")
    assert not warned(data, adjust="a,b", cluster="person")


@pytest.mark.parametrize("outcome", [lambda y: y > 1, lambda y: y > 6, lambda y: y.round(1)])
def test_rows_that_repeat_by_chance_or_by_count(outcome):
    data = people(5000).round({"a": 0, "b": 1}).assign(y=lambda f: outcome(f.y))
    assert not warned(data, adjust="a,b", model="linear")
    assert not warned(PEOPLE.assign(n=3), adjust="a,b", weights="n")


@pytest.mark.parametrize(
    ("column", "values", "codes", "said"),
    [
        ("y", RATING, [99] * 12, "99 stands far from the rest, which run from 1 to 5 (rows: 12)"),
        ("y", RATING, [8, 8, 9, 9], "--missing 8 --missing 9"),
        ("y", PEOPLE.y, [-999], "--missing -999"),
        ("a", RNG.integers(18, 66, 600), [99] * 5, "in 'a', 99 stands"),
        ("a", RNG.lognormal(10, 1, 600), [-99], "in 'a', -99 stands"),
        ("a", PEOPLE.a, [5000] * 3, "--missing 5000"),
        ("x", PEOPLE.x, [9] * 5, "in 'x', 9 stands"),
    ],
)
def test_a_stray_code_and_the_remedy(column, values, codes, said):
    data = PEOPLE.assign(**{column: [*codes, *values[len(codes) :]]})
    assert said in warned(data, adjust="a")
    assert not warned(data, adjust="a", missing=set(codes))


@pytest.mark.parametrize("values", [RATING, PEOPLE.y])
def test_a_stray_code_in_a_column_that_is_cut(values):
    data = PEOPLE.assign(y=[*[99] * 12, *values[12:]])
    assert "99 stands far from the rest" in warned(data, cut={"y": [3]})
    assert not warned(data, cut={"y": [3]}, missing=99)


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng: rng.pareto(0.7, 600).round(),
        lambda rng: rng.poisson(2, 600),
        lambda rng: rng.integers(-9, 100, 600),
        lambda rng: rng.choice([0, 1, 10, 100], 600),
        lambda rng: rng.lognormal(10, 1, 600) * rng.integers(2, size=600),
    ],
    ids=["heavy tail", "count", "up to 99", "doses", "many zeros"],
)
def test_far_values_that_are_no_codes(draw):
    for rng in map(np.random.default_rng, range(20)):
        assert not warned(PEOPLE.assign(a=draw(rng)), adjust="a,b")


@needs_shared
@pytest.mark.parametrize(
    ("file", "treatment", "outcome"),
    [("nhefs.csv", "qsmk", "wt82_71"), ("rhc.csv.gz", "rhc", "died")],
)
def test_real_studies(file, treatment, outcome):
    rest = pd.read_csv(SHARED / file).columns.drop([treatment, outcome])
    assert not warned(SHARED / file, treatment, outcome, adjust=list(rest))
