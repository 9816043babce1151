"""A table of counts as a pandas frame, such as `pd.crosstab` gives: its labels and its margins."""

import dataclasses
import sys
import warnings
from typing import Any

import numpy as np

from jaxbounds.queries import Query
from jaxbounds.support.labels import positions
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


def unlabel(joint: Any, query: Any) -> tuple[Any, Any]:
    """The table without totals, and the query with positions in place of any names."""
    rows = columns = list[str]()
    if (pandas := sys.modules.get("pandas")) and isinstance(joint, pandas.DataFrame):
        joint = _without_margins(joint)
        rows, columns = ([str(label) for label in axis] for axis in joint.axes)
    if not (isinstance(query, Query) and dataclasses.is_dataclass(query)):
        return joint, query
    if all(value is None or type(value) is int for value in vars(query).values()):
        return joint, query
    kind = type(query).__name__
    levels = {
        name: positions(f"{kind}.{name}", value, columns if name == "y" else rows)
        for name, value in vars(query).items()
        if name not in ("values", "cost", "rule")
    }
    return joint, dataclasses.replace(query, **levels)
