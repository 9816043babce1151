"""The covariates' balance, in the JSON, the details and a plot."""

import numpy as np
import pandas as pd
import pytest

import jaxbounds as jb
from tests.reports import analyze, frame, people


def balance(report):
    lines = report.to_dict()["groups"][0]["balance"]
    return {line["covariate"]: (line["before"], line["after"]) for line in lines}


def difference(values, x, before, after):
    arms = [x == 1, x == 0]
    variances = [np.cov(values[arm], aweights=before[arm], bias=True) for arm in arms]
    means = [np.average(values[arm], weights=after[arm]) for arm in arms]
    return (means[0] - means[1]) / np.sqrt(np.mean(variances))


@pytest.mark.parametrize("query", ["ate", "att"])
@pytest.mark.slow
def test_against_the_textbook(query):
    data = people().assign(town=np.resize(list("uvw"), 500), s=np.resize([1, 1, 2, 5], 500))
    options = {"adjust": "a,b,town", "survey_weights": "s"}
    found = balance(jb.analyze(data, "x", "y", queries=query, **options))
    treated = jb.fit(data, "x", "y", **options).tables[:, 1].sum(1)
    after = data.s / np.where(data.x, treated, 1 - treated) * (treated if query == "att" else 1)
    assert list(found) == ["a", "b", "town = u", "town = v", "town = w"]
    for name, values in {"a": data.a, "town = v": 1.0 * (data.town == "v")}.items():
        truth = [difference(values, data.x, data.s, weights) for weights in (data.s, after)]
        assert found[name] == pytest.approx(truth)
    assert found["a"][0] > 0.5 > 0.1 > abs(found["a"][1])


def test_strata_are_balanced_exactly():
    data = pd.concat([frame().assign(z="a"), frame([[10, 30], [200, 400]]).assign(z="b")])
    report = analyze(data, adjust="z", confidence="none")
    assert balance(report) == {"z = b": (pytest.approx(1.4, abs=0.1), 0)}
    assert "Balance" in str(report.with_details()) and "Balance" not in str(report)


def test_the_plot():
    data = people().assign(a=lambda f: f.a.mask(f.index < 50), town=np.arange(500) % 25)
    options = {"adjust": "a,town", "categorical": "town", "keep_incomplete": True}
    report = jb.analyze(data, "x", "y", model="linear", **options)
    (axes,) = report.balance().axes
    names = [label.get_text() for label in axes.get_yticklabels()]
    assert names[-1] == "a" and "a is blank" in names and "(worst of 25)" in " ".join(names)
    with pytest.raises(ValueError, match="needs --adjust"):
        analyze().balance()
