"""In each stratum, the others' mean outcome under an arm is within `shift` of its takers' mean.

`test_recipes.py` adds this file to a copy of the package, as a new assumption.
"""

from jaxbounds.arrays.backend import xp
from jaxbounds.engine.assumptions.base import Assumption, intersected
from jaxbounds.engine.numerics.arithmetic import divide, total
from jaxbounds.engine.programs.raw_bounds import Enclosed
from jaxbounds.engine.reductions import reduction_of
from jaxbounds.engine.rows.scores import lifted


def _mean(term, takers):
    """The takers' mean, from 0 for the least value to 1 for the greatest."""
    values = xp.broadcast_to(divide(term.values - term.values.min(), term.scale), takers.shape)
    return divide(total(takers * values), total(takers))


class Shift(Assumption):
    name = "shift"

    def narrowed(self, table, objective, amounts, wide):
        reduction = reduction_of(objective, table)
        table = objective.merge(table)

        def lift(term):
            takers, others = term.groups(table)
            return total(others * (term.scale * _mean(term, takers) - amounts["shift"][:, None]))

        lifts = xp.stack([sum(map(lift, side.hidden)) for side in reduction.sides])
        lower, minus_upper = reduction.widest(table, None) + reduction.per_given(lifts, table)
        own = Enclosed(lower, -minus_upper, lower, -minus_upper)
        return intersected(wide, own, self.adds_anything(amounts))

    def scores(self, rows, objective, amounts, prepared):
        def minimum(rows, term):
            def score(fitted, observed, _rule):
                (takers, others), (taken, is_other) = map(term.groups, (fitted, observed))
                mean = _mean(term, takers)
                residual = total(taken) * (_mean(term, taken) - mean)
                shift = divide(amounts["shift"], term.scale)
                return is_other * (mean - shift) + divide(others, total(takers)) * residual

            return rows.each(score)

        return lifted(rows, objective, lambda side: side.hidden, minimum)


ASSUMPTION = Shift()
