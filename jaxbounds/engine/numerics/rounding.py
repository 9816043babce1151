"""The one allowance for rounding, and the floors that keep logarithms finite.

The argument for each is under "Rounding" in docs/internals/solver.md.
"""

import math

from jax import Array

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
