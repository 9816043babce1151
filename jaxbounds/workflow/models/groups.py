"""Conditioning on groups that are too small for a model each, by their means.

This is the generalised Mundlak estimator of Arkhangelsky and Imbens. No feature is made from a
group's outcomes, since the other rows' depend on their treatment, and so on this row's.
"""

import numpy as np

from jaxbounds.workflow.models.sample import Sample

ROUNDING = 1e-9  # of a column's spread; a part with less is constant


def _means(sample: Sample, values: np.ndarray) -> np.ndarray:
    """`[row]`: its group's plain mean. A weighted share would tell which row was treated."""
    group = sample.group
    assert group is not None
    return (np.bincount(group, values) / np.bincount(group))[group]


def log_odds(sample: Sample) -> np.ndarray:
    """`[row]`: those of its group's share treated."""
    return np.log(_means(sample, sample.x) / _means(sample, 1 - sample.x))


def parts_of(sample: Sample, values: np.ndarray) -> dict[str, np.ndarray]:
    """A feature's group mean and its difference from that, by the ending of their names."""
    means = _means(sample, values)
    return {"group mean": means, "less group mean": values - means}


def conditioned(sample: Sample, matrix: np.ndarray) -> np.ndarray:
    """`[row, feature]`: the parts of each column, at its own scale, and the group's log odds."""
    share = log_odds(sample)
    columns = [share] if share.std() > ROUNDING else []
    for values in matrix.T:
        parts = parts_of(sample, values).values()
        spread = values.std()
        columns += [
            part * (spread / part.std()) for part in parts if part.std() > ROUNDING * spread
        ]
    return np.column_stack(columns) if columns else matrix[:, :0]


def shifted(sample: Sample, chances: np.ndarray) -> np.ndarray:
    """The `chances[row, x]`, with each group's odds scaled until its two arms weigh the same.

    A row weighs its weight over its chance. The group's own level then cancels from the effect,
    and no row can outweigh the other arm.
    """
    took, weight = sample.x == 1, sample.weight
    odds = chances[:, 1] / chances[:, 0]
    excess = _means(sample, np.where(took, weight, -weight))
    treated = _means(sample, took * weight / odds)
    controls = _means(sample, ~took * weight * odds)
    # The scale r solves: excess + treated / r = controls * r.
    middle = np.sqrt(treated * controls)
    odds = odds * middle / controls * np.exp(np.arcsinh(excess / (2 * middle)))
    return np.stack([np.ones_like(odds), odds], 1) / (1 + odds)[:, None]
