"""Measure how often the 95% limits from fitted models hold the population's whole interval."""

import argparse
import itertools
import sys
from pathlib import Path

import jax

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests import populations, rules

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=400, help="for each cell")
    parser.add_argument("--model", choices=["linear", "boosting", "default"], default="linear")
    parser.add_argument(
        "--designs",
        nargs="+",
        choices=[*populations.DESIGNS, populations.STEPS, populations.BENT],
        default=populations.DESIGNS,
    )
    parser.add_argument(
        "--part", choices=["theta", "outcome_r2", "gamma", "clusters", "rule"], default="theta"
    )
    given = parser.parse_args()
    model = None if given.model == "default" else given.model
    jax.config.update("jax_enable_x64", True)
    if given.part == "clusters":
        print("3 treated clusters of 30:", populations.few_treated_clusters(given.samples))
    if given.part == "rule":
        print("a learned rule's bounds, and its gain:", rules.coverage(2000, given.samples, 40))
    for continuous, design in itertools.product((False, True), given.designs):
        if given.part == "outcome_r2":
            found = populations.radius_coverage(design, continuous, 500, given.samples)
            print("continuous" if continuous else "binary", design, found, flush=True)
        if given.part == "gamma":
            found = populations.odds_coverage(design, continuous, 1000, given.samples)
            print("continuous" if continuous else "binary", design, found, flush=True)
    if given.part != "theta":
        sys.exit()
    titles = (f"{a}, {n} rows" for n in ("500", "2,000") for a in ("information", "entropy"))
    print(f"| outcome | design | {' | '.join(titles)} |")
    print("| --- " * 6 + "|")
    for continuous, design in itertools.product((False, True), given.designs):
        shares = [
            populations.coverage(design, continuous, rows, given.samples, model=model)
            for rows in (500, 2000)
        ]
        cells = [
            "continuous" if continuous else "binary",
            design,
            *(f"{s:.3f}" for pair in shares for s in pair),
        ]
        print(f"| {' | '.join(cells)} |", flush=True)
