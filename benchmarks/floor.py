"""Processor time beside a floor: a loop of six Newton steps that checks and certifies nothing."""

import argparse
import functools
import runpy
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np
from printing import header, row
from timing import problems, race

import jaxbounds as jb

ONE = jb.Probability(1, 1)
CALLS = 500  # on one table, since a single call is too short to time


def batches(size: int, loop: Path) -> None:
    """Each way to bound a batch of 2x2 tables, beside the loop on the same tables."""
    tables, thetas = problems(size, 2, 2)
    probability = functools.partial(jb.bounds, query=ONE)
    ways = {
        "a probability, by a plain call": (probability, 2.5),
        "the same, under `jit`": (jax.jit(probability), 4.5),
        "the same, under `jit` and `vmap`": (jax.jit(jax.vmap(probability)), 5.5),
        "the same, under `vmap` alone": (jax.vmap(probability), 5.5),
        "an ATE, by a plain call": (functools.partial(jb.bounds, query=jb.ATE()), 10),
    }
    floor = runpy.run_path(str(loop))["compiled"](tables, thetas)
    functions = floor, *(function for function, _ in ways.values())
    arrays = jax.device_put((tables, thetas))
    works = (functools.partial(function, *arrays) for function in functions)
    least, *times = race(*works, rounds=15, clock=time.process_time)
    header("work", "ns a table", "the loop's", "ratio", "target")
    for (name, (_, target)), seconds in zip(ways.items(), times, strict=True):
        nanoseconds = (f"{1e9 * each / size:.0f}" for each in (seconds, least))
        row(name, *nanoseconds, f"{seconds / least:.1f}", target)


def one_table() -> None:
    """A plain call on one table, beside a compiled function that only adds its arguments."""
    table = np.array([[447.0, 152.0], [146.0, 255.0]])

    def repeated(function: Callable[..., Any]) -> Callable[[], None]:
        def work() -> None:
            for _ in range(CALLS):
                jax.block_until_ready(function(table, 0.1))

        return work

    works = map(repeated, (functools.partial(jb.bounds, query=ONE), jax.jit(lambda a, b: a + b)))
    ours, trivial = race(*works, rounds=15, clock=time.process_time)
    header("work", "microseconds", "a trivial function's", "ratio", "target")
    microseconds = (f"{1e6 * each / CALLS:.0f}" for each in (ours, trivial))
    row("one table, by a plain call", *microseconds, f"{ours / trivial:.1f}", 15)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=200_000, help="tables, in whole thousands")
    parser.add_argument(
        "--loop",
        type=Path,
        default=Path(__file__).parents[2] / "shared" / "plain_loop.py",
        help="a file whose `compiled(tables, thetas)` gives the loop",
    )
    parser.add_argument("--inline", action="store_true", help="turn off asynchronous dispatch")
    arguments = parser.parse_args()
    if not arguments.loop.is_file():
        parser.error(f"there is no loop at {arguments.loop}; name its file with --loop")
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_cpu_enable_async_dispatch", not arguments.inline)
    batches(arguments.size, arguments.loop)
    one_table()
