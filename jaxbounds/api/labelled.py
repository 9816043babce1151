"""A table of counts as a pandas frame, such as `pd.crosstab` gives: its labels and its margins."""

import dataclasses
import sys
import warnings
from typing import Any

import numpy as np

from jaxbounds.queries import Query
from jaxbounds.support.margins import TOTAL


def _without_margins(frame: Any) -> Any:
    for axis in (0, 1):
        for i, label in reversed(list(enumerate(frame.axes[axis]))):
            if frame.shape[axis] > 2 and TOTAL.fullmatch(str(label)):
                counts = np.moveaxis(frame.to_numpy(float), axis, 0)
                if np.allclose(2 * counts[i], counts.sum(0), rtol=1e-9, atol=0):
                    message = f"{label!r} in joint is the sum of the other levels, and was dropped"
                    warnings.warn(message, stacklevel=5)
                    frame = frame.take(np.delete(np.arange(len(counts)), i), axis=axis)
    return frame


def _positions(name: str, value: Any, labels: list[str] | None) -> Any:
    if isinstance(value, list | tuple | set | frozenset) and any(isinstance(v, str) for v in value):
        return [_positions(name, each, labels) for each in value]
    if not isinstance(value, str):
        return value
    if labels is None:
        raise ValueError(
            f"{name} is {value!r}, but this table has no labels; give a position from 0, or a "
            "pandas frame such as pd.crosstab gives"
        )
    if labels.count(value) != 1:
        raise ValueError(f"{name} is {value!r}, but must be one of {', '.join(map(repr, labels))}")
    return labels.index(value)


def unlabel(joint: Any, query: Any) -> tuple[Any, Any]:
    """The table without totals, and the query with positions in place of any names."""
    rows = columns = None
    if (pandas := sys.modules.get("pandas")) and isinstance(joint, pandas.DataFrame):
        joint = _without_margins(joint)
        rows, columns = ([str(label) for label in axis] for axis in joint.axes)
    if not (isinstance(query, Query) and dataclasses.is_dataclass(query)):
        return joint, query
    kind = type(query).__name__
    levels = {
        name: _positions(f"{kind}.{name}", value, columns if name == "y" else rows)
        for name, value in vars(query).items()
        if name not in ("values", "cost", "rule")
    }
    return joint, dataclasses.replace(query, **levels)
