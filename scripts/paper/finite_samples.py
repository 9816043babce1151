"""Experiment 4: the error of an interval's midpoint, from finite samples."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from common import COLOURS, SHAPES, intervals, main, models, save

SIZES = np.array([10, 100, 1000, 10_000])


def _errors(count: int, n: int, m: int) -> pd.DataFrame:
    tables, theta, truth = models(count, n, m)
    laws = tables.reshape(count, -1) * (1 - 1e-15)
    samples = (
        np.random.default_rng(0).multinomial(SIZES[:, None], laws).reshape(len(SIZES), count, n, m)
    )
    group = pd.Series(np.minimum(np.floor(theta * 5) / 5, 1), name="entropy_from")
    frames = [
        pd.DataFrame(np.abs(ends.mean(0) - truth).mean((2, 3)).T, columns=SIZES)
        .groupby(group)
        .mean()
        .assign(assumption=name)
        for name, ends in intervals(samples, theta).items()
    ]
    errors = (
        pd.concat(frames)
        .reset_index()
        .melt(["entropy_from", "assumption"], None, "samples", "error")
    )
    return errors.assign(shape=f"{n}x{m}")


def run(out: Path, small: bool) -> pd.DataFrame:
    """1,000 models of each shape, in bins of H(Z). The last bin holds everything from 1 bit."""
    frames = [_errors(300 if small else 1000, *shape) for shape in SHAPES[: 1 if small else 3]]
    _, panels = plt.subplots(
        len(frames),
        6,
        figsize=(12, 7),
        sharex=True,
        sharey="row",
        squeeze=False,
        layout="constrained",
    )
    for row, frame in zip(panels, frames, strict=True):
        for axes, (start, bins) in zip(row, frame.groupby("entropy_from"), strict=False):
            for name, line in bins.groupby("assumption"):
                axes.semilogx(line.samples, line.error, "o-", ms=3, color=COLOURS[name], label=name)
            axes.set_title(f"{bins['shape'].iloc[0]}, H(Z) from {start:.1f}", size=10)
        row[0].set(ylabel="mean error", ylim=0)
    panels[-1, -1].legend()
    plt.gcf().supxlabel("samples")
    save(out / "finite_samples.png")
    return pd.concat(frames)


if __name__ == "__main__":
    main(run)
