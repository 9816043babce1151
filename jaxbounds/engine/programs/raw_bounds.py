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

    @property
    def is_sharp(self) -> Array | bool:
        """Whether some model reaches each end."""
        return self.sharp is None or self.sharp


class Enclosed(NamedTuple):
    """lower <= an interval's true lower end <= inner_lower, and the same from above."""

    lower: Array
    upper: Array
    inner_lower: Array
    inner_upper: Array

    def cut_to(self, other: "Enclosed") -> "Enclosed":
        """These, with the narrower of each outer end. The other interval must hold this one."""
        return self._replace(
            lower=self.lower.clip(other.lower), upper=self.upper.clip(max=other.upper)
        )
