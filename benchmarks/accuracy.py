"""Certified gaps with default settings, on tables from the paper's sampler."""

import jax
import numpy as np
from printing import header, row
from timing import problems

import jaxbounds as jb

CASES = [("every probability", None, 20_000, shape) for shape in ((2, 2), (2, 10), (10, 2))] + [
    (type(query).__name__, query, 5000, shape)
    for query in (jb.ATE(), jb.PNS())
    for shape in ((2, 2), (3, 4), (5, 5))
]

if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    header("query", "table", "float64: 99.9%", "worst", "float32: 99.9%", "worst")
    for name, query, count, (n, m) in CASES:
        tables, thetas = problems(count, n, m)
        gaps = [jb.bounds(tables.astype(t), thetas, query).gap for t in ("float64", "float32")]
        row(name, f"{n}x{m}", *(f"{g:.0e}" for gap in gaps for g in np.quantile(gap, [0.999, 1])))
