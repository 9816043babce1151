"""The two sides of an interval."""

import enum
from typing import Any


class Side(enum.IntEnum):
    """A side, whose value is its place along an axis of sides."""

    LOWER = 0
    UPPER = 1

    @property
    def sign(self) -> int:
        """The factor that turns this side's bound into a minimum."""
        return 1 if self is Side.LOWER else -1

    @property
    def opposite(self) -> "Side":
        """The other side."""
        return Side(1 - self)

    def of(self, interval: Any) -> Any:
        """This side of anything with a `lower` and an `upper`."""
        return interval.lower if self is Side.LOWER else interval.upper
