"""Experiment 2: the bounds against theta, on the authors' grid of P(x) and P(y | x)."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from common import COLOURS, binary_tables, intervals, main, save


def run(out: Path, small: bool) -> pd.DataFrame:
    """Five by five panels."""
    grid = (
        np.linspace(0.01, 0.802, 5),
        np.linspace(0.001, 1, 5),
        np.linspace(0, 1, 11 if small else 101),
    )
    p, a, theta = np.meshgrid(*grid, indexing="ij")
    found = {k: v[..., 1, 1] for k, v in intervals(binary_tables(p, a), theta).items()}
    figure, panels = plt.subplots(
        5, 5, figsize=(10, 8.5), sharex=True, sharey=True, layout="constrained"
    )
    for at, axes in np.ndenumerate(panels):
        for name, ends in found.items():
            axes.plot(grid[2], ends[:, *at].T, color=COLOURS[name], lw=1.3)[0].set_label(name)
        axes.set_title(f"P(x) = {p[at][0]:.2f}, P(y | x) = {a[at][0]:.2f}", size=8)
    figure.supxlabel("theta, bits")
    figure.supylabel("P(y | do x)")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=3)
    save(out / "curves.png")
    numbers = {"p_x": p, "p_y_given_x": a, "theta": theta}
    numbers |= {
        f"{k}_{side}": v[i] for k, v in found.items() for i, side in enumerate(("lower", "upper"))
    }
    return pd.DataFrame({name: values.ravel() for name, values in numbers.items()})


if __name__ == "__main__":
    main(run)
