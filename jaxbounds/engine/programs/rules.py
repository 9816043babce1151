"""A treatment rule as one-arm problems: one for each stratum and each level that it may assign.

Those problems are the *assignments*, in order of stratum and then level. The equations are under
"A treatment rule" in docs/internals/mathematics.md.
"""

from typing import NamedTuple

from jax import Array

from jaxbounds.arrays.backend import xp
from jaxbounds.engine.numerics.arithmetic import over, total
from jaxbounds.engine.numerics.rounding import least_share
from jaxbounds.engine.programs.masses import sum_of_others


class Weights(NamedTuple):
    """What each assignment counts for."""

    chance: Array  # [assignment]: its weight in the gain
    fraction: Array  # [assignment]: its weight in its stratum's information, or rare share

    @classmethod
    def of(cls, rule: Array) -> "Weights":
        """The weights of `rule[w, x]`. A floor far below rounding gives a chance of 0 its slope.

        A stratum that is left alone has next to no weight in the information. So if the others
        leave any budget over, its slope is that of its worst case, and never a false gain.
        """
        floor = least_share(rule)
        chance = rule + floor
        assigned = xp.where(is_left_alone(rule), floor**0.5, total(chance)[:, None])
        return cls(chance.ravel(), over(chance, assigned).ravel())


def is_left_alone(rule: Array) -> Array:
    """`[w, x]`: whether nobody in the stratum is assigned any level."""
    return xp.broadcast_to(total(rule)[:, None] == 0, rule.shape)


def assignments(table: Array) -> tuple[Array, Array]:
    """The masses of each assignment's takers `[..., assignment, y]`, and of its others."""
    takers = table.reshape(*table.shape[:-3], -1, table.shape[-1])
    return takers, sum_of_others(total(table)).reshape(takers.shape[:-1])


def worst_gains(table: Array, rule: Array, values: Array) -> Array:
    """`[w]`: the gain if everybody whom the rule switches then had the least value."""
    switched = sum_of_others(rule)
    return total(switched * total(table * (values.min() - values)[None, None]))


def assigns_one_level(rule: Array) -> Array:
    """Whether no stratum is assigned more than one level."""
    return xp.all(xp.sum(rule > 0, axis=-1) <= 1)
