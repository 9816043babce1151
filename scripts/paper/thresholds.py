"""Experiment 1: the entropy threshold over P(x) and P(y | x)."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from common import binary_tables, main, save

import jaxbounds as jb


def run(out: Path, small: bool) -> pd.DataFrame:
    """A map for each side and assumption."""
    p, a = np.meshgrid(*[np.linspace(0, 1, 11 if small else 101)] * 2)
    figure, panels = plt.subplots(
        2, 2, figsize=(7.5, 6), layout="constrained", sharex=True, sharey=True
    )
    numbers = {"p_x": p, "p_y_given_x": a}
    for pair, assumption in zip(panels, ("information", "entropy"), strict=True):
        found = jb.entropy_threshold(
            binary_tables(p, a), jb.Probability(1, 1), assumption=assumption
        )
        for axes, side in zip(pair, ("lower", "upper"), strict=True):
            numbers[f"{assumption}_{side}"] = bits = np.asarray(getattr(found, side))
            filled = axes.contourf(p, a, np.minimum(bits, 1), np.linspace(0, 1, 11))
            axes.set(xlabel="P(x)", ylabel="P(y | x)", title=f"{assumption}, {side} bound")
            axes.label_outer()
    figure.colorbar(filled, ax=panels, label="the threshold, in bits")
    save(out / "thresholds.png")
    return pd.DataFrame({name: values.ravel() for name, values in numbers.items()})


if __name__ == "__main__":
    main(run)
