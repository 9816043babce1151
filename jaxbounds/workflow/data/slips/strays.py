"""Stray values, such as 99 or -999, in the columns that are taken as numbers."""

from collections.abc import Iterator
from decimal import Decimal

import numpy as np

from jaxbounds.workflow.data.dataset import Dataset
from jaxbounds.workflow.options import Roles
from jaxbounds.workflow.reading.strays import warnings_on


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


def warnings_of(data: Dataset, roles: Roles) -> Iterator[str]:
    """A warning for each column that has such values."""
    # A stray level of a categorical covariate is only a stratum of its own.
    numeric = [name for name in roles.adjust if name not in data.levels]
    compared = roles.treatment, roles.outcome, roles.baseline, roles.uptake
    for name in filter(None, (*compared, *numeric)):
        yield from warnings_on(name, *_numbers(data, name))
