"""Each kind of query as a no-assumption value and the `terms` that lift it, for tables and rows.

An ATT, a PN and a PS each hide one potential outcome, of one group. The other outcome can be
filled in for free, and so can the treatment levels that the objective does not mention.
The equations are in docs/internals/curves.md.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from jax import Array

from jaxbounds.arrays.backend import xp
from jaxbounds.engine.numerics.arithmetic import divide, total
from jaxbounds.engine.programs.masses import sum_of_others
from jaxbounds.engine.programs.problems import Cells, HelpedCells
from jaxbounds.engine.terms import BinaryEffect, HiddenOutcome, Switched, Term, TwoArms
from jaxbounds.queries import Objective

# Beyond this, trying every pair of cuts in each row would cost too much.
MOST_JOINT_OUTCOMES = 5
SIGNS = (1, -1)  # which make a minimum of the lower bound, and of the upper


class ReducedSide(NamedTuple):
    """A lower bound, or minus an upper one: constant + (worst . table + lifts) / P(given)."""

    worst: Array  # [x, y]: what each cell adds under no assumption
    hidden: list[HiddenOutcome] | list[Switched]  # each of which may get the whole budget
    by_information: BinaryEffect | None = None  # in their place, since it shares the budget
    by_entropy: TwoArms | None = None  # likewise
    constant: Array | float = 0.0

    @property
    def on_curves(self) -> Sequence[Term]:
        """Its terms under an information budget."""
        return [self.by_information] if self.by_information else self.hidden


class Reduction(NamedTuple):
    """A query's two sides, for tables whose outcomes are the objective's classes."""

    sides: list[ReducedSide]
    size: Array  # of the numbers in its sums, which sets their rounding error
    given: Array | None = None  # [x, y]: 1 in the cells that it conditions on
    stops_at_floor: bool = False  # a minimum may be under its floor, and then lifts nothing
    is_turned: Callable[[Array], Array] | None = None  # says which strata to turn, of `[..., x, y]`

    def turned(self, table: Array) -> Array:
        """`table[..., x, y]`, with both the arms and the outcomes exchanged in some strata."""
        if self.is_turned is None:
            return table
        return xp.where(self.is_turned(table)[..., None, None], table[..., ::-1, ::-1], table)

    def per_given(self, amounts: Array, table: Array) -> Array:
        """`amounts[side, ...]`, over the mass in `table[..., w, x, y]` that is conditioned on."""
        if self.given is None:
            return amounts
        return divide(amounts, sum_over(self.given, table)[None])

    def widest(self, table: Array, rule: Array | None) -> Array:
        """`[side, ...]`: the sides under no assumption. A rule counts only whom it switches."""
        counted = table if rule is None else table * _like(sum_of_others(rule)[..., None], table)
        sums = self.per_given(xp.stack([sum_over(s.worst, counted) for s in self.sides]), table)
        return xp.stack([side.constant + part for side, part in zip(self.sides, sums, strict=True)])


def _like(values: Array, table: Array) -> Array:
    return xp.broadcast_to(values, table.shape)


def sum_over(values: Array, table: Array) -> Array:
    """`[...]`: the sum of each mass in `table[..., w, x, y]` times its cell's `values[x, y]`."""
    return total(total(total(table * _like(values, table))))


class TableShape(NamedTuple):
    """The size of the tables that a reduction is for."""

    strata: int
    levels: int

    def is_level(self, level: Array) -> Array:
        """`[x]` booleans."""
        return xp.arange(self.levels, dtype="int32") == level

    def at_level(self, level: Array, values: Array, elsewhere: Array | float = 0.0) -> Array:
        """`[x, y]`: `values[y]` at one treatment level."""
        return xp.where(self.is_level(level)[:, None], values[None], elsewhere)


def _mean_side(shape: TableShape, arm: Array, values: Array) -> ReducedSide:
    hidden = HiddenOutcome(arm, ~shape.is_level(arm), values)
    return ReducedSide(shape.at_level(arm, values, values.min()), [hidden])


def _mean(objective: Objective, shape: TableShape) -> Reduction:
    """A mean or a probability, which hides the outcome of everybody who did not take the arm."""
    sides = [_mean_side(shape, objective.arms[0], sign * objective.cost) for sign in SIGNS]
    return Reduction(sides, xp.abs(objective.cost).max())


def _cells(objective: Objective, shape: TableShape) -> Cells:
    """Where a 2 x 2 table has each arm's outcomes."""
    treated, control = objective.arms
    outcomes = xp.eye(2, dtype=objective.cost.dtype)
    return Cells(*(shape.at_level(arm, each) for arm in (control, treated) for each in outcomes))


def effect_sides(cells: Cells, objective: Objective) -> tuple[Cells, Cells]:
    """The cells whose least effects are the ATE's lower bound, and minus its upper bound."""
    c0, c1, t0, t1 = cells
    # With falling values, the outcomes change places.
    pairs = ((c0, c1), (c1, c0), (t0, t1), (t1, t0))
    c0, c1, t0, t1 = (xp.where(objective.cost[1, 0] >= 0, a, b) for a, b in pairs)
    return Cells(c0, c1, t0, t1), Cells(t0, t1, c0, c1)


def _effect(objective: Objective, shape: TableShape) -> Reduction:
    """An ATE: the treated's least mean, less the controls' greatest."""
    treated, control = objective.arms
    values = objective.cost[:, 0]
    span = xp.ptp(values)

    def side(place: int, sign: int) -> ReducedSide:
        first = _mean_side(shape, treated, sign * values)
        second = _mean_side(shape, control, -sign * values)
        by_information = by_entropy = None
        if (shape.levels, len(values)) == (2, 2):
            cells = effect_sides(_cells(objective, shape), objective)[place]
            by_information = BinaryEffect(cells, xp.abs(values[1]), floor=-(cells.t0 + cells.c1))
        if len(values) <= MOST_JOINT_OUTCOMES:
            by_entropy = TwoArms(objective, xp.asarray(sign, values.dtype))
        hidden: list = [*first.hidden, *second.hidden]
        return ReducedSide(first.worst + second.worst, hidden, by_information, by_entropy)

    return Reduction([side(place, sign) for place, sign in enumerate(SIGNS)], span)


def _on_the_treated(objective: Objective, shape: TableShape) -> Reduction:
    """An ATT, which hides only the treated's outcome under control."""
    treated, control = objective.arms
    values = objective.cost[:, 0]

    def side(values: Array) -> ReducedSide:
        hidden = HiddenOutcome(control, shape.is_level(treated), -values)
        return ReducedSide(shape.at_level(treated, values), [hidden], constant=-values.max())

    given = shape.at_level(treated, xp.ones_like(values))
    return Reduction([side(sign * values) for sign in SIGNS], 2 * xp.ptp(values), given)


def _caused(objective: Objective, shape: TableShape) -> Reduction:
    """PN, and PS, which is PN with both the arms and the outcomes exchanged."""
    own, other = objective.arms
    no, yes = xp.eye(2, dtype=objective.cost.dtype)
    if objective.given == 1:
        own, other, no, yes = other, own, yes, no
    possible = objective.cost[1, 0]  # 0 for a certain event, which is never caused
    given = shape.at_level(own, yes)

    def side(values: Array, constant: Array) -> ReducedSide:
        # The arm's takers without the outcome can take up that much of either hidden class.
        hidden = HiddenOutcome(
            other, shape.is_level(own), possible * values, shape.at_level(own, no)
        )
        return ReducedSide(0 * given, [hidden], constant=constant)

    sides = [side(no, 0 * possible), side(yes, -possible)]
    return Reduction(sides, possible, given, stops_at_floor=True)


def _events_outweigh(table: Array) -> Array:
    """Whether a stratum must be turned, for the treated to be the arm that limits the helped."""
    return table[..., 0, 1] * table[..., 1, 1] > table[..., 0, 0] * table[..., 1, 0]


def _necessary_and_sufficient(objective: Objective, shape: TableShape) -> Reduction:
    """A PNS of two levels, which is at least the ATE and at most what either arm allows."""
    treated, control = objective.arms
    possible = objective.cost[1, 0]
    c0, c1, t0, t1 = cells = _cells(objective, shape)
    values = possible * xp.arange(2, dtype=possible.dtype)
    effect = Objective(objective.arms, values[:, None] - values[None], kind="ate")
    lower = ReducedSide(
        worst=0 * c0,
        hidden=[],
        by_information=BinaryEffect(HelpedCells(*cells), possible),
        by_entropy=TwoArms(effect, xp.ones_like(possible), floor=possible * (t0 + c1)),
    )
    spared = HiddenOutcome(treated, shape.is_level(control), values[::-1], floor=c1)
    upper = ReducedSide(-possible * (t1 + c0), [spared])
    if shape.strata == 1:
        # One arm is an effect whose controls all had the event, so one curve is compiled, not two.
        arm = BinaryEffect(Cells(0 * c0, c0 + c1, t1, t0), possible, floor=-(t1 + c0))
        lower = lower._replace(by_information=BinaryEffect(cells, possible, floor=0 * c0))
        upper = upper._replace(by_information=arm)
    return Reduction([lower, upper], possible, stops_at_floor=True, is_turned=_events_outweigh)


def _gain(objective: Objective, shape: TableShape) -> Reduction:
    """A rule's gain, which hides one outcome of each person whom it switches."""

    def side(values: Array) -> ReducedSide:
        worst = xp.broadcast_to(values.min() - values, (shape.levels, len(values)))
        return ReducedSide(worst, [Switched(values)])

    return Reduction([side(sign * objective.cost) for sign in SIGNS], objective.span)


# By the objective's kind. On rows, a risk ratio is the quotient of two means.
REDUCTIONS = {
    "probability": _mean,
    "mean": _mean,
    "ate": _effect,
    "att": _on_the_treated,
    "causation": _caused,
    "pns": _necessary_and_sufficient,
    "policy": _gain,
}


def reduction_of(objective: Objective, table: Array) -> Reduction:
    """An objective's reduction, for tables shaped like `table[..., w, x, y]`."""
    return REDUCTIONS[objective.kind](objective, TableShape(*table.shape[-3:-1]))
