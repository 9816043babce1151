"""How strong an observed column is, as a yardstick for theta."""

from typing import NamedTuple

import numpy as np

from jaxbounds.analysis.dataset import Dataset
from jaxbounds.analysis.options import Roles
from jaxbounds.analysis.strata import Groups, strata_of


class Strength(NamedTuple):
    """In bits, `[group]`, and NaN where the column has no value."""

    information: np.ndarray
    entropy: np.ndarray


def bits(law: np.ndarray) -> float:
    """The entropy of counts or probabilities of any shape."""
    shares = law[law > 0] / law.sum()
    return float(-(shares * np.log2(shares)).sum()) + 0.0


def in_strata(data: Dataset, roles: Roles, groups: Groups, name: str) -> Strength:
    """I(X; Z | W) and H(Z), for the column Z."""
    found = np.full((2, len(groups.labels)), np.nan)
    for g in range(len(groups.labels)):
        if len(rows := np.flatnonzero((groups.of_row == g) & data.known(name))):

            def entropy(*names: str, rows: np.ndarray = rows) -> float:
                return bits(np.bincount(strata_of(data, rows, names), data.weight[rows]))

            w, x = roles.adjust, roles.treatment
            shared = entropy(*w, x) + entropy(*w, name) - entropy(*w) - entropy(*w, x, name)
            found[:, g] = max(shared, 0), entropy(name)
    return Strength(*found)
