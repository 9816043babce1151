"""`fit`, and repeated deals of the folds."""

import numpy as np
import pandas as pd
import pytest

import jaxbounds as jb
from jaxbounds.workflow.options import Options
from tests.reports import frame, people, row, unconfounded


def test_the_index_finds_each_kept_row():
    data = people().assign(
        n=np.tile([1, 0, 2, 1], 125), g=np.arange(500) // 10, w=lambda f: 1 + f.x
    )
    data.loc[::7, "a"] = np.nan
    data.index = data.index[::-1]
    fitted = jb.fit(data, "x", "y", adjust="a,b", weights="n", cluster="g", survey_weights="w")
    kept = data.iloc[fitted.index]
    assert len(kept) == data.n[data.a.notna()].sum() and kept.a.notna().all()
    assert (fitted.x == kept.x).all() and (fitted.clusters == kept.g).all()
    np.testing.assert_allclose(fitted.weights, kept.w / kept.w.mean())
    np.testing.assert_allclose(
        np.interp(fitted.y, range(len(fitted.values)), fitted.values), kept.y
    )
    assert "Rows dropped" in fitted.notes[0]


def test_the_default_levels_are_those_that_analyze_compares():
    data = frame(xs=("placebo", "drug"), ys=("survived", "died"))
    fitted = jb.fit(data, "x", "y", weights="n", event="died")
    assert (fitted.treatments, fitted.outcomes) == (["placebo", "drug"], ["survived", "died"])
    assert unconfounded(fitted) == pytest.approx(255 / 401 - 152 / 599)


def test_subgroups_have_their_own_models_and_one_grid():
    data = pd.concat(
        [people(), people(seed=1).assign(y=lambda f: 3 * f.y)], keys=[0, 1], names=["g", None]
    )
    fitted = jb.fit(data, "x", "y", adjust="a,b", by="g")
    effects = [unconfounded(fitted, fitted.index // 500 == g) for g in (0, 1)]
    assert effects == pytest.approx([2, 6], rel=0.15)


def test_what_belongs_to_a_report_is_named():
    for option in ("theta", "instrument", "repeats"):
        with pytest.raises(TypeError, match=f"no '{option}'"):
            jb.fit(people(), "x", "y", **{option: 2})


@pytest.mark.slow
def test_analyze_is_fit_and_then_estimate():
    fitted = jb.fit(people(), "x", "y", adjust="a,b")
    found = jb.estimate(fitted.tables, fitted.x, fitted.y, 0.01, jb.ATE(values=fitted.values))
    reported = row(jb.analyze(people(), "x", "y", 0.01, adjust="a,b"), "ate", "information")
    assert [found.lower, found.upper] == pytest.approx(
        [reported["lower"], reported["upper"]], abs=2e-4
    )


def seeds_of_deals(seed):
    options = Options.of({"treatment": "x", "outcome": "y", "seed": seed})
    return [options.for_repeat(repeat).uncertainty.seed for repeat in range(3)]


def test_two_seeds_share_no_deal():
    assert len({*seeds_of_deals(0), *seeds_of_deals(1)}) == 6


@pytest.mark.slow
def test_repeats_report_the_median_with_the_spread_in_its_error():
    def effect(**options):
        found = row(
            jb.analyze(people(), "x", "y", 0, adjust="a,b", **options), "ate", "information"
        )
        return found["lower"], found["lower"] - found["ci_lower"]

    estimates, margins = np.transpose([effect(seed=seed) for seed in seeds_of_deals(4)])
    spread = 1.959964 * (estimates - np.median(estimates))
    truth = np.median(estimates), np.median(np.hypot(margins, spread))
    assert effect(seed=4, repeats=3) == pytest.approx(truth, abs=1e-6) and np.ptp(estimates) > 0
