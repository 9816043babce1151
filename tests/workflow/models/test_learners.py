"""Users' own estimators, clusters, and models that fail their checks."""

import numpy as np
import pandas as pd
import pytest
import sklearn
from scipy.special import expit
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import make_column_transformer
from sklearn.ensemble import (
    AdaBoostClassifier,
    BaggingClassifier,
    GradientBoostingClassifier,
    HistGradientBoostingClassifier,
    RandomForestClassifier,
    StackingClassifier,
    VotingClassifier,
)
from sklearn.feature_selection import RFECV
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold
from sklearn.multiclass import OneVsRestClassifier
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import (
    FunctionTransformer,
    OneHotEncoder,
    SplineTransformer,
    StandardScaler,
    TargetEncoder,
)
from sklearn.svm import LinearSVC
from sklearn.tree import DecisionTreeClassifier

import jaxbounds as jb
from jaxbounds.workflow.models import benchmarks, user_estimators
from tests.populations import chosen, doubly_robust, few_treated_clusters, fitted, gathered
from tests.reports import conclusion, people

pytestmark = pytest.mark.newest
PIPE, RANGE = make_pipeline(LogisticRegression()), (-99, 99)
NESTED = {
    "pipeline": PIPE,
    "search": GridSearchCV(LogisticRegression(), {"tol": [1e-4]}, cv=2),
    "pipeline in a search": GridSearchCV(PIPE, {"logisticregression__tol": [1e-4]}, cv=2),
    "search in a pipeline": make_pipeline(GridSearchCV(PIPE, {"verbose": [False]}, cv=2)),
    "vote": VotingClassifier([("a", PIPE), ("b", LogisticRegression())], voting="soft"),
    "stack": StackingClassifier([("a", PIPE)], LogisticRegression(), cv=2),
    "calibrated": CalibratedClassifierCV(PIPE, cv=2),
    "one against the rest": OneVsRestClassifier(LogisticRegression()),
    "scaled": make_pipeline(StandardScaler(), LogisticRegression()),
    "scored search": GridSearchCV(PIPE, {"verbose": [False]}, cv=2, scoring="neg_log_loss"),
    "selection": make_pipeline(RFECV(LogisticRegression(), cv=2), LogisticRegression()),
    "selection in a search": GridSearchCV(RFECV(LogisticRegression(), cv=2), {"step": [1]}, cv=2),
    "encoded": make_pipeline(TargetEncoder(), LogisticRegression()),
    "bagging": BaggingClassifier(PIPE, 5),
    "calibrated tree": CalibratedClassifierCV(make_pipeline(DecisionTreeClassifier(max_depth=2))),
}


def fit(model, data=None, **given):
    data = people() if data is None else data
    return fitted(data, RANGE, **({"adjust": ["a", "b"], "model": model, "folds": 2} | given))


@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize("name", NESTED)
def test_weights_reach_nested_estimators(name, routing):
    data = people().assign(w=lambda f: 1 + 9 * f.x)
    with sklearn.config_context(enable_metadata_routing=routing):
        found = fit((NESTED[name], make_pipeline(Ridge())), data, survey_weights="w")
    share = np.average(found.propensity[:, 1], weights=found.sample.weight)
    assert share == pytest.approx(np.average(data.x, weights=data.w), abs=0.02)


@pytest.mark.parametrize("wrap", [lambda m: m, make_pipeline, CalibratedClassifierCV])
def test_an_estimator_that_takes_no_weights_is_named(wrap):
    with pytest.raises(ValueError, match="KNeighborsClassifier cannot take the rows' weights"):
        fit(
            (wrap(KNeighborsClassifier()), Ridge()),
            people().assign(w=np.arange(500) + 1),
            survey_weights="w",
        )


def test_bagging_that_draws_no_rows_would_ignore_the_weights():
    model = BaggingClassifier(LogisticRegression(), 1, bootstrap=False)
    with pytest.raises(ValueError, match="BaggingClassifier cannot take.*bootstrap=True"):
        fit((model, Ridge()), people().assign(w=np.arange(500) + 1), survey_weights="w")


def booster(library, **settings):
    module = pytest.importorskip(library)
    if library == "xgboost":
        return module.XGBClassifier(n_estimators=20, max_depth=2, **settings)
    if library == "lightgbm":
        return module.LGBMClassifier(n_estimators=20, max_depth=2, verbose=-1, **settings)
    quiet = {"verbose": 0, "allow_writing_files": False}
    return module.CatBoostClassifier(20, learning_rate=0.3, depth=2, **quiet, **settings)


@pytest.mark.parametrize("library", ["xgboost", "lightgbm", "catboost"])
@pytest.mark.parametrize(
    "wrap",
    [
        lambda m: m,
        lambda m: make_pipeline(StandardScaler(), m),
        lambda m: GridSearchCV(make_pipeline(m), {"verbose": [False]}, cv=2),
        lambda m: CalibratedClassifierCV(m, cv=2),
    ],
    ids=["alone", "pipeline", "search", "calibrated"],
)
def test_other_libraries_with_weights_and_a_rare_middle_class(library, wrap):
    data = people().assign(w=lambda f: 1 + 9 * f.x, y=lambda f: 2 * (f.y > 1))
    data.loc[:2, "y"] = 1
    model = wrap(booster(library))
    found = fitted(data, adjust=["a", "b"], model=(model, model), survey_weights="w", folds=2)
    share = np.average(found.propensity[:, 1], weights=found.sample.weight)
    assert share == pytest.approx(np.average(data.x, weights=data.w), abs=0.04)
    assert found.prediction[..., 1].max() < 0.05 < doubly_robust(found)


@pytest.mark.parametrize("names", [("town",), ["town"]])
def test_catboost_with_named_categories(names):
    data = people().assign(town=lambda f: np.where(f.a > 0, "north", "south"), y=lambda f: f.y > 1)
    model = booster("catboost", cat_features=names)
    found = fitted(data, adjust=["b", "town"], model=(model, model), folds=2)
    north = found.sample.column("town") == 0
    assert found.propensity[north, 1].mean() > found.propensity[~north, 1].mean() + 0.15


def test_an_ensemble_with_no_routing_still_gets_the_weights():
    model = make_pipeline(AdaBoostClassifier(n_estimators=3))
    data = people().assign(w=lambda f: 1 + 99 * f.x)
    assert fit((model, Ridge()), data, survey_weights="w").propensity[:, 1].mean() > 0.7


def test_kinds_come_from_tags():
    stack = StackingClassifier([("a", LogisticRegression())], cv=2)
    assert doubly_robust(fit((stack, Ridge()))) == pytest.approx(2, abs=0.3)
    binary = people().assign(y=lambda f: f.y > 1)
    found = fitted(binary, adjust="a", model=(stack, LogisticRegression()))
    assert [each.name for each in found.learners] == ["StackingClassifier", "LogisticRegression"]
    with pytest.raises(ValueError, match="LinearSVC gives no probabilities"):
        fitted(binary, adjust="a", model=(LogisticRegression(), LinearSVC()))


def test_the_seed_reaches_nested_estimators_and_leaves_the_users_alone():
    forest = RandomForestClassifier(3, min_samples_leaf=20)
    search = GridSearchCV(make_pipeline(forest), {"verbose": [False]}, cv=KFold(2, shuffle=True))
    first, second = (fit((search, Ridge())).propensity for _ in range(2))
    assert (first == second).all() and forest.random_state is None
    assert user_estimators.seeded(RandomForestClassifier(random_state=7), 0).random_state == 7


def test_columns_by_name_or_by_position():
    data = people().assign(site=np.tile(["north", "south"], 250), kind=np.repeat(list("uvwx"), 125))
    steps = (SplineTransformer(), ["a"]), (OneHotEncoder(), ["site"])
    given = {"adjust": ["a", "b", "site", "kind"], "benchmark": "a", "folds": 2}
    named = make_column_transformer(*steps, remainder="passthrough")
    for pick in (named, FunctionTransformer(lambda table: table[:, :2])):
        model = make_pipeline(pick, LogisticRegression()), make_pipeline(pick, Ridge())
        found = fit(model, data, **given)
        assert doubly_robust(found) == pytest.approx(2, abs=0.35)
        (strength,) = benchmarks.strengths(found, gathered(data, model=model, **given)[1])
        assert strength.information > 0.04


def cluster_trial():
    rng = np.random.default_rng(0)
    g = rng.integers(0, 60, 4000)
    x, (a, b) = rng.binomial(1, 0.5, 60)[g], rng.normal(size=(2, 60))[:, g]
    return pd.DataFrame({"g": g, "a": a, "b": b, "x": x, "y": rng.binomial(1, 0.3 + 0.2 * x)})


def test_boosting_keeps_clusters_whole():
    found = fitted(cluster_trial(), adjust=["a", "b"], cluster="g", model="boosting")
    assert doubly_robust(found) == pytest.approx(0.2, abs=0.05)


def test_a_covariate_of_few_clusters_is_no_perfect_predictor():
    trial = cluster_trial().query("g < 30")
    assert doubly_robust(fitted(trial, adjust="a", cluster="g")) == pytest.approx(0.2, abs=0.06)
    with pytest.raises(ValueError, match="predicts 'x' perfectly"):
        fitted(trial.assign(a=trial.a + 9 * trial.x), adjust="a", cluster="g")


@pytest.mark.parametrize(("cv", "splits"), [(2, ["GridSearchCV"]), (GroupKFold(2), [])])
def test_a_search_is_given_the_clusters_or_named(cv, splits):
    search = make_pipeline(GridSearchCV(LogisticRegression(), {"tol": [1e-4]}, cv=cv))
    found = fitted(cluster_trial(), adjust="a", cluster="g", model=(search, search), folds=2)
    assert user_estimators.splitting_clusters(found.learners[0].estimator, 2000) == splits


@pytest.mark.slow
def test_few_treated_clusters():
    assert few_treated_clusters(150).min() >= 0.93


@pytest.mark.slow
def test_a_skewed_covariate():
    rng = np.random.default_rng(0)
    a = rng.lognormal(3.5, 0.7, 8000)
    x = rng.binomial(1, 0.1 + 0.6 * expit((a - 35) / 8))
    data = pd.DataFrame({"a": a, "x": x, "y": 8 * x + a**2 / 100 + a / 3 * rng.normal(size=8000)})
    fit = chosen(data, (data.y.min(), data.y.max()), adjust="a")
    assert fit.comparison and doubly_robust(fit) == pytest.approx(8, abs=0.7)
    few = pd.concat([data[:500], data.nlargest(3, "a")])
    found, insisted = (jb.analyze(few, "x", "y", adjust="a", model=m) for m in (None, "linear"))
    assert "failed a check" in " ".join(found.notes)
    assert conclusion(insisted).startswith("This estimate cannot be trusted: 5 rows make")


def test_a_wrapper_that_fails_only_with_weights_is_named():
    class Fussy(LogisticRegression):
        def fit(self, table, target, sample_weight=None):
            assert sample_weight is None
            return super().fit(table, target)

    with pytest.raises(ValueError, match=r"cannot take the rows' weights.*Pipeline, Fussy"):
        fit(
            (make_pipeline(Fussy()), Ridge()),
            people().assign(w=np.arange(500) + 1),
            survey_weights="w",
        )


@pytest.mark.parametrize(
    ("model", "rows", "splits"),
    [
        (HistGradientBoostingClassifier(), 10_000, False),
        (HistGradientBoostingClassifier(), 10_001, True),
        (HistGradientBoostingClassifier(early_stopping=False), 10_001, False),
        (GradientBoostingClassifier(), 100, False),
        (GradientBoostingClassifier(n_iter_no_change=5), 100, True),
    ],
)
def test_early_stopping_splits_clusters(model, rows, splits):
    assert bool(user_estimators.splitting_clusters(model, rows)) == splits


@pytest.mark.parametrize("model", ["splines", "boosting"])
def test_scikit_learn_set_to_give_frames(model):
    noise = pd.DataFrame(np.random.default_rng(1).normal(size=(500, 6))).add_prefix("v")
    data = people().join(noise).assign(y=lambda f: f.x + 2 * np.sign(f.a) + f.b)
    options = {"adjust": ["a", *noise]}
    with sklearn.config_context(transform_output="pandas"):
        found = fit(model, data, **options)
    assert (found.prediction == fit(model, data, **options).prediction).all()


@pytest.mark.parametrize("library", ["xgboost", "lightgbm"])
def test_labels_that_a_booster_forbids_in_a_name(library):
    data = people().assign(
        y=lambda f: f.y > 1, pay=lambda f: np.where(f.a > 0, "<=50K", '[50K: "a"]')
    )
    named = make_column_transformer((StandardScaler(), ["b"]), remainder="passthrough")
    model = make_pipeline(named.set_output(transform="pandas"), booster(library))
    found = fitted(data, adjust=["b", "pay"], model=(model, model), folds=2)
    assert abs(np.corrcoef(found.propensity[:, 1], found.sample.column("pay"))[0, 1]) > 0.4
