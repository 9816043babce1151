"""The budget from which a bound is no better than with no assumption."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxbounds.analytic import sharp
from jaxbounds.solver import binary
from jaxbounds.solver.binary import Masses
from jaxbounds.solver.envelope import with_slopes
from jaxbounds.solver.logs import LN2


def lower_threshold(masses: Masses, assumption: str) -> Array:
    """In bits, for the lower bound. The flipped masses give the upper bound's."""
    if assumption == "entropy":
        return sharp.threshold(masses)
    problem = binary.prepare(masses, jnp.zeros_like(masses.hit))
    corner = binary.corner(problem)
    arm = jnp.where((masses.hit > 0) & (masses.other > 0), masses.hit + masses.miss, 0)
    value = jax.lax.stop_gradient(arm) * corner.information
    return with_slopes(value, corner.lifts, masses) / LN2
