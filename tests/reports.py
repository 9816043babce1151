"""Small inputs for `analyze`, and ways to pick from its reports."""

import io

import numpy as np
import pandas as pd
from scipy.special import expit

import jaxbounds as jb
from tests.cases import COUNTS


def frame(counts=COUNTS, xs=("no", "yes"), ys=("alive", "dead")):
    return pd.DataFrame(
        [(x, y, counts[i][j]) for i, x in enumerate(xs) for j, y in enumerate(ys)],
        columns=["x", "y", "n"],
    )


def people(rows=500, seed=0):
    """Two confounders, and an effect of 2."""
    rng = np.random.default_rng(seed)
    a, b, noise = rng.normal(size=(3, rows))
    x = rng.binomial(1, expit(0.8 * a - 0.4 * b))
    return pd.DataFrame({"a": a, "b": b, "x": x, "y": 2 * x + 1.5 * a + b + noise})


def analyze(data=None, theta=0.1, **options):
    return jb.analyze(frame() if data is None else data, "x", "y", theta, weights="n", **options)


def row(report, query, assumption, **labels):
    wanted = {"query": query, "assumption": assumption, **labels}
    (found,) = [r for r in report.to_dict()["rows"] if wanted.items() <= r.items()]
    return found


def conclusion(report):
    return report.to_dict()["groups"][0]["conclusion"]


def written(method, **options):
    buffer = io.BytesIO()
    method(buffer, **options)
    return buffer.getvalue()


def unconfounded(fitted, rows=slice(None)):
    """The doubly robust ATE, from a `Fitted` alone."""
    tables, x = fitted.tables[rows], fitted.x[rows]
    y = np.interp(fitted.y[rows], np.arange(len(fitted.values)), fitted.values)
    shares, each = tables.sum(2), np.arange(len(x))
    means = tables @ fitted.values / shares
    scores = means[:, 1] - means[:, 0] + (2 * x - 1) * (y - means[each, x]) / shares[each, x]
    return np.average(scores, weights=fitted.weights[rows])
