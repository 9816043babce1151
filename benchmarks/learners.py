"""The error of each choice of models, beside DoubleML's boosting, on simulated curved data."""

import argparse
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
from printing import header, row

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests import curved, populations


def ours(frame: pd.DataFrame, names: list[str], model: str | None) -> tuple[float, float]:
    """The estimate with no hidden confounding, and its standard error."""
    return populations.chosen(frame, adjust=names, model=model).doubly_robust(populations.EFFECT)


def theirs(frame: pd.DataFrame, names: list[str], _: object) -> tuple[float, float]:
    """The same from DoubleML, with scikit-learn's boosters as they come."""
    import doubleml
    from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor

    data = doubleml.DoubleMLData(frame, "y", "x", names)
    learners = HistGradientBoostingRegressor(), HistGradientBoostingClassifier()
    model = doubleml.DoubleMLIRM(data, *learners).fit()
    return model.coef[0], model.se[0]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=10, help="of each design")
    parser.add_argument("--rows", type=int, default=3000)
    parser.add_argument("--covariates", type=int, default=30)
    given = parser.parse_args()
    fitters = {
        "`linear`": (ours, "linear"),
        "default": (ours, None),
        "`boosting`": (ours, "boosting"),
        "DoubleML": (theirs, None),
    }
    print("Root mean squared error (intervals that held the truth; seconds a sample)")
    header("design", *fitters)
    for shape in curved.SHAPES:
        cells = []
        for fitter, model in fitters.values():
            start = time.process_time()
            samples = (
                curved.draw(shape, given.rows, given.covariates, s) for s in range(given.samples)
            )
            estimates, errors = np.transpose([fitter(*sample, model) for sample in samples])
            held = np.sum(np.abs(estimates - 2) < 1.96 * errors)
            seconds = (time.process_time() - start) / given.samples
            cells.append(f"{np.sqrt(np.mean((estimates - 2) ** 2)):.3f} ({held}; {seconds:.1f})")
        row(shape, *cells)
