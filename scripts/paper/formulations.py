"""Experiment 5: the canonical partition against the counterfactual program."""

import time
from pathlib import Path

import jax
import numpy as np
import pandas as pd
from common import main, models

import jaxbounds as jb

# The paper's average seconds, canonical and counterfactual, on its authors' machine.
PUBLISHED = {
    (2, 2): (0.54, 0.19),
    (2, 4): (3.37, 1.03),
    (2, 8): (18.39, 2.94),
    (4, 2): (13.35, 1.62),
    (8, 2): (1138.72, 5.06),
}


def run(out: Path, small: bool) -> pd.DataFrame:
    """100 models of each shape. Seconds are for every (x, y) of one model, after compiling."""
    rows = []
    for (n, m), published in list(PUBLISHED.items())[: 1 if small else None]:
        tables, theta, _ = models(10 if small else 100, n, m)
        row, ends = {"shape": f"{n}x{m}", "parameters": n * m**n}, []
        for name in ("canonical", "counterfactual", "entropy"):
            option = {"assumption" if name == "entropy" else "formulation": name}
            solve = jax.jit(lambda t, b, option=option: jb.bounds(t, b, **option))
            compiled = solve.lower(tables, theta).compile()
            start = time.perf_counter()
            found = jax.block_until_ready(compiled(tables, theta))
            row[f"{name}_seconds"] = (time.perf_counter() - start) / len(tables)
            ends.append(np.array([found.lower, found.upper]))
        row |= dict(
            zip(("published_canonical", "published_counterfactual"), published, strict=True)
        )
        row |= {"difference": np.abs(ends[0] - ends[1]).max()}
        rows.append(
            row
            | {
                "width": np.diff(ends[1], axis=0).mean(),
                "entropy_width": np.diff(ends[2], axis=0).mean(),
            }
        )
    return pd.DataFrame(rows)


if __name__ == "__main__":
    main(run)
