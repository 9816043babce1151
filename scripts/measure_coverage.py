"""Measure how often 95% confidence limits hold the population's whole interval."""

import argparse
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
    "eight strata": ([[[9, 1 + w], [1 + w / 2, 1 + w]] for w in range(8)], 0.01),
    "eight strata, rare outcome": ([[[9, 0.1], [1 + w, 0.03 * (1 + w)]] for w in range(8)], 0.001),
}
SIZES = np.array([10, 100, 1000, 10_000])
# The query, the samples to simulate, and the resamples of each.
QUERIES = {"probability": (jb.Probability(1, 1), 2000, 399), "ATE": (jb.ATE(), 400, 199)}
# Strata, and these further queries, are tried with the melded limits alone.
QUERIES |= {
    type(query).__name__: (query, 300, 119) for query in (jb.ATT(), jb.PN(), jb.PS(), jb.PNS())
}
_limits = jax.jit(
    jb.confidence_interval, static_argnames=("kind", "resamples", "assumption", "adjusted")
)


def measure(population: str, name: str, assumption: str, kind: str) -> pd.DataFrame:
    """Coverage and mean width at each sample size."""
    (law, theta), (query, count, resamples) = POPULATIONS[population], QUERIES[name]
    law = np.reshape(law, (-1, 2, 2)) / np.sum(law)
    if len(law) > 1 or name not in ("probability", "ATE"):
        count, resamples = 300, 119
        if (
            kind != "melded"
            or (assumption == "entropy" and name != "ATE")
            or (len(law) > 1 and name in ("PN", "PS", "PNS"))
        ):
            return pd.DataFrame()
    samples = np.random.default_rng(0).multinomial(SIZES[:, None], law.ravel(), (len(SIZES), count))
    options = {
        "kind": kind,
        "key": jax.random.key(0),
        "resamples": resamples,
        "assumption": assumption,
    }
    samples = samples.reshape(len(SIZES), count, *law.shape)
    found = _limits(samples, theta, query, adjusted=True, **options)
    truth = jb.adjusted_bounds(law, theta, query, assumption=assumption)
    # A sample on which the query is undefined makes no claim.
    missed = (found.lower > truth.lower + 1e-7) | (found.upper < truth.upper - 1e-7)
    width = np.nanmean(found.upper - found.lower, 1) if name in ("probability", "ATE") else np.nan
    numbers = {"rows": SIZES, "coverage": 1 - np.mean(missed, 1), "width": width}
    return pd.DataFrame(numbers).assign(
        population=population, query=name, assumption=assumption, kind=kind
    )


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kinds", nargs="+", default=["bootstrap", "exact", "melded"])
    cases = itertools.product(
        POPULATIONS, QUERIES, ("information", "entropy"), parser.parse_args().kinds
    )
    results = pd.concat(itertools.starmap(measure, cases))
    for values, summary in (("coverage", "min"), ("width", "mean")):
        print(f"\n{values}: the {summary} over the queries and the assumptions")
        print(
            results.pivot_table(values, ["kind", "population"], "rows", summary)
            .round(3)
            .to_string()
        )
    print(f"\nthe lowest:\n{results.nsmallest(5, 'coverage').round(3).to_string(index=False)}")
