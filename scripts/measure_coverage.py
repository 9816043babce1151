"""Measure how often 95% confidence limits hold the population's whole interval."""

import itertools

import jax
import numpy as np
import pandas as pd

import jaxbounds as jb

POPULATIONS = {
    "balanced": ([[0.447, 0.152], [0.146, 0.255]], 0.05),
    "at the threshold": ([[0.447, 0.152], [0.146, 0.255]], 0.2204),
    "rare outcome": ([[0.495, 0.005], [0.485, 0.015]], 0.001),
    "rare treatment": ([[0.7, 0.27], [0.01, 0.02]], 0.001),
}
SIZES = np.array([10, 100, 1000, 10_000])
# The query, the samples to simulate, and the resamples of each.
QUERIES = {"probability": (jb.Probability(1, 1), 2000, 399), "ATE": (jb.ATE(), 400, 199)}


def measure(population: str, name: str, assumption: str, kind: str) -> pd.DataFrame:
    """Coverage and mean width at each sample size."""
    (law, theta), (query, count, resamples) = POPULATIONS[population], QUERIES[name]
    samples = np.random.default_rng(0).multinomial(
        SIZES[:, None], np.ravel(law), (len(SIZES), count)
    )
    options = {
        "kind": kind,
        "key": jax.random.key(0),
        "resamples": resamples,
        "assumption": assumption,
    }
    found = jb.confidence_interval(
        samples.reshape(len(SIZES), count, 2, 2), theta, query, **options
    )
    truth = jb.bounds(law, theta, query, assumption=assumption)
    covered = (found.lower <= truth.lower + 1e-7) & (truth.upper - 1e-7 <= found.upper)
    numbers = {
        "rows": SIZES,
        "coverage": np.mean(covered, 1),
        "width": np.mean(found.upper - found.lower, 1),
    }
    return pd.DataFrame(numbers).assign(
        population=population, query=name, assumption=assumption, kind=kind
    )


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    cases = itertools.product(
        POPULATIONS, QUERIES, ("information", "entropy"), ("bootstrap", "exact")
    )
    results = pd.concat(itertools.starmap(measure, cases))
    for values, summary in (("coverage", "min"), ("width", "mean")):
        print(f"\n{values}: the {summary} over both queries and both assumptions")
        print(
            results.pivot_table(values, ["kind", "population"], "rows", summary)
            .round(3)
            .to_string()
        )
