"""Users' own scikit-learn estimators: seeds, weights and clusters for every part."""

import contextlib
import copy
import inspect
from collections.abc import Iterator
from typing import Any

import numpy as np

AUTO_STOPPING_ROWS = 10_000  # past which scikit-learn's histogram boosters stop early by default


def _contents(value: Any) -> Iterator[Any]:
    """`value`, and all that is nested in it: steps, members, grids and their settings."""
    yield value
    if hasattr(value, "get_params") and not isinstance(value, type):
        value = value.get_params(deep=False)
    value = list(value.values()) if isinstance(value, dict) else value
    for each in value if isinstance(value, list | tuple) else ():
        yield from _contents(each)


def _parts(estimator: Any) -> list[Any]:
    return [p for p in _contents(estimator) if hasattr(p, "fit") and not isinstance(p, type)]


def words_in(estimator: Any) -> set[str]:
    """All the text in its settings, among which are the columns that it picks by name."""
    return {each for each in _contents(estimator) if isinstance(each, str)}


def is_classifier(estimator: Any) -> bool:
    """Whether it is one, by its tags too: a stack has no `predict_proba` until it is fitted."""
    from sklearn import base

    return hasattr(estimator, "predict_proba") or (
        isinstance(estimator, base.BaseEstimator) and base.is_classifier(estimator)
    )


def _unfitted_copy(estimator: Any) -> Any:
    """A copy that shares no part with the user's own."""
    from sklearn.base import clone

    # CatBoost copies a list of categories as it is built, which `clone` takes for a fault.
    with contextlib.suppress(RuntimeError):
        estimator = clone(estimator)
    return copy.deepcopy(estimator)


def seeded(estimator: Any, seed: int) -> Any:
    """A copy in which each part and splitter that the user left unseeded has a seed of its own."""
    estimator = _unfitted_copy(estimator)
    unseeded = [p for p in _contents(estimator) if getattr(p, "random_state", 0) is None]
    for place, part in enumerate(unseeded):
        # LightGBM's seeds are signed.
        part.random_state = (seed + place) % 2**31
    return estimator


def _parameters(function: Any) -> list[inspect.Parameter]:
    return list(inspect.signature(function).parameters.values()) if callable(function) else []


def _names_weights(function: Any) -> bool:
    return any(parameter.name == "sample_weight" for parameter in _parameters(function))


def _takes_weights(part: Any) -> bool:
    return _names_weights(part.fit)


def _is_predictor(part: Any) -> bool:
    return any(hasattr(part, method) for method in ("predict", "predict_proba"))


def _ignoring_weights(part: Any, remedy: str) -> ValueError:
    return ValueError(f"in model, {type(part).__name__} cannot take the rows' weights; {remedy}")


def _is_bagging(part: Any) -> bool:
    from sklearn.ensemble import BaggingClassifier, BaggingRegressor

    return isinstance(part, BaggingClassifier | BaggingRegressor)


def _weighed_parts(estimator: Any) -> list[Any]:
    """The parts that need the weights. Bagging draws rows by weight, so its members need none."""
    parts = _parts(estimator)
    drawn = {id(member) for part in filter(_is_bagging, parts) for member in _parts(part)[1:]}
    return [part for part in parts if id(part) not in drawn]


def _refuse_ignored_weights(estimator: Any) -> None:
    for part in _weighed_parts(estimator):
        if _is_bagging(part) and not part.bootstrap:
            raise _ignoring_weights(part, "it weighs rows by drawing them, so give bootstrap=True")
        is_leaf = len(_parts(part)) == 1
        if is_leaf and not _takes_weights(part) and (_is_predictor(part) or part is estimator):
            raise _ignoring_weights(part, "choose an estimator whose fit has sample_weight")


def _weighted_scoring(scoring: Any) -> Any:
    """A search's scorer, or its several scorers, asking for the weights where they take them."""
    from sklearn.metrics import get_scorer

    if isinstance(scoring, list | tuple | set):
        scoring = {name: name for name in scoring}
    if isinstance(scoring, dict):
        return {name: _weighted_scoring(scorer) for name, scorer in scoring.items()}
    scorer = get_scorer(scoring)
    asks = hasattr(scorer, "set_score_request")
    return scorer.set_score_request(sample_weight=True) if asks else scorer


def _request_weights(estimator: Any) -> bool:
    """Have every part ask for the weights. The result is whether routing then reaches them all."""
    from sklearn.feature_selection import RFECV
    from sklearn.utils.metadata_routing import get_routing_for_object

    for part in _weighed_parts(estimator):
        for method in ("fit", "score"):
            request = getattr(part, f"set_{method}_request", None)
            if request is not None and _names_weights(request):
                request(sample_weight=True)
        if _takes_weights(part) and not hasattr(part, "set_fit_request"):
            return False
        if isinstance(part, RFECV) and part.scoring is None:
            # Unlike a search, it does not fall back on its estimator's own weighted score.
            part.scoring = "accuracy" if is_classifier(part.estimator) else "r2"
        if hasattr(part, "cv") and getattr(part, "scoring", None) is not None:
            part.scoring = _weighted_scoring(part.scoring)
    try:
        return bool(get_routing_for_object(estimator).consumes("fit", ["sample_weight"]))
    except NotImplementedError:
        return False


def _weight_keywords(estimator: Any) -> list[str]:
    """The arguments of `fit` that carry the weights to parts that know nothing of routing."""
    if hasattr(estimator, "steps"):
        steps = [(name, step) for name, step in estimator.steps if hasattr(step, "fit")]
        return [f"{name}__{key}" for name, step in steps for key in _weight_keywords(step)]
    if hasattr(estimator, "param_grid") or hasattr(estimator, "param_distributions"):
        return _weight_keywords(estimator.estimator)
    members = [part for part in _weighed_parts(estimator)[1:] if _is_predictor(part)]
    takes_any = any(p.kind is p.VAR_KEYWORD for p in _parameters(estimator.fit))
    if not all(map(_takes_weights, members)) or not (_takes_weights(estimator) or takes_any):
        if _is_predictor(estimator):
            raise _ignoring_weights(estimator, "a part of it lacks scikit-learn's metadata routing")
        return []
    return ["sample_weight"] if members or _takes_weights(estimator) else []


def _fitted_with_weights(model: Any, table: Any, target: np.ndarray, weight: np.ndarray) -> Any:
    """A copy that had the weights by metadata routing, or else by the arguments of its `fit`."""
    import sklearn

    if len(_parts(model)) > 1:
        routed = _unfitted_copy(model)
        # Some parts claim routing and then fail in it, each with an error of its own.
        with sklearn.config_context(enable_metadata_routing=True), contextlib.suppress(Exception):
            if _request_weights(routed):
                routed.fit(table, target, sample_weight=weight)
                return routed
    model = _unfitted_copy(model)
    model.fit(table, target, **dict.fromkeys(_weight_keywords(model), weight))
    return model


def fitted(estimator: Any, table: Any, target: np.ndarray, weight: Any, cluster: Any) -> Any:
    """A fitted copy, whose every part had the weights. One that would ignore them is refused."""
    model = _unfitted_copy(estimator)
    if cluster is not None:
        _give_clusters(model, target, cluster)
    if weight is None:
        model.fit(table, target)
        return model
    _refuse_ignored_weights(model)
    try:
        return _fitted_with_weights(model, table, target, weight)
    except Exception as error:
        # If this fails too, the weights were not the cause.
        model.fit(table, target)
        names = ", ".join(dict.fromkeys(type(part).__name__ for part in _parts(model)))
        raise _ignoring_weights(
            model, f"one of its parts ({names}) does not pass them on"
        ) from error


def _by_cluster(estimator: Any) -> Any:
    """The part that sees all the rows and has a splitter such as `GroupKFold`, if there is one."""
    while hasattr(estimator, "steps"):
        estimator = estimator.steps[-1][1]
    return estimator if "Group" in type(getattr(estimator, "cv", None)).__name__ else None


def _give_clusters(estimator: Any, target: np.ndarray, cluster: np.ndarray) -> None:
    """Turn a splitter by groups into its splits of these rows."""
    if (part := _by_cluster(estimator)) is not None:
        part.cv = list(part.cv.split(target, target, cluster))


def _holds_out_rows(part: Any, rows: int) -> bool:
    """Whether it validates on some of the so many rows that it is fitted to."""
    stops = getattr(part, "early_stopping", None)
    if stops is None:
        # As in `GradientBoostingClassifier`, which has no such switch.
        stops = getattr(part, "n_iter_no_change", None) and hasattr(part, "validation_fraction")
    return hasattr(part, "cv") or stops is True or (stops == "auto" and rows > AUTO_STOPPING_ROWS)


def splitting_clusters(estimator: Any, rows: int) -> list[str]:
    """The names of the parts that hold out some of so many rows, whatever their clusters."""
    whole = _by_cluster(estimator)
    return [
        type(part).__name__
        for part in _parts(estimator)
        if part is not whole and _holds_out_rows(part, rows)
    ]
