"""What every route returns."""

from typing import NamedTuple

from jax import Array

from jaxbounds.results import Details


class RawBounds(NamedTuple):
    """Bounds before their status is set. Arrays are `[problem]` or `[problem, x, y]`."""

    lower: Array
    upper: Array
    gap: Array
    steps: Array
    details: Details | None = None
    sharp: Array | None = None  # if the program may be wider than the query's own
    refuted: Array | None = None  # with an instrument, whether it is proved that no table fits
