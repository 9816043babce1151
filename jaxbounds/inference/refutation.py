"""Whether a sample refutes an instrument's budgets by more than chance can explain.

The people in a sample have response types, and those make a model that fits the sample exactly.
Its two informations differ from the population's by a likelihood-ratio statistic, whose law is
known. So budgets that are raised by that statistic's quantile fit all but a few samples.
"""

from jax import Array

from jaxbounds.arrays.backend import xp
from jaxbounds.engine.numerics.arithmetic import LN2
from jaxbounds.inference.statistics import normal_quantile
from jaxbounds.support.catalogue import Amounts, amounts_of


def _chi_squared_quantile(chance: Array, freedom: Array) -> Array:
    """The quantile by Wilson and Hilferty's (1931) cube, and 0 with no degrees of freedom."""
    normal = normal_quantile(chance)
    variance = 2 / (9 * xp.maximum(freedom, 1))
    return freedom * (1 - variance + normal * xp.sqrt(variance)) ** 3


def within_chance(counts: Array, amounts: Amounts, level: Array) -> Amounts:
    """Theta and the leak, raised by what sampling may add to `counts[..., w, v, x, y]`.

    Each takes half of the risk. The test is asymptotic, and cautious with many levels or strata.
    """
    treatments, outcomes = counts.shape[-2:]
    types = outcomes**treatments
    rows = counts.sum((-4, -3, -2, -1))
    levels = xp.sum(counts.sum((-2, -1)) > 0, axis=-1, dtype=counts.dtype)  # in each stratum

    def raised(bits: Array, freedom: Array) -> Array:
        statistic = _chi_squared_quantile((1 + level) / 2, freedom * (types - 1))
        return (xp.sqrt(bits) + xp.sqrt(statistic / (2 * LN2 * rows))) ** 2

    return amounts_of(
        raised(amounts["information"], levels.sum(-1) * (treatments - 1)),
        leak=raised(amounts["leak"], xp.maximum(levels - 1, 0).sum(-1)),
    )
