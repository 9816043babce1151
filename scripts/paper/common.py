"""What the experiments share. Each has a `run(out, small)` that returns its numbers."""

import argparse
import time
from collections.abc import Callable
from pathlib import Path

import jax
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import jaxbounds as jb

SHAPES = ((2, 2), (2, 10), (10, 2))
COLOURS = {"none": "0.45", "information": "#0072b2", "entropy": "#d55e00"}


def models(count: int, n: int, m: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The observed tables, H(Z) and every P(y | do x) of random models."""
    draw = jax.jit(jax.vmap(lambda key: jb.sample_model(key, n, m)))
    z, x, y = map(np.asarray, jax.tree.leaves(draw(jax.random.split(jax.random.key(0), count))))
    entropy = np.asarray(jax.scipy.special.entr(z)).sum(1) / np.log(2)
    return np.einsum("kz,kzx,kzxy->kxy", z, x, y), entropy, np.einsum("kz,kzxy->kxy", z, y)


def intervals(tables: np.ndarray, theta: np.ndarray) -> dict[str, np.ndarray]:
    """`[side, ..., x, y]` under each assumption."""
    found = {a: jb.bounds(tables, theta, assumption=a) for a in ("information", "entropy")}
    found = {"none": jb.tian_pearl(np.broadcast_to(tables, found["entropy"].lower.shape))} | found
    return {name: np.array([b.lower, b.upper]) for name, b in found.items()}


def binary_tables(p: np.ndarray, a: np.ndarray) -> np.ndarray:
    """Tables in which P(X = 1) is `p` and P(Y = 1 | X = 1) is `a`."""
    p, a = np.broadcast_arrays(p, a)
    return np.stack([(1 - p) / 2, (1 - p) / 2, p * (1 - a), p * a], -1).reshape(*p.shape, 2, 2)


def save(path: Path) -> None:
    """Write the current figure."""
    plt.savefig(path, dpi=90)
    plt.close()


def main(*experiments: Callable[[Path, bool], pd.DataFrame]) -> None:
    """Run experiments from the command line, and keep each one's numbers as CSV."""
    parser = argparse.ArgumentParser(description="Reproduce Jiang, Wei and Kocaoglu (2023).")
    parser.add_argument("--out", type=Path, default=Path("paper-results"))
    parser.add_argument("--small", action="store_true", help="a quick run at a small size")
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    jax.config.update("jax_enable_x64", True)
    for run in experiments:
        start, name = time.perf_counter(), Path(run.__code__.co_filename).stem
        numbers = run(arguments.out, arguments.small)
        numbers.to_csv(arguments.out / f"{name}.csv", index=False)
        print(f"\n{name}: {time.perf_counter() - start:.0f} s, compiling included")
        print(numbers.to_string(index=False, max_rows=40, float_format="{:.4g}".format))
