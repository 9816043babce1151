"""One interval over another, and Fieller's confidence limits for that."""

import math
from typing import NamedTuple

from jaxbounds.support.sides import Side
from jaxbounds.workflow.sources.source import Bound

# From the most telling on. A quotient has the first that either of its parts has.
STATUSES = ("undefined", "unconverged", "estimated", "converged")


class Noisy(NamedTuple):
    """An estimate, and how far its confidence limit lies from it."""

    value: float
    margin: float


def holds_zero(lower: float, upper: float) -> bool:
    """Whether an interval is no divisor."""
    return not (lower > 0 or upper < 0)


def _ends(top: tuple[float, float], bottom: tuple[float, float]) -> tuple[float, float]:
    if holds_zero(*bottom):
        return -math.inf, math.inf
    corners = [above / below for above in top for below in bottom]
    return math.nextafter(min(corners), -math.inf), math.nextafter(max(corners), math.inf)


def _inner(bound: Bound) -> tuple[float, float]:
    """The ends that a certified interval is known to reach."""
    return min(bound.lower + bound.gap, bound.upper), max(bound.upper - bound.gap, bound.lower)


def quotient(top: Bound, bottom: Bound) -> Bound:
    """Every value of one interval over every value of the other. It is valid, and not sharp."""
    lower, upper = _ends(top[:2], bottom[:2])
    status = min(top.status, bottom.status, key=STATUSES.index)
    gap = math.nan
    if not math.isnan(top.gap + bottom.gap):
        least, most = _ends(_inner(top), _inner(bottom))
        gap = 0 if math.isinf(least) else (least - lower) + (upper - most)
    return Bound(lower, upper, gap, False, status)


def fieller(side: Side, top: Noisy, bottom: Noisy, correlation: float) -> float:
    """One end of the ratios b at which top - b bottom is within its own margin of zero."""
    if math.isnan(correlation):
        both = (side.sign * fieller(side, top, bottom, worst) for worst in (-1, 1))
        return side.sign * min(both)
    # The ends solve: square b^2 - 2 cross b + constant = 0.
    square = bottom.value**2 - bottom.margin**2
    cross = top.value * bottom.value - correlation * top.margin * bottom.margin
    constant = top.value**2 - top.margin**2
    if not square > 0:
        return -side.sign * math.inf
    return (cross - side.sign * math.sqrt(max(cross**2 - square * constant, 0))) / square
