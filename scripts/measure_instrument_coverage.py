"""Measure how often the 95% limits with an instrument hold the population's whole interval."""

import argparse
import sys
from pathlib import Path

import jax

sys.path.insert(0, str(Path(__file__).parents[1]))
import jaxbounds as jb
from tests import trials

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=200, help="for each cell")
    samples = parser.parse_args().samples
    jax.config.update("jax_enable_x64", True)
    print("| population | query | 300 rows | 5,000 rows |\n| --- | --- | --- | --- |")
    queries = {"ATE": jb.ATE(), "probability": jb.Probability(1, 1), "ATT": jb.ATT()}
    cases = [(design, "ATE") for design in trials.DESIGNS | trials.LEAKY]
    cases += [(d, "probability") for d in ("weak instrument", "rare cells", *trials.LEAKY)]
    cases += [("strong, in 15 strata", "ATT")]
    for design, name in cases:
        found = (trials.coverage(design, rows, samples, queries[name]) for rows in (300, 5000))
        cells = ("{:.3f} ({:.3f}; {:.3f})".format(*cell) for cell in found)
        print(f"| {design} | {name} | {' | '.join(cells)} |", flush=True)
