"""Certified gaps with default settings, on tables from the paper's sampler."""

import sys
from pathlib import Path

import jax
import numpy as np
from printing import header, row
from timing import problems

import jaxbounds as jb

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.cases import instrumented_models, paper_instruments

CASES = [("every probability", None, 20_000, shape) for shape in ((2, 2), (2, 10), (10, 2))] + [
    (type(query).__name__, query, 5000, shape)
    for query in (jb.ATE(), jb.PNS())
    for shape in ((2, 2), (3, 4), (5, 5))
]


def gaps() -> None:
    """The 99.9th percentile and the worst gap."""
    header("query", "table", "float64: 99.9%", "worst", "float32: 99.9%", "worst")
    for name, query, count, (n, m) in CASES:
        tables, thetas = problems(count, n, m)
        gaps = [jb.bounds(tables.astype(t), thetas, query).gap for t in ("float64", "float32")]
        row(name, f"{n}x{m}", *(f"{g:.0e}" for gap in gaps for g in np.quantile(gap, [0.999, 1])))


def instruments(count: int = 4000) -> None:
    """How many binary ATEs converge, and how far float32's bounds ever lie inside float64's."""
    header("models", "leak", "float64", "float32", "most inside")
    samples = [("the paper's sampler, at H(Z)", "none", *paper_instruments(count), np.zeros(count))]
    for power in (1, 3, 6):
        models = instrumented_models(2 * count, 2, 2, 2, power=power)[:3]
        for leaky, leak in enumerate(("none", "the true one")):
            samples.append((f"weights to the power {power}", leak, *(a[leaky::2] for a in models)))
    for name, leak, *given in samples:
        tables, thetas, leaks = (np.float32(a) for a in given)
        fine, rough = (
            jb.instrument_bounds(tables.astype(t), thetas.astype(t), jb.ATE(), leaks.astype(t))
            for t in ("float64", "float32")
        )
        inside = np.maximum(rough.lower - fine.lower, fine.upper - rough.upper) - fine.gap
        shares = (f"{found.converged.mean():.1%}" for found in (fine, rough))
        row(name, leak, *shares, f"{np.nanmax(inside):.0e}")


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    gaps()
    instruments()
