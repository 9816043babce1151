"""The least ATE of a binary treatment on a binary outcome.

The optimum uses three types: never, always, and either harmed or helped. The treated's `share` of
the first is a `deficit` below their share of everybody, and so is the controls' share of the
second. Both deficits are roots of quadratics in one `shift`, which is the curve's parameter.

The equations, in these names, are under "The 2 x 2 ATE" in docs/internals/curves.md.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxbounds.engine.numerics.arithmetic import (
    divergence,
    divide,
    log_ratio,
    materialised,
)
from jaxbounds.engine.numerics.roots import positive_root, within_margins
from jaxbounds.engine.numerics.rounding import least_share
from jaxbounds.engine.programs.curves.curve import RARE_ARM, Neglected, Point, budget_scale
from jaxbounds.engine.programs.problems import Cells, HelpedCells


class _OuterType(NamedTuple):
    """An outer type: the arm that leaves it, the arm that stays, and their rates of its outcome."""

    leaving: Array
    staying: Array
    leaving_rate: Array
    staying_rate: Array

    def split(self, shift: Array, surplus: Array) -> tuple[Array, Array]:
        """The leaving arm's deficit, and the share that it keeps."""
        p_l, p_s, r_l, r_s = self
        leaving_cell = r_l * p_l
        staying_cell = r_s * p_s
        # The two forms are equal. Each keeps its digits where its own variable is the smaller.
        offset = jnp.where(
            shift < jnp.abs(surplus),
            shift + r_l * p_s - r_s * p_l,
            surplus + staying_cell - leaving_cell,
        )
        root = jnp.sqrt(offset**2 + 4 * leaving_cell * staying_cell)
        near = offset * (p_s - p_l) + 2 * (leaving_cell * p_s + staying_cell * p_l)
        far = offset + 2 * leaving_cell
        twice = 2 * surplus
        deficit = _quotient(near > 0, 2 * shift * p_l * p_s, near + root, root - near, twice)
        share = _quotient(far > 0, 2 * leaving_cell, far + root, far - root, twice)
        return jnp.where(deficit < share, deficit, p_l - share), jnp.where(
            deficit < share, p_l - deficit, share
        )

    def shift(self, deficit: Array, share: Array) -> Array:
        """The inverse of `split`."""
        return deficit * (self.leaving_rate / share + self.staying_rate / (self.staying + deficit))

    def masses(self, deficit: Array, share: Array) -> tuple[Array, Array]:
        """The type's mass if the leaving arm's cell is all in it, and if the staying arm's is."""
        p_l, p_s, r_l, r_s = self
        return r_l * p_l / share, r_s * p_s / (p_s + deficit)


def _quotient(first: Array, top: Array, bottom: Array, top_2: Array, bottom_2: Array) -> Array:
    return jnp.where(first, top, top_2) / jnp.where(first, bottom, bottom_2)


@dataclass(frozen=True)
class EffectCurve:
    """The curve of a 2 x 2 ATE's lower bound.

    If `helped_only`, no stratum's effect counts below zero, as in a PNS. That needs strata.
    """

    inputs: Cells
    mass: Array
    never: _OuterType
    always: _OuterType
    neglected: Neglected
    helped_only: bool

    @classmethod
    def of(cls, inputs: Cells) -> "EffectCurve":
        """Turn the masses into shares of their strata."""
        c0, c1, t0, t1 = inputs
        control = c0 + c1
        treated = t0 + t1
        least = least_share(c0)
        mass = control + treated

        def arm(whole: Array, good: Array, bad: Array) -> tuple[Array, ...]:
            # An arm too rare to represent is given its worst case, which costs next to nothing.
            absent = whole <= least * mass
            rates = (
                jnp.where(absent, 0, divide(good, whole)),
                jnp.where(absent, 1, divide(bad, whole)),
            )
            shares = (jnp.maximum(s, least) for s in (divide(whole, mass, 0.5), *rates))
            return *shares, absent & (whole > 0)

        p_t, risk_t, rest_t, few = arm(treated, t1, t0)
        p_c, rest_c, risk_c, fewer = arm(control, c0, c1)
        neglected = Neglected.of(jnp.where(few | fewer, 2 * mass, 0), treated, control)
        least_rate = jnp.minimum(jnp.minimum(risk_t, rest_t), jnp.minimum(risk_c, rest_c))
        neglected = neglected.and_floors(mass, jnp.minimum(p_t, p_c), least_rate, 2 * mass)
        sides = _OuterType(p_t, p_c, rest_t, rest_c), _OuterType(p_c, p_t, risk_c, risk_t)
        return cls(inputs, mass, *sides, neglected, isinstance(inputs, HelpedCells))

    @property
    def observed(self) -> Array:
        """The effect with no confounding, from the smaller pair of rates."""
        never, always = self.never, self.always
        return jnp.where(
            never.leaving_rate < always.leaving_rate,
            never.staying_rate - never.leaving_rate,
            always.staying_rate - always.leaving_rate,
        )

    @property
    def by_steepness(self) -> bool:
        """Whether the parameter is the steepness."""
        return self.mass.ndim > 0

    @property
    def rarest(self) -> Array:
        """The scale of the least budget that matters."""
        p_t, p_c, *_ = self.never
        is_present = jnp.minimum(p_t, p_c) > least_share(p_t)
        return budget_scale(self.mass, jnp.where(is_present, p_t * p_c, 1))

    def _information_if_all_are_harmed(self) -> Array:
        """`[stratum]`: the corner's information, as a sum of terms that cannot cancel."""
        p_t, p_c, rest_t, rest_c = self.never
        _, _, risk_c, risk_t = self.always
        one = jnp.ones_like(p_t)
        # Always holds only the treated, and never only the controls.
        information = p_t * risk_t * log_ratio(one, p_t, p_c)
        information += p_c * rest_c * log_ratio(one, p_c, p_t)
        harmed = p_t * rest_t + p_c * risk_c
        apart = jnp.where(rest_t < rest_c, rest_t - risk_c, rest_c - risk_t)
        for share, rate, excess in ((p_t, rest_t, p_c * apart), (p_c, risk_c, -p_t * apart)):
            information += share * divergence(rate, log_ratio(rate, harmed, excess), excess)
        return information

    def corner(self) -> Point:
        """Whoever can be harmed is; or, if only help counts, nobody is helped."""
        zero = jnp.zeros_like(self.mass)
        if self.helped_only:
            shift = jnp.maximum(self.observed, 0)
            information = self._point(*self._splits(shift), shift, None, zero).information
            value = zero.sum()
            slopes = Cells(zero, zero, zero, zero)
        else:
            information = jnp.sum(self.mass * self._information_if_all_are_harmed())
            value = -jnp.sum(self.inputs.t0 + self.inputs.c1)
            slopes = Cells(zero, zero - 1, zero - 1, zero)
        return Point.corner(value, information, slopes, zero + 1)

    def guess(self, budget: Array) -> Array:
        """The shift, or the steepness."""
        p_t, p_c, rest_t, rest_c = self.never
        _, _, risk_c, risk_t = self.always
        if not p_t.ndim:
            yielding = (
                p_t
                * p_c
                * (
                    1 / (rest_t * p_c + rest_c * p_t + RARE_ARM)
                    + 1 / (risk_c * p_t + risk_t * p_c + RARE_ARM)
                )
            )
            return jnp.minimum(jnp.sqrt(2 * budget / yielding), 3)
        spread = jnp.sum(
            self.mass
            * (p_c / (p_t + RARE_ARM) * rest_t * risk_t + p_t / (p_c + RARE_ARM) * rest_c * risk_c)
        )
        return jnp.minimum(jnp.sqrt(divide(2 * budget, spread, 1.0)), 10)

    def _splits(self, shift: Array) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
        surplus = shift - self.observed
        return self.never.split(shift, surplus), self.always.split(shift, surplus)

    def at(self, parameter: Array, hint: Array, live: bool = False) -> Point:
        """The point at this parameter."""
        if not hint.ndim:
            return self._point(*self._splits(parameter), parameter, None, hint)
        return self.respond(parameter, hint, live)

    def respond(self, steepness: Array, hint: Array, live: bool = False) -> Point:
        """Each stratum's optimum for this steepness, which fixes the sum of the two deficits."""
        never = self.never
        always = self.always
        p_t, p_c, *_ = self.never
        steepness = jnp.minimum(steepness, -1.5 * math.log(least_share(p_t)))
        # The sum rests where the effect is zero, until the steepness pays for harming people.
        zero_t, zero_c = self._splits(jnp.maximum(self.observed, 0))
        deficits = zero_t[0] + zero_c[0]
        shares = zero_t[1] + zero_c[1]
        grown = jnp.expm1(jnp.minimum(steepness, 1))
        tilt = jnp.exp(-steepness)
        loss = -jnp.expm1(-steepness)
        helping = grown < deficits
        harming = jnp.where(loss < 0.5, loss > deficits, tilt < shares) & (not self.helped_only)
        deficits = jnp.where(helping, grown, jnp.where(harming, loss, deficits))
        shares = jnp.where(helping, 1 - grown, jnp.where(harming, tilt, shares))

        def splits(odds: Array) -> tuple[list[tuple[Array, Array]], Array]:
            *moves, reach = within_margins(p_t, p_c, deficits, shares, odds)
            return [(_positive(deficit), _positive(share)) for deficit, share in moves], _positive(
                reach
            )

        def newton_step(odds: Array) -> Array:
            moves, reach = splits(odds)
            shifts = []
            speed = jnp.zeros_like(odds)
            for side, (deficit, share) in zip((never, always), moves, strict=True):
                shifts.append(side.shift(deficit, share))
                own, theirs = side.masses(deficit, share)
                speed += (
                    own * (reach / share) + theirs * (reach / (side.staying + deficit))
                ) / shifts[-1]
            return jnp.where(
                deficits > 0, log_ratio(shifts[1], shifts[0], shifts[1] - shifts[0]) / speed, 0
            )

        odds = positive_root(newton_step, hint, live)
        (treated, controls), _ = splits(odds)
        resting = ~(helping | harming)
        shift = jnp.where(resting, jnp.maximum(self.observed, 0), never.shift(*treated))
        return self._point(treated, controls, shift, (steepness, resting), odds)

    def _point(
        self,
        treated: tuple[Array, Array],
        controls: tuple[Array, Array],
        shift: Array,
        shared: tuple[Array, Array] | None,
        hint: Array,
    ) -> Point:
        """The point at which each arm has this deficit and share.

        `shared` is the steepness and who rests, unless the point sets its own steepness.
        """
        p_t, p_c, *_ = self.never
        mass = self.mass
        surplus = shift - self.observed
        harmed = surplus > 0
        deficits = treated[0] + controls[0]
        shares = treated[1] + controls[1]
        whole = jnp.where(harmed, shares, 1 + deficits)
        scale = materialised(
            log_ratio(whole, jnp.ones_like(whole), jnp.where(harmed, -deficits, deficits))
        )
        information = descent = speed = jnp.zeros_like(shift)
        lifts = []
        for side, (deficit, share) in ((self.never, treated), (self.always, controls)):
            stays = side.staying + deficit
            down = log_ratio(share, side.leaving, -deficit)
            up = log_ratio(stays, side.staying, deficit)
            down = materialised(down)
            up = materialised(up)
            own, theirs = side.masses(deficit, share)
            outer = divergence(share, down, -deficit) + divergence(stays, up, deficit)
            top = jnp.where(harmed, share, stays)
            log = jnp.where(harmed, down, up) - scale
            excess = jnp.where(
                harmed,
                jnp.where(
                    deficits < shares,
                    side.leaving * deficits - deficit,
                    share - side.leaving * shares,
                ),
                deficit - side.staying * deficits,
            )
            information += jnp.where(harmed, theirs, own) * outer
            information += jnp.abs(surplus) * divergence(top, log, excess)
            stiffness = own * stays + theirs * share
            descent += jnp.where(harmed, theirs * share, own * stays) / stiffness
            speed += share * (stays / stiffness)
            lifts += [down, up]

        if shared is None:
            steepness = _positive(jnp.abs(scale))
            rise = steepness * descent * shift
        else:
            steepness, resting = shared
            rise = jnp.where(resting, 0, steepness * descent * (whole / speed) * steepness)
        value = jnp.where(harmed & self.helped_only, 0, -surplus * whole)
        independent = jnp.maximum(self.observed, 0) if self.helped_only else self.observed
        t0, c0, c1, t1 = (lift / steepness for lift in lifts)
        gains = [
            p_t * self.never.leaving_rate * t0,
            p_c * self.never.staying_rate * c0,
            p_c * self.always.leaving_rate * c1,
            p_t * self.always.staying_rate * t1,
        ]
        return Point(
            materialised(jnp.sum(mass * value)),
            materialised(jnp.sum(mass * information)),
            materialised(jnp.sum(mass * rise)),
            1 / steepness,
            jnp.sum(mass * (independent - value)),
            jnp.sum(mass * sum(map(jnp.abs, gains), 1)),
            Cells(c0, c1, t0, t1),
            hint,
        )


def _positive(values: Array) -> Array:
    return jnp.maximum(values, float(jnp.finfo(values.dtype).tiny) ** 0.9)
