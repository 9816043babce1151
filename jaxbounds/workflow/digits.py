"""Numbers with digits that suit their size. An interval is rounded outward, never narrowed."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context, Decimal

from jaxbounds.workflow.findings import Row

# A figure that is no end of an interval has so many, wherever it is shown.
SIGNIFICANT = 3
MOST_DECIMALS = 12  # past which a number is written with an exponent
MOST_EXTRA = 6  # decimals, to show that an end is not the null
ROUNDING = 1e-11  # of the widest interval; a number under this is taken for 0


def _significant(value: float, digits: int, way: str) -> str:
    cut = float(Context(digits, way).create_decimal(repr(float(value))))
    return f"{cut:,.0f}" if abs(cut) >= 10**digits else f"{cut:z.{digits}g}"


def at_most(value: float, digits: int = SIGNIFICANT) -> str:
    """A figure rounded down, as a breakdown point is: it must not be overstated."""
    if not math.isfinite(value):
        return "never" if value > 0 else "undefined"
    return _significant(value, digits, ROUND_FLOOR)


def at_least(value: float, digits: int = SIGNIFICANT) -> str:
    """A finite figure rounded up."""
    return _significant(value, digits, ROUND_CEILING)


def nearest(value: float, digits: int = SIGNIFICANT) -> str:
    """A figure rounded to the nearest, or a dash where there is none."""
    return _significant(value, digits, ROUND_HALF_EVEN) if math.isfinite(value) else "-"


def multiple(value: float) -> str:
    """A multiple of a benchmark, rounded down to the two digits that its error allows."""
    return at_most(value, 2)


def odds_ratio(value: float) -> str:
    """A ratio of 1 or more, rounded down, with enough digits to show that it is over 1."""
    return at_most(
        value, max(SIGNIFICANT, 1 + _leading(value - 1)) if 1 < value < 2 else SIGNIFICANT
    )


def percent(share: float) -> str:
    """A share in percent, rounded down to two digits."""
    return f"{at_most(100 * share, 2)}%" if math.isfinite(share) else at_most(share)


def _leading(size: float) -> int:
    """The decimal place of the first digit: 1 for 0.3, and -2 for 300."""
    return -math.floor(math.log10(size))


@dataclass(frozen=True)
class Digits:
    """A number of decimals."""

    decimals: int

    @classmethod
    def of(cls, rows: list[Row]) -> "Digits":
        """The digits for one query's rows, which run from the widest scenario to the narrowest."""
        widest = rows[0]
        narrowest = rows[-1]
        rounding = ROUNDING * widest.unit
        ends = [abs(narrowest.observed), abs(narrowest.lower), abs(narrowest.upper)]
        near = ends[:1] if ends[0] > rounding and len(rows) == 1 else ends
        size = max((end for end in near if math.isfinite(end)), default=1)
        if widest.query == "probability" and 0 < narrowest.observed < 1:
            size = min(narrowest.observed, 1 - narrowest.observed)
        if size <= rounding:
            size = widest.unit / 10
        decimals = 3
        if size >= 1:
            decimals = max(_leading(size) + 2, 0)
        elif 0 < size < 0.01:
            decimals = _leading(size) + 1
        # Values far from zero, such as years, need the digits in which they differ.
        if rounding < (span := widest.upper - widest.lower) < size:
            decimals = max(decimals, _leading(span) + 2)
        # With an exponent in place of the zeros, there is room for a third digit.
        return cls(decimals + (decimals > MOST_DECIMALS))

    @classmethod
    def of_contrast(
        cls, rows: Iterable[Row], unconfounded: tuple[float, float], null: float
    ) -> "Digits":
        """The same, with more if an interval that excludes the null would be printed up to it."""
        rows = list(rows)
        intervals = [unconfounded]
        for row in rows:
            intervals += [(row.lower, row.upper), (row.ci_lower, row.ci_upper)]
        least = cls.of(rows).decimals
        for digits in map(cls, range(least, least + MOST_EXTRA)):
            if not any(digits._hides_gap(*interval, null) for interval in intervals):
                break
        return digits

    def _hides_gap(self, lower: float, upper: float, null: float) -> bool:
        if lower > null:
            return float(self._end(lower, ROUND_FLOOR)) <= null
        return upper < null and float(self._end(upper, ROUND_CEILING)) >= null

    def _rounded(self, value: Decimal, way: str) -> str:
        value = value.quantize(Decimal(1).scaleb(-self.decimals), way, Context(400))
        if self.decimals <= MOST_DECIMALS:
            return f"{value:zf}"
        return f"{value:e}" if value else "0"

    def number(self, value: float) -> str:
        """A value rounded to the nearest."""
        return "-" if math.isnan(value) else self._rounded(Decimal(value), ROUND_HALF_EVEN)

    def _end(self, value: float, way: str) -> str:
        if math.isinf(value):
            return str(value)
        # The first rounding forgives the outward allowance, so that 0.5 prints as 0.500.
        places = max(MOST_DECIMALS, self.decimals + 3)
        plain = f"{value:.{places}f}" if abs(value) < 1 else f"{value:.13g}"
        return self._rounded(Decimal(plain), way)

    def span(self, lower: float, upper: float) -> str:
        """An interval in words, rounded outward."""
        return f"{self._end(lower, ROUND_FLOOR)} to {self._end(upper, ROUND_CEILING)}"

    def interval(self, lower: float, upper: float) -> str:
        """An interval in brackets, rounded outward."""
        if math.isnan(lower):
            return "undefined"
        return f"[{self._end(lower, ROUND_FLOOR)}, {self._end(upper, ROUND_CEILING)}]"
