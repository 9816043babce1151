"""A value such as 99 or -999 that stands far from the rest, and may mean no answer."""

import math
import re
from collections.abc import Iterator
from decimal import Decimal

import numpy as np

from jaxbounds.workflow.data.dataset import Dataset
from jaxbounds.workflow.options import Roles

# What surveys write for "refused" and "don't know": 8, 9, 77, 98, 999, -99.9 and so on.
_CODE = re.compile(r"-?(8+|77+|9+[78]?|9+\.9+)")
# How far from the other values one must be, in widths of their range.
FAR_IF_A_COMMON_CODE = 0.5
FAR_IF_A_CODE = 3
FAR_IF_COMMON = 10
COMMON = 3  # rows; a heavy tail has far values too, but it does not repeat them
MOST_STRAY = 0.4  # of the rows


def _numbers(data: Dataset, name: str) -> tuple[np.ndarray, np.ndarray]:
    """A column's distinct numbers in rising order, and the people or the rows at each."""
    weight = data.weight if data.are_counts else np.ones(len(data.weight))
    known = data.known(name) & (data.weight > 0)
    values = data.columns[name][known]
    if name in data.levels:
        # A code whose label reads as "no answer" has a note already.
        keys = [
            float(level.key) if isinstance(level.key, Decimal) and not level.is_suspect else np.nan
            for level in data.levels[name]
        ]
        values = np.array(keys)[values]
    is_number = ~np.isnan(values)
    distinct, group = np.unique(values[is_number], return_inverse=True)
    return distinct, np.bincount(group, weight[known][is_number])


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


def warnings_of(data: Dataset, roles: Roles) -> Iterator[str]:
    """A warning for each column that has such values."""
    # A stray level of a categorical covariate is only a stratum of its own.
    numeric = [name for name in roles.adjust if name not in data.levels]
    for name in (roles.treatment, roles.outcome, *numeric):
        values, people = _numbers(data, name)
        low, high = (_strays_above(values[way], people[way]) for way in np.s_[::-1, :])
        is_kept = (low <= np.arange(len(values))) & (np.arange(len(values)) < len(values) - high)
        if is_kept.all() or not is_kept.any():
            continue
        strays = [f"{value:.12g}" for value in values[~is_kept]]
        least, most = values[is_kept][[0, -1]]
        yield (
            f"Warning: in {name!r}, {' and '.join(strays)} {'stand' if strays[1:] else 'stands'} "
            f"far from the rest, which run from {least:.6g} to {most:.6g} (rows: "
            f"{people[~is_kept].sum():,.0f}). If that means no answer, give "
            f"{' '.join(f'--missing {value}' for value in strays)}."
        )
