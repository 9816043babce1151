"""Recognise the margins of a table of counts, which would count everybody again."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxbounds.support.margins import TOTAL
from jaxbounds.workflow.reading.levels import Level


def _sums_the_rest(is_total: np.ndarray, rest: np.ndarray, weight: np.ndarray) -> bool:
    """Overall, and at each value of `rest[row, column]` that has both kinds of row."""
    cell = np.unique(rest, axis=0, return_inverse=True)[1].ravel()
    total, parts = (np.bincount(cell, weight * side) for side in (is_total, ~is_total))
    both = (total > 0) & (parts > 0)
    # Counts must agree exactly, and rounded shares to their rounding.
    close: dict[str, Any] = {"rtol": 0.002 if (weight % 1).any() else 1e-12, "atol": 0}
    return np.allclose(total[both], parts[both], **close) and np.allclose(
        total.sum(), parts.sum(), **close
    )


def find(
    levels: Mapping[str, list[Level]], columns: Mapping[str, np.ndarray], weight: np.ndarray
) -> tuple[np.ndarray, list[str]]:
    """Which rows are totals, and a note on each level that holds them."""
    dropped = np.zeros(len(weight), bool)
    notes = []
    weight = np.nan_to_num(weight)
    for name, own in levels.items():
        # With one other level, equal counts are a balanced design.
        for level in [each for each in own if TOTAL.fullmatch(each.label) and len(own) > 2]:
            rest = np.stack(
                [values[~dropped] for other, values in columns.items() if other != name], 1
            )
            is_total = columns[name] == level.code
            left = is_total[~dropped]
            if left.any() and _sums_the_rest(left, np.nan_to_num(rest), weight[~dropped]):
                dropped |= is_total
                notes.append(
                    f"In {name!r}, {level.label!r} is the sum of the other levels, and was dropped "
                    "as a total."
                )
    return dropped, notes
