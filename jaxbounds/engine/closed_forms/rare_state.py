"""Means and effects under H(Z) <= theta: a share of people is arbitrary, the rest randomised.

To lower a sum of two arms' scores, the arbitrary share takes from each arm its highest scorers,
and people of neither arm. Whoever is taken has the least score in any arm that was not seen.
The others get that arm's remaining mean, and this is all that lifts the sum above its
no-assumption bound. A mean has a second arm that scores nothing.

The equations are under "Means and effects under entropy" in docs/internals/mathematics.md.
"""

import math
from typing import NamedTuple

from jax import Array

from jaxbounds.arrays.backend import xp
from jaxbounds.arrays.transforms import stop_gradient, vmap
from jaxbounds.engine.numerics.arithmetic import (
    divide,
    entries_at,
    epsilon,
    first_least,
    running,
    total,
)
from jaxbounds.engine.numerics.envelope import in_place_of
from jaxbounds.engine.numerics.loops import while_loop
from jaxbounds.engine.numerics.rounding import allowance, least_share
from jaxbounds.engine.programs import rules
from jaxbounds.queries import Objective

MAX_PRICES = 60


class Cut(NamedTuple):
    """An arm, once its highest scorers are taken."""

    taken: Array
    left: Array
    mean: Array  # of those left, and 0 if nobody is


class RankedArm(NamedTuple):
    """Outcomes in rising order of their scores, of which the first is 0."""

    row: Array  # [..., w, outcome]
    scores: Array  # [outcome]
    order: Array  # [outcome]: their positions in the table

    @classmethod
    def of(cls, row: Array, scores: Array) -> "RankedArm":
        """Sort the outcomes."""
        order = xp.argsort(scores, stable=True)
        return cls(row[..., order], scores[order] - scores.min(), order)

    @classmethod
    def plain(cls, mass: Array) -> "RankedArm":
        """A group that scores nothing."""
        return cls(mass[..., None], xp.zeros(1, mass.dtype), xp.zeros(1, "int32"))

    def _times_scores(self, masses: Array) -> Array:
        return masses * xp.broadcast_to(self.scores, masses.shape)

    @property
    def seen(self) -> Array:
        """The total score of those who took the arm."""
        return total(self._times_scores(self.row))

    def _from_each_up(self) -> Array:
        """`[..., cut]`: the mass at each outcome and over it, which ends in 0."""
        return running(self.row[..., ::-1])[..., ::-1]

    def cuts(self) -> Cut:
        """`[..., cut]`: between each two outcomes, from taking everyone to taking nobody."""
        left = running(self.row)
        return Cut(self._from_each_up(), left, divide(running(self._times_scores(self.row)), left))

    def remaining(self, taken: Array) -> Array:
        """`[..., w, outcome]`: who is left when `taken[..., w]` are taken.

        A lone stratum broadcasts, so several amounts can be tried on it at once.
        """
        owed = taken[..., None] - self._from_each_up()[..., 1:]
        return xp.where(owed <= 0, self.row, xp.where(owed < self.row, self.row - owed, 0))

    def cut_at(self, taken: Array) -> Cut:
        """The cuts at which up to `taken[..., w]` are taken."""
        remaining = self.remaining(taken)
        left = total(remaining)
        return Cut(taken, left, divide(total(self._times_scores(remaining)), left))


class Problem(NamedTuple):
    """The groups of one side, whose bound is `base` + `scale` * (the least lift)."""

    first: RankedArm
    second: RankedArm
    neither: Array
    base: Array
    scale: Array


def pose(table: Array, objective: Objective, sign: Array) -> Problem:
    """The least of `sign` times the objective, for `table[..., w, x, class]`."""
    rows = [table[..., arm, :] for arm in objective.arms]
    one = xp.ones((), table.dtype)
    levels = xp.arange(table.shape[-2], dtype="int32")
    neither = total(total(table), xp.all(levels[:, None] != objective.arms[None], axis=1))
    if len(rows) == 1:
        arm = RankedArm.of(rows[0], sign * objective.cost)
        base = (sign * objective.cost).min() + arm.seen.sum(-1)
        return Problem(arm, RankedArm.plain(neither), 0 * neither, base, one)
    scores = sign * objective.cost[:, 0]
    treated = RankedArm.of(rows[0], scores)
    controls = RankedArm.of(rows[1], -scores)
    if objective.given is None:
        base = treated.seen.sum(-1) + controls.seen.sum(-1) - xp.ptp(scores)
        return Problem(treated, controls, neither, base, one)
    scale = divide(one, rows[0].sum((-2, -1)))
    base = treated.seen.sum(-1) * scale - xp.ptp(scores)
    return Problem(controls, RankedArm.plain(total(rows[0])), 0 * neither, base, scale)


def _lift(first: Cut, second: Cut, neither: Array) -> Array:
    return (second.left + neither) * first.mean + (first.left + neither) * second.mean


def _less(mass: Array, taken: Array) -> Array:
    return xp.where(taken < mass, mass - taken, 0)


def unmixed_lifts(problem: Problem, share: Array) -> Array:
    """`[..., 3]`: one stratum's lift when all the share goes to the first arm, second, or neither.

    Z's rare state then holds one group alone, so a model attains each of these.
    """
    first, second, neither = problem.first, problem.second, problem.neither
    spent = [share[..., None] * each for each in xp.eye(3, dtype=share.dtype)]
    return _lift(first.cut_at(spent[0]), second.cut_at(spent[1]), _less(neither, spent[2]))


def least_lift(problem: Problem, share: Array) -> Array:
    """One stratum's least lift. It is concave between cuts, so two of three groups end at one."""
    arms = problem.first, problem.second
    cuts = [Cut(*(part[..., 0, :] for part in arm.cuts())) for arm in arms]
    neither = problem.neither
    share = share[..., None]

    # Both arms end at a cut.
    rows = Cut(*(part[..., :, None] for part in cuts[0]))
    columns = Cut(*(part[..., None, :] for part in cuts[1]))
    spare = share[..., None] - rows.taken - columns.taken
    candidates = [(spare, _lift(rows, columns, _less(neither[..., None], spare)))]

    # One arm does, and the people of neither are all left or all taken.
    taken = xp.stack([0 * neither, neither], axis=-2)
    for fixed, free in zip(cuts, arms[::-1], strict=True):
        fixed = Cut(*(part[..., None, :] for part in fixed))
        spare = share[..., None] - fixed.taken - taken
        free = free._replace(row=free.row[..., None, :])
        candidates.append((spare, _lift(fixed, free.cut_at(spare), taken[..., ::-1, :])))
    feasible = (xp.where(spare >= 0, lift, xp.inf) for spare, lift in candidates)
    lifts = xp.concatenate([each.reshape(*each.shape[:-2], -1) for each in feasible], axis=-1)
    return entries_at(lifts, first_least(lifts))


def corners(problem: Problem) -> tuple[Array, Array]:
    """`[..., w, corner]`: the lift and the share taken, for each way to end all groups at a cut."""
    first = Cut(*(a[..., :, None, None] for a in problem.first.cuts()))
    second = Cut(*(a[..., None, :, None] for a in problem.second.cuts()))
    neither = xp.stack([problem.neither, 0 * problem.neither], axis=-1)[..., None, None, :]
    lifts = _lift(first, second, neither)
    shares = first.taken + second.taken + neither[..., ::-1]
    shape = (*problem.neither.shape, -1)
    return lifts.reshape(shape), shares.reshape(shape)


class Priced(NamedTuple):
    """The best price found for the shared mass."""

    bound: Array
    price: Array
    under: Array  # [..., w]: corners that take no more than the share
    over: Array  # [..., w]: corners that take more


def _totals(lifts: Array, shares: Array, chosen: Array) -> tuple[Array, Array]:
    return entries_at(lifts, chosen).sum(-1), entries_at(shares, chosen).sum(-1)


def best_price(lifts: Array, shares: Array, share: Array) -> Priced:
    """The price on the rare mass that gives the highest bound.

    Any price gives a bound. Each next one is where the two sides' lines cross.
    """

    def improve(carry: tuple[Priced, Array, Array]) -> tuple[Priced, Array, Array]:
        last, _, count = carry
        (high, little), (low, much) = (_totals(lifts, shares, c) for c in (last.under, last.over))
        price = xp.maximum(divide(high - low, much - little), 0)
        chosen = first_least(lifts + price[..., None, None] * shares)
        lift, taken = _totals(lifts, shares, chosen)
        bound = lift + price * (taken - share)
        fits = taken <= share
        going = bound < high + price * (little - share) - 16 * epsilon(share) * high
        found = Priced(
            xp.maximum(bound, last.bound),
            xp.where(bound >= last.bound, price, last.price),
            xp.where((going & fits)[..., None], chosen, last.under),
            xp.where((going & ~fits)[..., None], chosen, last.over),
        )
        return found, going & (count < MAX_PRICES), count + 1

    zero = xp.zeros_like(share)
    # Ties go to the first corner, which takes everyone and so has no lift.
    first = Priced(zero, zero, first_least(shares), first_least(lifts))
    start = (first, xp.array(True), xp.zeros((), "int32"))
    return while_loop(lambda carry: carry[1], improve, start)[0]


def crossing(lifts: Array, shares: Array, priced: Priced) -> Array:
    """The price at which the two sides' corners are equally good."""
    (high, little), (low, much) = (_totals(lifts, shares, c) for c in (priced.under, priced.over))
    return divide(high - low, much - little)


def least_lift_in_strata(lifts: Array, shares: Array, share: Array) -> Array:
    """A lower bound on the total lift of strata with these corners, which divide `share`."""
    priced = best_price(*stop_gradient((lifts, shares, share)))
    (high, little), (low, much) = (_totals(lifts, shares, c) for c in (priced.under, priced.over))
    chord = high + (low - high) * xp.minimum(divide(share - little, much - little), 1)
    return in_place_of(chord, priced.bound)


class SignedBounds(NamedTuple):
    """Arrays over the two sides: the lower bound, and minus the upper bound."""

    outer: Array  # rounded outward
    reached: Array  # by a model, or infinity if none is known
    rounding: Array


def ends(table: Array, objective: Objective, share: Array) -> SignedBounds:
    """Both sides of a mean or an effect, for a normalised `table[..., w, x, class]`."""
    # The base and the lift are a sum each, and a price for strata makes the second longer.
    has_strata = table.shape[-3] > 1
    relative = 2 * allowance(math.prod(table.shape[-3:]) * (4 if has_strata else 1), share)
    rounding = xp.broadcast_to(stop_gradient(relative * xp.abs(objective.cost).max()), share.shape)

    def side(sign: Array) -> SignedBounds:
        problem = pose(table, objective, sign)
        unmixed = xp.full_like(share, xp.inf)
        if has_strata:
            lift = least_lift_in_strata(*corners(problem), share)
        else:
            lift = least_lift(problem, share)
            unmixed = unmixed_lifts(problem, share).min(-1)
        reached = stop_gradient(problem.base + problem.scale * unmixed)
        # The slope through a very rare treated arm would overflow.
        gentler = xp.minimum(problem.scale, 1 / least_share(share))
        gain = in_place_of(gentler * lift, problem.scale * lift)
        return SignedBounds(problem.base + gain - rounding, reached, rounding)

    return vmap(side)(xp.array([1, -1], table.dtype))


def _of_assignments(table: Array, values: Array) -> Problem:
    """A one-arm problem whose strata are a rule's assignments."""
    takers, others = rules.assignments(table)
    one = xp.ones((), table.dtype)
    return Problem(RankedArm.of(takers, values), RankedArm.plain(others), 0 * others, 0 * one, one)


def corners_of_rule(table: Array, rule: Array, values: Array) -> tuple[Array, Array]:
    """`[assignment, corner]`: the lifts and the shares, each with its weight."""
    lifts, shares = corners(_of_assignments(table, values))
    chance, fraction = rules.Weights.of(rule)
    return chance[:, None] * lifts, fraction[:, None] * shares


def ends_of_rule(table: Array, rule: Array, values: Array, share: Array) -> Array:
    """The lower bound of a rule's gain and minus its upper bound, rounded outward."""
    cells = math.prod(table.shape[-3:])
    rounding = stop_gradient(2 * allowance(4 * cells, share) * xp.ptp(values))

    def lone_lift(level: Array, values: Array) -> Array:
        problem = _of_assignments(table, values)
        first, second = (arm._replace(row=arm.row[..., level, None, :]) for arm in problem[:2])
        alone = problem._replace(first=first, second=second, neither=problem.neither[..., :1])
        return least_lift(alone, share)

    def side(values: Array) -> Array:
        if len(rule) > 1:
            lift = least_lift_in_strata(*corners_of_rule(table, rule, values), share)
        else:
            lifts = vmap(lone_lift, (0, None), out_axes=-1)(xp.arange(rule.shape[1]), values)
            lift = total(rule[0] * lifts)
        return rules.worst_gains(table, rule, values).sum(-1) + lift - rounding

    return vmap(side)(xp.stack([values, -values]))
