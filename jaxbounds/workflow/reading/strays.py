"""A value such as 99 or -999 that stands far from the rest, and may mean no answer."""

import math
import re

import numpy as np

# What surveys write for "refused" and "don't know": 8, 9, 77, 98, 999, -99.9 and so on.
_CODE = re.compile(r"-?(8+|77+|9+[78]?|9+\.9+)")
# How far from the other values one must be, in widths of their range.
FAR_IF_A_COMMON_CODE = 0.5
FAR_IF_A_CODE = 3
FAR_IF_COMMON = 10
COMMON = 3  # rows; a heavy tail has far values too, but it does not repeat them
MOST_STRAY = 0.4  # of the rows


def _is_code(value: float) -> bool:
    return bool(_CODE.fullmatch(f"{value:.12g}"))


def _strays_above(values: np.ndarray, people: np.ndarray) -> int:
    """How many of the last `values` stand far from the rest. They rise, or fall."""
    codes = 0
    while codes < len(values) and _is_code(values[-1 - codes]):
        codes += 1
    for count in range(max(codes, 1), 0, -1):
        rest = values[:-count]
        rows = people[-count:].sum()
        if len(rest) < 2 or rows > MOST_STRAY * people.sum():
            continue
        far = values[-count]
        least = FAR_IF_COMMON if rows >= COMMON else math.inf
        if codes:
            least = FAR_IF_A_COMMON_CODE if rows >= COMMON else FAR_IF_A_CODE
        # Among incomes, -999 is near the rest, and is still no income.
        is_impossible = codes and far < -9 and rest.min() >= 0
        if is_impossible or abs(far - rest[-1]) > least * np.ptp(rest):
            return count
    return 0


def warnings_on(name: str, values: np.ndarray, people: np.ndarray) -> list[str]:
    """A warning, if some of a column's distinct `values` are strays. They are in rising order."""
    low = _strays_above(values[::-1], people[::-1])
    high = _strays_above(values, people)
    kept = np.arange(low, len(values) - high)
    if len(kept) in (0, len(values)):
        return []
    strays = [f"{value:.12g}" for value in np.delete(values, kept)]
    least, most = values[kept[[0, -1]]]
    return [
        f"Warning: in {name!r}, {' and '.join(strays)} {'stand' if strays[1:] else 'stands'} far "
        f"from the rest, which run from {least:.6g} to {most:.6g} (rows: "
        f"{np.delete(people, kept).sum():,.0f}). If that means no answer, give "
        f"{' '.join(f'--missing {value}' for value in strays)}."
    ]
