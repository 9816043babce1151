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


def three_arms():
    """Each step up in the arm adds 1,000, and twice that in the second half of the rows."""
    rng = np.random.default_rng(3)
    x = rng.integers(3, size=900)
    y = 1000 * x * (1 + np.arange(900) // 450) + 300 * rng.normal(size=900)
    design = {"g": np.arange(900) // 9, "s": rng.uniform(1, 2, 900)}
    return pd.DataFrame({"w": np.where(np.arange(900) % 50, 1.0, np.nan), "x": x, "y": y, **design})


def test_a_fit_is_asked_with_its_values_weights_and_clusters():
    data = three_arms()
    fitted = jb.fit(data, "x", "y", adjust="w", cluster="g", survey_weights="s")
    assert "in the order '0', '2', '1'" in " ".join(fitted.notes)
    design = {"weights": fitted.weights, "clusters": fitted.clusters}
    by_hand = jb.estimate(
        fitted.tables, fitted.x, fitted.y, 0.0, jb.ATE(values=fitted.values), **design
    )
    assert fitted.estimate(0.0).ci_lower == by_hand.ci_lower
    assert by_hand.lower == pytest.approx(3000, rel=0.05)
    assert fitted.estimate(0.0, jb.ATE("1", "0")).lower == pytest.approx(1500, rel=0.08)
    for mask in (data.index >= 450, fitted.index >= 450):
        assert fitted.estimate(0.0, among=mask).lower == pytest.approx(4000, rel=0.1)


@pytest.mark.slow
def test_a_rule_by_its_labels():
    fitted = jb.fit(three_arms(), "x", "y")
    gain = fitted.estimate(0.0, jb.PolicyGain(pd.DataFrame({2: np.ones(900)}))).lower
    assert gain == pytest.approx(1500, rel=0.1)


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({"query": jb.ATE(1, 0)}, "could be a position or a label"),
        ({"query": jb.Mean("3")}, "must be one of '0', '2', '1'"),
        ({"query": jb.RiskRatio("2", "0")}, "needs an event"),
        ({"among": np.arange(900)}, "True or False for each of the data's 900 rows"),
        ({"among": np.zeros(900, bool)}, "none of the rows"),
    ],
)
def test_a_question_that_could_be_misread_is_refused(asked, message):
    with pytest.raises(ValueError, match=message):
        jb.fit(three_arms(), "x", "y").estimate(0.0, **asked)


def test_an_event_by_default_or_by_label():
    fitted = jb.fit(frame(xs=(1, 2)), "x", "y", weights="n", event="alive")
    for query in (jb.RiskRatio(), jb.RiskRatio("2", "1", "alive")):
        assert fitted.estimate(0.0, query).lower == pytest.approx(146 / 401 / (447 / 599))
