"""The curve of one hidden outcome: an event's if it has two values, and else a mean's."""

from collections.abc import Callable
from typing import Any

from jax import Array

from jaxbounds.engine.programs.curves.event import EventCurve
from jaxbounds.engine.programs.curves.mean import MeanCurve


def curve_for(values: Array) -> Callable[[Any], Any]:
    """The maker of the curve, for an outcome with these values."""
    return EventCurve.of if len(values) <= 2 else MeanCurve.of
