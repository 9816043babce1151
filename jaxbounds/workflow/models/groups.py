"""Conditioning on groups that are too small for a model each, by their means.

This is the generalised Mundlak estimator of Arkhangelsky and Imbens. No feature is made from a
group's outcomes, since the other rows' depend on their treatment, and so on this row's.
"""

import numpy as np

from jaxbounds.workflow.models.sample import Sample

BISECTIONS = 40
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


def _giving_the_share(sample: Sample, own: np.ndarray) -> np.ndarray:
    """Log odds `[row]`, moved in each group until its chances sum to its number treated."""
    from scipy.special import expit

    share = _means(sample, sample.x)
    moved = own - _means(sample, own) + log_odds(sample)
    # The root is within their range, as that puts all of a group's rows on one side of its share.
    for step in np.ptp(own) / 2.0 ** np.arange(1, BISECTIONS):
        moved = moved + step * np.sign(share - _means(sample, expit(moved)))
    return moved


def _balancing_the_arms(sample: Sample, own: np.ndarray) -> np.ndarray:
    """The same, until its two arms have equal sums of weight over chance.

    A group's level then cancels from the effect, whatever the weights. With odds times r, the sums
    are equal where excess + treated / r = controls * r.
    """
    took, weight = sample.x == 1, sample.weight
    excess = _means(sample, np.where(took, weight, -weight))
    treated = _means(sample, took * weight * np.exp(-own))
    controls = _means(sample, ~took * weight * np.exp(own))
    middle = np.sqrt(treated * controls)
    return own + np.log(middle / controls) + np.arcsinh(excess / (2 * middle))


def shifted(sample: Sample, chances: np.ndarray) -> np.ndarray:
    """The `chances[row, x]`, given how many of each group were treated."""
    from scipy.special import expit

    is_even = np.allclose(sample.weight, _means(sample, sample.weight), atol=0)
    move = _giving_the_share if is_even else _balancing_the_arms
    moved = move(sample, np.log(chances[:, 1] / chances[:, 0]))
    return expit(np.stack([-moved, moved], 1))
