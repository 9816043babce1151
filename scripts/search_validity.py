"""A long seeded search for an interval that excludes a true value, or a reader's traceback."""

import argparse
import itertools
import sys
from pathlib import Path

import jax

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests import fuzzing, validity

# Strata, treatments and outcomes. Between them, these reach every route.
ROUTES = [
    ((1, 3, 3), "lagrangian"),
    ((3, 2, 2), "lagrangian"),
    ((1, 2, 2), "lagrangian"),
    ((1, 2, 2), "exact"),
]

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("queries", nargs="*", default=validity.QUERIES)
    parser.add_argument("--only", nargs="+", help="the assumptions to search")
    parser.add_argument("--models", type=int, default=10_000, help="for each combination")
    parser.add_argument("--files", type=int, default=30_000)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    print("files read, and refused:", *fuzzing.search(arguments.files, arguments.seed), flush=True)
    failures = 0
    for name, dtype, (shape, method) in itertools.product(
        arguments.queries, validity.ROUNDING, ROUTES
    ):
        if method == "exact" and name == "linear":
            continue
        further = [each for each, served in validity.FURTHER.items() if name in served]
        for assumption in ("information", "entropy", *further):
            if arguments.only and assumption not in arguments.only:
                continue
            excess, converged = validity.search(
                name, assumption, dtype, shape, arguments.models, arguments.seed, method
            )
            failures += excess > validity.ROUNDING[dtype]
            found = f"worst excess {excess:.1e}, converged {converged:.4f}"
            print(name, dtype, shape, method, assumption, found, flush=True)
        jax.clear_caches()
    for dtype, shape in itertools.product(validity.ROUNDING, [(2, 2, 2), (3, 3, 2), (2, 2, 3)]):
        excess, converged = validity.search_instruments(
            dtype, shape, arguments.models, arguments.seed
        )
        failures += excess > validity.ROUNDING[dtype]
        print("instrument", dtype, shape, f"worst excess {excess:.1e}, converged {converged:.4f}")
    raise SystemExit(f"{failures} combinations excluded a true value" if failures else 0)
