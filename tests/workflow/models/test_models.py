"""`analyze` with fitted models, continuous outcomes and survey designs."""

import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import special
from sklearn.linear_model import LinearRegression, LogisticRegression

import jaxbounds as jb
from jaxbounds.cli import main
from jaxbounds.host.chunks import Chunk
from jaxbounds.workflow.data import strengths
from jaxbounds.workflow.models import benchmarks
from jaxbounds.workflow.options import Options
from jaxbounds.workflow.sources import budget_grid
from tests import fuzzing, populations
from tests.cases import COUNTS, SHARED, needs_shared, slow
from tests.reports import row

NHEFS = SHARED / "nhefs.csv"
NINE = "sex,race,age,education,smokeintensity,smokeyrs,exercise,active,wt71"
ADJUST = ["w", "noise"]


def sample(design="right models", continuous=False, rows=500):
    return populations.draw(design, continuous, rows, np.random.default_rng(1))


def analyze(frame, theta=0.02, **options):
    return jb.analyze(frame, "x", "y", theta, **({"adjust": ADJUST, "model": "linear"} | options))


def test_scores_that_fail_their_check_give_a_wide_row_that_says_so(monkeypatch):
    sound = Chunk.under_thetas

    def failing(chunk, query, thetas):
        def withheld(name, scores, theta):
            return scores if name == "none" or not theta else type(scores)(scores.sides * np.nan)

        return [
            {name: withheld(name, scores, theta) for name, scores in by_name.items()}
            for by_name, theta in zip(sound(chunk, query, thetas), thetas, strict=True)
        ]

    monkeypatch.setattr(Chunk, "under_thetas", failing)
    report = analyze(sample())
    found, widest = (row(report, "ate", name) for name in ("information", "none"))
    assert (found["lower"], found["upper"]) == (widest["lower"], widest["upper"])
    assert found["status"] == "unconverged" and "wider than they need be" in report.notes[-1]


@needs_shared
@pytest.mark.slow
def test_nhefs(tmp_path, capsys):
    command = f"analyze {NHEFS} --treatment qsmk --outcome wt82_71 --theta 0.005 --adjust {NINE} "
    command += "--categorical education,exercise,active --benchmark age --benchmark sex+race "
    assert (
        main([*command.split(), "--multiples=1,2", "--format=json", f"--plot={tmp_path}/a.png"])
        == 0
    )
    report = json.loads(capsys.readouterr().out)
    effect, group = report["rows"][-2], report["groups"][0]
    assert [effect[k] for k in ("observed", "lower", "upper")] == pytest.approx(
        [3.3, 1.2, 5.3], abs=0.2
    )
    assert (
        effect["status"] == "estimated" and not report["certified"] and report["model"] == "linear"
    )
    once, _, twice, _, group_of_two, *_ = group["benchmarks"]
    assert once["theta"] == pytest.approx(0.009, abs=0.003) and twice["theta"] == 2 * once["theta"]
    assert group_of_two["column"] == "sex+race" and group_of_two["theta"] > 0.005
    curve = group["curve"]
    ends = np.array(
        [
            curve[k]
            for k in ("information_lower", "entropy_lower", "entropy_upper", "information_upper")
        ]
    )
    assert (np.diff(ends, axis=0) >= 0).all()
    assert (np.diff(ends[:2]) <= 1e-12).all() and (np.diff(ends[2:]) >= -1e-12).all()
    assert "not certified" in report["notes"][0] and "-41.2805 and 48.5384" in report["notes"][3]


@pytest.mark.parametrize("continuous", [False, slow(True)])
def test_no_confounding_matches_doubleml(continuous):
    import doubleml

    outcome = LinearRegression() if continuous else LogisticRegression()
    ends, learners = (-6, 6) if continuous else None, (LogisticRegression(), outcome)
    fit = populations.fitted(sample(continuous=continuous), ends, adjust=ADJUST, model=learners)
    features = np.stack([fit.sample.column(name) for name in ADJUST], 1)
    features = (features - features.mean(0)) / features.std(0)
    data = doubleml.DoubleMLData.from_arrays(features, fit.outcome, fit.sample.x)
    y, values = (
        (fit.grid.positions(fit.outcome), fit.grid.points) if continuous else (fit.outcome, None)
    )
    for score, query in (("ATE", jb.ATE), ("ATTE", jb.ATT)):
        peer = doubleml.DoubleMLIRM(
            data, outcome, learners[0], score=score, draw_sample_splitting=False
        )
        peer.set_sample_splitting(
            [(np.flatnonzero(fit.fold != k), np.flatnonzero(fit.fold == k)) for k in range(5)]
        )
        peer.fit()
        found = jb.estimate(fit.tables(), fit.sample.x, y, 0, query(values=values))
        np.testing.assert_allclose(
            [found.lower, found.upper_error], [peer.coef[0], peer.se[0]], atol=1e-8
        )


@pytest.mark.parametrize(
    ("design", "continuous"), [("wrong outcome model", False), slow("clusters", True)]
)
def test_coverage(design, continuous):
    assert populations.coverage(design, continuous, 500, samples=50).min() >= 0.9


@pytest.mark.parametrize("model", ["linear", slow("boosting"), "own"])
def test_the_noise_that_is_allowed_for_is_as_large_as_the_propensities_own(model):
    model = (LogisticRegression(), LogisticRegression()) if model == "own" else model
    rng, losses = np.random.default_rng(0), []
    for _ in range(8):
        frame = populations.draw("right models", False, 2000, rng)
        fit = populations.fitted(frame, adjust=ADJUST, model=model)
        true = special.expit(np.outer(0.8 * fit.sample.column("w") - 0.3, [-1, 1]))
        pairs = (true, fit.propensity), (fit.propensity, fit.noisier)
        losses.append([special.rel_entr(*pair).sum() for pair in pairs])
    own, added = np.sum(losses, 0)
    assert 0.5 < added / own < 2


@pytest.mark.slow
def test_order_useless_columns_and_counting_change_nothing():
    frame = sample().assign(
        n=np.tile([1, 0, 2, 1], 125), kind=lambda f: np.where(f.index == 7, "rare", "usual")
    )
    people = frame.loc[frame.index.repeat(frame.n)]
    found = analyze(people, adjust=["w", "noise", "kind"])
    again = analyze(
        frame[::-1].assign(one=1, w2=frame.w), adjust=["kind,w2,one", "noise", "w"], weights="n"
    )
    pd.testing.assert_frame_equal(found.to_frame(), again.to_frame())
    assert "adjusted for" in str(found) and "--survey-weights" in " ".join(again.notes)


@pytest.mark.slow
def test_the_breakdown_point_is_where_the_limits_reach_zero():
    frame = sample(rows=512).assign(y=lambda f: f.y | (f.x & (f.index % 2)))
    point = analyze(frame).to_dict()["groups"][0]["breakdown_ci"]["information"]
    assert point > 0.005
    assert row(analyze(frame, point), "ate", "information")["ci_lower"] == pytest.approx(
        0, abs=1e-3
    )


def test_a_breakdown_point_at_a_corner_is_not_interpolated():
    def at(theta):
        bounds = np.array([max(0.5 - 2 * theta**0.5, 0), 1, max(0.4 - 2 * theta**0.5, 0), 1])
        return {"none": np.array([0, 1, 0, 1]), "information": bounds, "entropy": bounds}

    def ends(thetas):
        return list(map(at, thetas))

    thetas = budget_grid.rising_budgets(2, 1000)
    found = budget_grid.estimates_of(ends, 0, thetas, 2, 0, [0.09])
    for end, point in ((0, 0.0625), (2, 0.04)):
        assert found.at(point * 1.03, "entropy", end) == 0 < found.at(point * 0.97, "entropy", end)
    assert (
        budget_grid.estimates_of(ends, 0, thetas, 2, None, [0.07]).at(0.07, "information", 0) == 0
    )


@pytest.mark.slow
def test_the_breakdown_point_of_a_pn_matches_its_table():
    frame = pd.DataFrame({"x": [0, 0, 1, 1], "y": [0, 1, 0, 1], "n": COUNTS.ravel(), "p": 0.401})
    options = {"weights": "n", "propensity": "p", "queries": "pn", "adjust": ()}
    effect = analyze(frame, **options).to_dict()["groups"][0]["effects"][0]
    point = effect["breakdown"]["information"]
    assert point == pytest.approx(0.106053, rel=0.03)
    assert effect["breakdown_ci"]["information"] < 0.9 * point


def test_a_name_with_a_comma_wins_and_gaps_are_counted():
    frame = sample().assign(**{"w,noise": lambda f: f.w.where(f.index >= 60)})
    report = analyze(frame, adjust="w,noise")
    assert report.to_dict()["adjust"] == ["w,noise"]
    assert "60 in 'w,noise'" in report.notes[0] and "Warning: 12%" in report.notes[1]


@pytest.mark.slow
def test_a_survey_with_no_covariates_keeps_certified_bounds():
    frame = sample("clusters").assign(weight=lambda f: 2 + f.w)
    report = analyze(frame, 0, adjust=(), model=None, survey_weights="weight", cluster="cluster")
    truth = sm.WLS(frame.y, sm.add_constant(frame.x), frame.weight).fit(
        cov_type="cluster", cov_kwds={"groups": frame.cluster}, use_t=True
    )
    found = row(report, "ate", "information")
    assert [found["ci_lower"], found["ci_upper"]] == pytest.approx(
        truth.conf_int().loc["x"].tolist(), abs=3e-4
    )
    assert found["status"] == "converged" and report.to_dict()["groups"][0]["size"] == 500


@pytest.mark.slow
def test_subgroups_boosting_and_an_att_among_unlike_controls():
    pool = sample().assign(x=0, w=lambda f: f.w - 9)
    frame = pd.concat([sample(rows=1000), pool]).assign(g=lambda f: f.index % 2)
    report = analyze(frame, 0, by="g", queries=["att", "risk_ratio", "pn"], model="boosting")
    for group in ("g=0", "g=1"):
        found = row(report, "att", "information", group=group)
        assert found["ci_lower"] < 0.16 < found["ci_upper"] < found["ci_lower"] + 0.35
    assert "calibrated gradient boosting" in " ".join(report.notes)
    assert "The ATT is not affected" in " ".join(analyze(frame).notes)


def test_a_trials_own_propensities():
    fit = populations.fitted(sample().assign(p=0.3), adjust=ADJUST, propensity="p")
    assert (fit.propensity == [0.7, 0.3]).all() and "'p'" in fit.learners[0].name


@pytest.mark.slow
def test_the_grid_costs_what_it_says_on_a_skewed_outcome():
    y = np.random.default_rng(0).lognormal(0, 1.2, 400)
    fit = populations.fitted(pd.DataFrame({"x": np.arange(400) % 2, "y": y}), (0, y.max()))
    values = np.r_[0, y]
    table = np.stack([np.r_[0, np.arange(400) % 2 == arm] for arm in (0, 1)])
    coarse = np.stack([fit.grid._split(y[arm::2], np.ones(200)) for arm in (0, 1)])
    exact, found = (
        jb.bounds(t, 0.005, jb.Mean(1, v)) for t, v in ((table, values), (coarse, fit.grid.points))
    )
    assert 0 <= (found.upper - found.lower) / (exact.upper - exact.lower) - 1 < 0.01 > fit.grid.cost


def test_noise_is_no_benchmark_and_a_cause_is():
    frame, given = sample(rows=2000), {"adjust": ADJUST, "benchmark": ["w", "noise"]}
    options = Options.of({"treatment": "x", "outcome": "y"} | given)
    cause, noise = benchmarks.strengths(populations.fitted(frame, **given), options)
    assert (
        cause.information == pytest.approx(0.08, abs=2 * cause.error) and noise.information < 0.001
    )

    rng = np.random.default_rng(0)
    frame = frame.assign(
        s=rng.integers(0, 600, 2000), noise=rng.integers(0, 4, 2000), w=frame.w // 0.76
    )
    found = fuzzing.read(frame, weights=None, adjust="s", benchmark=["w", "noise"])
    everybody = np.arange(len(found.counted.weight))
    cause, noise = (
        strengths.in_strata(found.counted, found.options.roles, everybody, [z])
        for z in ("w", "noise")
    )
    assert cause.information == pytest.approx(0.075, abs=0.02) and noise.information < 0.002


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        (
            {"w": lambda f: "p" + f.index.astype(str)},
            {},
            "'w' has 500 levels.*identifier.*--adjust",
        ),
        ({"w": lambda f: f.w + 9 * f.x}, {}, "'w' predicts 'x' perfectly.*--adjust"),
        ({"x": lambda f: f.index < 3}, {}, "'x' is 'True' in 3 rows, too few for 5 folds"),
        ({"c": lambda f: f.index % 3}, {"cluster": "c"}, "'c' has 3 clusters.*--folds"),
        ({"p": 1.0}, {"propensity": "p"}, "'p' has the propensity 1.*strictly"),
        ({"w": lambda f: f.w.where(f.index > 0, np.inf)}, {}, "'w' has the infinite.*--missing"),
        ({"y": lambda f: f.noise}, {"outcome_range": (0, 9)}, "'y' has the value.*--outcome-range"),
        ({"y": lambda f: f.noise}, {"queries": "pn"}, "needs an event.*--cut y="),
        ({"y": lambda f: f.noise}, {"continuous": False}, "more than 50 levels"),
        ({"n": 1e6}, {"weights": "n"}, "at most 5,000,000"),
        ({"w": lambda f: f.w.astype(object).where(f.index > 0, "old")}, {}, "'old' in column 'w'"),
        ({}, {"model": "forest"}, "--model"),
        ({}, {"model": (LinearRegression(), LinearRegression())}, "must be a classifier"),
        ({}, {"categorical": "weight"}, "not in --adjust"),
    ],
)
def test_refusals(columns, options, message):
    with pytest.raises(ValueError, match=message):
        analyze(sample().assign(**columns), **options)
