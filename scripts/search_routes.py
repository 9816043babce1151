"""Compare every route with the general program, on tables with cells of every magnitude."""

import argparse
import contextlib
import itertools
import sys
from pathlib import Path

import jax

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests import comparison, gpu_arithmetic

BATCH = 100_000


def search(name: str, strata: int, dtype: str, arguments: argparse.Namespace) -> int:
    """Print what each method gave on these problems, and return the number of faults."""
    # With strata, a risk ratio has no route but the general program, which float32 then tests.
    is_general = name == "ratio" and strata > 1
    if is_general and dtype == "float64":
        return 0
    methods = ["lagrangian"] if is_general else ["lagrangian", "exact"]
    solvers = {method: comparison.solver(name, strata, method=method) for method in methods}
    outcomes: dict[str, list[comparison.Outcome]] = {method: [] for method in methods}
    size = min(BATCH, arguments.tables)
    for batch in range(arguments.tables // size):
        problems = comparison.draw(name, strata, dtype, size, seed=(arguments.seed, batch))
        reference = comparison.general(name, strata)(problems)
        for method, solve in solvers.items():
            audits = arguments.audits if batch == 0 else 0
            outcome = comparison.compare(name, problems, solve(problems), reference, audits)
            outcomes[method].append(outcome)

    count = 0
    for method, found in outcomes.items():
        faults = [fault for outcome in found for fault in outcome.faults]
        settled = sum(outcome.settled for outcome in found)
        converged = sum(outcome.converged for outcome in found) / len(found)
        summary = f"{len(faults)} faults, {settled} settled by mpmath, converged {converged:.5f}"
        print(f"{name}, {strata} strata, {dtype}, {method}: {summary}", flush=True)
        for fault in faults:
            print("   ", *fault, flush=True)
        count += len(faults)
    return count


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("queries", nargs="*", default=list(comparison.QUERIES))
    parser.add_argument("--strata", type=int, nargs="+", choices=(1, 2, 3), default=[1, 3])
    parser.add_argument("--tables", type=int, default=1_000_000, help="for each route")
    parser.add_argument("--audits", type=int, default=2, help="by mpmath, for each route")
    parser.add_argument("--gpu-arithmetic", action="store_true", help="emulate it, in float32")
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    dtypes = ["float32"] if arguments.gpu_arithmetic else list(comparison.DEPTHS)
    faults = 0
    with gpu_arithmetic.emulated() if arguments.gpu_arithmetic else contextlib.nullcontext():
        for name, strata in itertools.product(arguments.queries, arguments.strata):
            faults += sum(search(name, strata, dtype, arguments) for dtype in dtypes)
            jax.clear_caches()
    raise SystemExit(f"{faults} faults" if faults else 0)
