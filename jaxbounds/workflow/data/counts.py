"""Count a source's rows, in memory that does not grow with them."""

from collections.abc import Sequence

import numpy as np

from jaxbounds.support import progress
from jaxbounds.workflow.data.dataset import Dataset, clean
from jaxbounds.workflow.options import MAX_LEVELS, Options
from jaxbounds.workflow.reading.bins import Bins
from jaxbounds.workflow.reading.column import Column
from jaxbounds.workflow.reading.levels import Levels, TooMany
from jaxbounds.workflow.reading.missing import Missing
from jaxbounds.workflow.reading.numerals import Numerals
from jaxbounds.workflow.reading.reader import Reader, chunks_of

MAX_GROUPS = 100
MAX_STRATA = 1_000  # over all the groups


def ranks(values: np.ndarray) -> np.ndarray:
    """Each value's position among the distinct ones, in rising order."""
    return np.unique(values, return_inverse=True)[1]


def combine(columns: Sequence[np.ndarray], rows: int) -> tuple[np.ndarray, int]:
    """Number the distinct combinations of codes, in order, and count them. A code may be -1."""
    key = np.zeros(rows, "int64")
    size = 1
    for codes in columns:
        span = int(codes.max(initial=0)) + 2
        key = key * span + (codes + 1)
        size = size * span
        if size > max(rows, 4096):
            distinct, key = np.unique(key, return_inverse=True)
            size = len(distinct)
    seen = np.bincount(key, minlength=size) > 0
    return (np.cumsum(seen) - 1)[key], int(seen.sum())


def variable_of(name: str, limit: int, options: Options, missing: Missing) -> Levels | Bins:
    """The reader of a categorical column, which may be a cut one."""
    if (edges := options.reading.edges(name)) is None:
        free = name == options.roles.outcome and not options.roles.instrument
        other = ", or analyse its mean with --continuous" if free else ""
        return Levels(name, limit, missing, other)
    return Bins(name, edges, Numerals(name, missing, options.reading.decimal))


def read_weights(numerals: Numerals, column: Column) -> np.ndarray:
    """A column of weights, with NaN where one is missing."""
    weights = numerals.read(column)
    if (bad := (weights < 0) | (weights > 1e100)).any():
        raise ValueError(
            f"column {numerals.name!r} has the weight {weights[bad][0]:g}; weights must be "
            "finite and not negative"
        )
    return weights


def refuse_many_strata(by: Sequence[np.ndarray], adjust: Sequence[np.ndarray]) -> None:
    """Raise if the codes of the complete rows make too many subgroups or strata."""
    if by and combine(by, len(by[0]))[1] > MAX_GROUPS:
        raise ValueError(
            f"--by makes more than {MAX_GROUPS} subgroups; use fewer columns or levels"
        )
    if adjust and combine([*by, *adjust], len(adjust[0]))[1] > MAX_STRATA:
        raise TooMany(
            f"--adjust makes more than {MAX_STRATA:,} strata; use fewer columns or levels"
        )


def _merged(codes: np.ndarray, sums: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One of each distinct `codes[:, row]`, with the totals of its `sums[:, row]`."""
    key, size = combine(list(codes), codes.shape[1])
    example = np.zeros(size, int)
    example[key] = np.arange(len(key))
    return codes[:, example], np.stack([np.bincount(key, part, size) for part in sums])


def count(reader: Reader, options: Options) -> Dataset:
    """A dataset with one row for each distinct combination of levels."""
    roles = options.roles
    missing = Missing(options.reading.missing)
    limits = dict.fromkeys(roles.by, MAX_GROUPS) | dict.fromkeys(roles.adjust, MAX_STRATA)
    variables = {
        name: variable_of(name, limits.get(name, MAX_LEVELS), options, missing)
        for name in (*roles.factors, *roles.extras)
    }
    numerals = Numerals(roles.weights or "", missing, options.reading.decimal)
    # The last code says whether the weight is missing. The sums are people, rows and fractions.
    codes = np.zeros((len(variables) + 1, 0), int)
    sums = np.zeros((3, 0))
    for chunk in chunks_of(reader, roles.columns):
        with progress.stage(f"Reading, {sums[1].sum():,.0f} rows so far"):
            ones = np.ones(len(chunk[0]))
            weights = ones if roles.weights is None else read_weights(numerals, chunk[-1])
            new = [v.encode(column) for v, column in zip(variables.values(), chunk, strict=False)]
            part = _merged(
                np.stack([*new, -np.isnan(weights).astype(int)]),
                np.stack([weights, ones, weights > np.floor(weights)]),
            )
            codes, sums = _merged(np.hstack([codes, part[0]]), np.hstack([sums, part[1]]))
        # The outcome is the last factor.
        needed = codes[: len(roles.factors) - options.reading.attrition]
        complete = (needed >= 0).all(0) & (codes[-1] == 0)
        outer = list(codes[: len(roles.factors) - 2, complete])
        refuse_many_strata(outer[: len(roles.by)], outer[len(roles.by) :][: len(roles.adjust)])
    whole = not (codes.size and sums[2, complete].any())
    columns = dict(zip(variables, codes, strict=False))
    data = clean(options, variables, columns, sums[0], sums[1].astype(int), whole)
    data.notes.extend([*numerals.notes(), *missing.notes()])
    return data
