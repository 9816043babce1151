"""A row's score: the potentials of its fitted table, read at what was observed, less the price.

Reading dual values as scores is the idea of the `dualbounds` package (Ji, Lei and Spector, 2023).
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
from jax import Array

from jaxbounds.arrays.backend import xp
from jaxbounds.arrays.transforms import stop_gradient
from jaxbounds.engine.closed_forms import curve_root, rare_state
from jaxbounds.engine.numerics.arithmetic import divide, entries_at, epsilon, first_least, total
from jaxbounds.engine.numerics.envelope import change_of, with_slopes
from jaxbounds.engine.numerics.rounding import allowance
from jaxbounds.engine.programs import check
from jaxbounds.engine.programs.curves.curve import Goal
from jaxbounds.engine.programs.problems import Assignments, ClippedMasses, MeanMasses
from jaxbounds.engine.rows.sample import FittedRows
from jaxbounds.engine.solver.settings import Lagrangian, tolerance

# A function of tables `[row, x, y]` and of their rows of a treatment rule, or `None`.
OfTables = Callable[[Array, Any], Any]
# The check rounds up, so it repairs even right potentials by this many allowances.
REPAIR_ALLOWANCES = 4


def toward(
    function: OfTables, fitted: Array, observed: Array, rule: Array | None
) -> tuple[Any, Any]:
    """A function of the fitted tables, and its derivative in the direction of what was observed."""
    # Inside `shard_map`, a point and its direction must vary across the same devices.
    zero = stop_gradient(0 * (fitted + observed))
    return jax.jvp(lambda table: function(table, rule), (fitted + zero,), (observed + zero,))


def _paid(slopes: Any, inputs: Any) -> Array:
    """`[stratum]`: the sum over a curve's inputs of each one times its potential."""
    if isinstance(inputs, Assignments):
        return _paid(slopes.masses, inputs.masses)
    if isinstance(inputs, MeanMasses):
        return total(slopes.row * inputs.row) + slopes.other * inputs.other
    if isinstance(inputs, ClippedMasses):
        # The limits move with the propensity. Their terms make the score doubly robust.
        of_limits = slopes.fewest * inputs.fewest + slopes.most * inputs.most
        return total(slopes.row * inputs.row) + slopes.other * inputs.other + of_limits
    products = [slope * part for slope, part in zip(slopes, inputs, strict=True)]
    return total(xp.column_stack(products))


def _by_row(parts: Array, rows: int) -> Array:
    """`[row]`: the sum of each row's parts. A rule gives a row one part for each level."""
    return total(parts.reshape(rows, -1))


class Scored(NamedTuple):
    """`[row]` each: the scores, and what their repair took beyond the rounding of its terms."""

    scores: Array
    repair: Array

    def unless_failed(self, weight: Array) -> Array:
        """The scores, or NaN if the repairs move their mean by more than the tolerance.

        An estimate then rests on the weaker assumptions, and its status says so.
        """
        moved = xp.sum(xp.where(weight > 0, weight * self.repair, 0))
        passed = moved <= tolerance(Lagrangian(), weight.dtype)
        return self.scores + xp.where(passed, 0, xp.nan).astype(weight.dtype)


class Price(NamedTuple):
    """The multiplier at which the pilot spends a budget, as its steepness."""

    make: Callable[[Any], Any]  # of the curve
    steepness: Array
    slack: Array
    budget: Array  # in nats
    live: bool  # the scores need derivatives

    @classmethod
    def of(cls, make: Callable[[Any], Any], inputs: Any, budget: Array, live: bool) -> "Price":
        """The price on the curve of the pilot's `inputs`."""
        curve = make(stop_gradient(inputs))
        goal = Goal.of(curve, budget)
        if not live:
            # Any multiplier is valid, and its error widens a bound only by its square.
            steepness = xp.where(goal.slack, 1, curve_root.approach(goal))
            return cls(make, steepness, goal.slack, budget, live)
        point, *_ = curve_root.find(goal, xp.ones_like(goal.budget))
        steepness = xp.where(goal.slack, 1, 1 / point.multiplier)

        def potentials(steepness: Array) -> Any:
            return curve.respond(steepness, point.hint, live).slopes

        # The scores are not stationary in the multiplier, so its own derivative counts. The
        # information's slopes in the inputs are the potentials' in the multiplier: both are mixed
        # second derivatives of value + multiplier * information.
        _, by_multiplier = jax.jvp(potentials, (steepness,), (-(steepness**2),))
        spare = budget - with_slopes(point.information, by_multiplier, inputs)
        moves = ~goal.slack & (budget >= goal.budget)
        change = change_of(xp.where(moves, divide(spare, point.rise), 0))
        return cls(make, steepness * (1 + change), goal.slack, budget, live)

    def scores(self, inputs: Any, seen: Any, rows: int) -> Scored:
        """The potentials of the rows' fitted `inputs`, read at what was `seen`, and repaired."""
        curve = self.make(inputs)
        corner = curve.corner()
        point = curve.respond(self.steepness, corner.hint, self.live)

        def checked(potentials: Any, multiplier: Array | None) -> Scored:
            tested = check.tested(*stop_gradient((inputs, potentials, multiplier, seen)))
            repair = _by_row(xp.maximum(tested.repair, 0), rows)
            price = 0 if multiplier is None else xp.abs(multiplier) * self.budget
            rounding = REPAIR_ALLOWANCES * allowance(1, repair) * _by_row(tested.size, rows)
            scores = _by_row(_paid(potentials, seen), rows) - repair - price
            return Scored(scores, xp.maximum(repair - rounding, 0))

        at_corner = checked(corner.slopes, None)
        at_point = checked(point.slopes, point.multiplier)
        return jax.tree.map(lambda *pair: xp.where(self.slack, *pair), at_corner, at_point)


def under_information(
    make: Callable[[Any], Any], pick: OfTables, sample: FittedRows, budget: Array
) -> Array:
    """`[row]`: scores whose mean is at most the curve's minimum, whatever the outcome model.

    `pick` takes a curve's inputs from tables. The budget is in nats.
    """
    inputs = pick(sample.pilot.masses, sample.pilot.rule)
    price = Price.of(make, inputs, budget, sample.is_differentiable)

    def score(fitted: Array, observed: Array, rule: Array | None) -> Scored:
        return price.scores(*toward(pick, fitted, observed, rule), len(fitted))

    return sample.each(score).unless_failed(sample.weight)


def under_entropy(corners: OfTables, sample: FittedRows, share: Array) -> Array:
    """`[row]`: the best corner's lift and price, corrected to first order for what was observed.

    `corners` gives lifts and rare shares `[row, corner]`, which scale with the tables. When the
    rare share is a few people, that correction is noisy. So the bound is never put nearer to the
    unconfounded estimate than the fitted tables put it.
    """
    lifts, shares = corners(sample.pilot.masses, sample.pilot.rule)
    priced = rare_state.best_price(*stop_gradient((lifts, shares, share)))
    price = priced.price
    if sample.is_differentiable:
        price = price + change_of(rare_state.crossing(lifts, shares, priced))

    def least(values: Array, keys: Array) -> Array:
        return entries_at(values, first_least(keys))

    def either_side(values: Array, lifts: Array, shares: Array) -> list[Array]:
        """At the best corners for a price just over this one, and just under."""
        nudge = epsilon(price) ** 0.5
        return [least(values, lifts + price * (1 + step) * shares) for step in (nudge, -nudge)]

    # The price makes two corners of some rows tie. Rounding must not choose between them, so
    # they are mixed in the proportion that takes just the share.
    little, much = map(xp.sum, either_side(shares, lifts, shares))
    mix = xp.clip(divide(share - little, much - little), 0, 1)

    def score(fitted: Array, observed: Array, rule: Array | None) -> tuple[Array, Array]:
        (lifts, shares), (by_lift, by_share) = toward(corners, fitted, observed, rule)
        under, over = either_side(by_lift + price * by_share, lifts, shares)
        mixed = under + mix * (over - under)
        return _by_row(mixed, len(fitted)), _by_row(least(by_lift, shares), len(fitted))

    corrected, unconfounded = sample.each(score)
    costs = lifts + price * shares
    modelled = unconfounded + xp.sum(least(costs, costs) - least(lifts, shares))
    return _no_higher(corrected, modelled, sample.weight) - price * share


def _no_higher(scores: Array, steadier: Array, weight: Array) -> Array:
    """`scores`, lowered to the mean of `steadier` if that is less.

    They also take on its steadiness, but by no more than keeps a 95% limit where it was.
    """
    mean = xp.sum(weight * (steadier - scores))
    apart = steadier - scores - mean
    drop = xp.maximum(-mean, 0)
    error = xp.sqrt(xp.sum((weight * apart) ** 2) + epsilon(mean))
    return scores - drop + xp.minimum(drop / (2 * error), 1) * apart
