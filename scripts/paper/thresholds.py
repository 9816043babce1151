"""Experiment 1: the entropy threshold over P(x) and P(y | x)."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from common import binary_tables, main, save

import jaxbounds as jb


def run(out: Path, small: bool) -> pd.DataFrame:
    """A surface for each side and assumption."""
    p, a = np.meshgrid(*[np.linspace(0, 1, 11 if small else 101)] * 2)
    _, panels = plt.subplots(
        1, 2, figsize=(10, 4.6), layout="constrained", subplot_kw={"projection": "3d"}
    )
    numbers = {"p_x": p, "p_y_given_x": a}
    for axes, assumption in zip(panels, ("information", "entropy"), strict=True):
        found = jb.entropy_threshold(
            binary_tables(p, a), jb.Probability(1, 1), assumption=assumption
        )
        lower, upper = np.asarray(found.lower), np.asarray(found.upper)
        numbers |= {f"{assumption}_lower": lower, f"{assumption}_upper": upper}
        # Only the higher surface is drawn: under it, at least one side is tighter.
        colours = np.where(lower >= upper, "C0", "C1")
        axes.plot_surface(p, a, np.maximum(lower, upper), facecolors=colours, linewidth=0)
        axes.set(xlabel="P(x)", ylabel="P(y | x)", zlabel="bits", title=assumption)
        axes.set_box_aspect(None, zoom=0.88)
    plt.suptitle("The higher threshold: the lower bound's in blue, the upper bound's in orange")
    save(out / "thresholds.png")
    return pd.DataFrame({name: values.ravel() for name, values in numbers.items()})


if __name__ == "__main__":
    main(run)
