"""Prove a card: run every kind of work on the default device, and check each against the CPU.

It needs only jax, optax, numpy and chex, and runs from a clone. It prints the rates, writes them to
a JSON file, and exits with 1 if any check failed.
"""

import argparse
import contextlib
import json
import re
import sys
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

sys.path.insert(0, str(Path(__file__).parents[1]))

import jax
from jobs import JOBS, Job, Run
from printing import header, row
from timing import once

from jaxbounds.engine.numerics.threads import cores

PRECISIONS = ("float64", "float32")
CPU_SHARE = 32  # a CPU gets one in so many of a card's problems
ROUNDS = 3
MOST_COMPILERS = 8


class Setup(NamedTuple):
    """A job at one size and precision, on the default device or as the CPU's reference."""

    job: Job
    problems: int
    precision: str
    is_reference: bool = False

    @contextlib.contextmanager
    def settings(self) -> Iterator[None]:
        """Its precision and device, for this thread."""
        device = "cpu" if self.is_reference else None
        with jax.enable_x64(self.precision == "float64"), jax.default_device(device):
            yield

    def compiled(self) -> Run:
        """The work, once it has run for the first time."""
        with self.settings():
            # A plain call gives a CPU all its cores, and `jit` spares a card the host's checks.
            run = self.job.prepare(self.problems, self.precision, not self.is_reference)
            jax.block_until_ready(run(1))
        return run

    def rate(self, run: Run) -> float:
        """Results a second, at the best of a few rounds."""
        with self.settings():
            seconds = min(once(lambda: run(self.problems))[0] for _ in range(ROUNDS))
        return self.problems * self.job.results_each / seconds

    def result(self, run: Run, problems: int) -> Any:
        """Its numbers on the host, for at least the first `problems`."""
        with self.settings():
            return jax.device_get(run(problems))


def setups_of(job: Job, share: int) -> list[Setup]:
    """A job's reference, and then its setup in each precision."""
    reference = Setup(job, max(1, job.problems // max(share, CPU_SHARE)), "float64", True)
    return [reference, *(Setup(job, max(1, job.problems // share), name) for name in PRECISIONS)]


def measured(setups: list[Setup], runs: list[Run]) -> Iterator[dict[str, Any]]:
    """A record of one job in each precision."""
    reference, *others = setups
    cpu_rate = reference.rate(runs[0])
    expected = reference.result(runs[0], reference.problems)
    for setup, run in zip(others, runs[1:], strict=True):
        found = setup.result(run, reference.problems)
        yield {
            "work": setup.job.name,
            "precision": setup.precision,
            "problems": setup.problems,
            "rate": setup.rate(run),
            "cpu_rate": cpu_rate,
            **setup.job.check(found, expected, setup.precision)._asdict(),
        }


def show(record: dict[str, Any]) -> None:
    """Print one record."""
    converged = record["converged"]
    row(
        record["work"],
        record["precision"],
        f"{record['rate']:,.0f}",
        f"{record['rate'] / record['cpu_rate']:.1f}",
        "" if converged is None else f"{converged:.2%}",
        f"{record['distance']:.0e}",
        record["fault"] or "passed",
    )


def main() -> int:
    """Run the jobs, and return the exit code."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, help="the JSON file; by default, named for the card")
    parser.add_argument("--only", nargs="+", choices=JOBS, metavar="WORK", help="the jobs to run")
    parser.add_argument("--share", type=int, help="run one in so many of each job's problems")
    given = parser.parse_args()
    start = time.perf_counter()
    device = jax.devices()[0]
    share = given.share or (CPU_SHARE if device.platform == "cpu" else 1)
    machine = {"card": device.device_kind, "cpu_cores": cores(), "jax": jax.__version__}
    print(
        "{card}, beside {cpu_cores} CPU cores; JAX {jax}. Compiling.".format(**machine), flush=True
    )

    by_job = [setups_of(JOBS[name], share) for name in given.only or JOBS]
    with ThreadPoolExecutor(min(cores(), MOST_COMPILERS)) as compilers:
        compiling = [compilers.map(Setup.compiled, setups) for setups in by_job]
    header("work", "precision", "a second", "times the CPU", "converged", "from the CPU", "check")
    records = []
    for setups, runs in zip(by_job, compiling, strict=True):
        for record in measured(setups, list(runs)):
            show(record)
            records.append(record)

    seconds = round(time.perf_counter() - start)
    out = given.out or Path(f"accelerator-{re.sub(r'[^A-Za-z0-9]+', '-', device.device_kind)}.json")
    out.write_text(json.dumps(machine | {"seconds": seconds, "results": records}, indent=2) + "\n")
    failures = sum(bool(record["fault"]) for record in records)
    print(f"\n{failures} of {len(records)} checks failed, in {seconds} s. The figures are in {out}")
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
