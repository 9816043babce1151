"""Experiment 3: mean widths, and counts of tighter bounds, on random models."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from common import COLOURS, SHAPES, intervals, main, models, save

# The authors' code calls a bound tighter when a side moves in by more than this.
TIGHTER = 1e-3


def _by_bin(count: int, n: int, m: int) -> pd.DataFrame:
    tables, theta, truth = models(count, n, m)
    found, frames = intervals(tables, theta), []
    for name, (lower, upper) in found.items():
        moved = np.maximum(lower - found["none"][0], found["none"][1] - upper)
        missed = (truth < lower - 1e-12) | (upper + 1e-12 < truth)
        each = {
            "width": (upper - lower).mean((1, 2)),
            "tighter": (moved > TIGHTER).sum((1, 2)),
            "missed": missed.sum((1, 2)),
        }
        bins = pd.DataFrame(each).groupby(pd.Series(np.floor(theta * 10) / 10, name="entropy_from"))
        totals = bins[["tighter", "missed"]].sum().assign(intervals=bins.size() * n * m)
        frames.append(
            totals.assign(width=bins.width.mean(), margin=1.96 * bins.width.sem(), assumption=name)
        )
    return pd.concat(frames).reset_index().assign(shape=f"{n}x{m}")


def run(out: Path, small: bool) -> pd.DataFrame:
    """20,000 models of each shape: 880,000 intervals for each assumption."""
    frames = [_by_bin(300 if small else 20_000, *shape) for shape in SHAPES[:: 2 if small else 1]]
    _, panels = plt.subplots(2, len(frames), figsize=(11, 6), sharex=True, layout="constrained")
    for (top, bottom), frame in zip(panels.T, frames, strict=True):
        for name in ("none", "entropy", "information"):
            bins = frame[frame.assumption == name]
            middle, style = bins.entropy_from + 0.05, {"color": COLOURS[name], "label": name}
            top.errorbar(middle, bins.width, bins.margin, **style)
            bottom.bar(middle, bins.intervals if name == "none" else bins.tighter, 0.08, **style)
        top.set(title=frame["shape"].iloc[0], ylabel="mean width", ylim=(0, 1))
        bottom.set(xlabel="H(Z), bits", ylabel="intervals: all (grey), and tighter")
    top.legend()
    save(out / "widths.png")
    return pd.concat(frames)


if __name__ == "__main__":
    main(run)
