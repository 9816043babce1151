"""The budget from which a bound is no better than with no assumption."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxbounds.engine.closed_forms import rare_event
from jaxbounds.engine.numerics.arithmetic import LN2
from jaxbounds.engine.numerics.envelope import with_slopes
from jaxbounds.engine.programs import binary
from jaxbounds.engine.programs.masses import Masses


def lower_threshold(masses: Masses, assumption: str) -> Array:
    """The lower bound's threshold in bits. The flipped masses give the upper bound's."""
    if assumption == "entropy":
        return rare_event.threshold(masses)
    problem = binary.prepare(masses, jnp.zeros_like(masses.hit))
    arm = jnp.where((masses.hit > 0) & (masses.other > 0), masses.hit + masses.miss, 0)
    value = jax.lax.stop_gradient(arm) * binary.threshold(problem)
    return with_slopes(value, binary.corner_lifts(problem), masses) / LN2
