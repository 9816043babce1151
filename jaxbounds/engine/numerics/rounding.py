"""The one allowance for rounding, and the floors that keep logarithms finite.

The argument for each is under "Rounding" in docs/internals/solver.md.
"""

import math

from jax import Array

from jaxbounds.arrays.backend import xp
from jaxbounds.arrays.transforms import stop_gradient
from jaxbounds.engine.numerics.arithmetic import epsilon


def allowance(terms: int, like: Array) -> float:
    """The error allowed for in a sum of so many terms, as a share of their absolute total.

    One rounding errs by at most eps / 2, and a GPU's division by 2 eps. So the 6 covers a division
    and eight roundings in each term. Adding in a tree costs log2(terms) more roundings, and in a
    chain about sqrt(terms / 3), as the signs differ.
    """
    return (6 + math.sqrt(terms) / 2) * epsilon(like)


def least_share(like: Array) -> float:
    """The floor under every share.

    Times its logarithm it is still far below eps, and its square is a normal number in float32.
    """
    return epsilon(like) ** 1.5


def faint_mass(like: Array) -> float:
    """The mass under which losing a subnormal number from it is more than a rounding."""
    return float(xp.finfo(like.dtype).tiny) / epsilon(like)


def underflows(values: Array, divisor: Array | float = 1.0) -> Array:
    """Where a positive number is subnormal, or would be once divided. A CPU reads those as zero."""
    info = xp.finfo(values.dtype)
    is_positive = stop_gradient(values).view(f"int{info.bits}") > 0
    return is_positive & (values < float(info.tiny) * xp.maximum(divisor, 1))
