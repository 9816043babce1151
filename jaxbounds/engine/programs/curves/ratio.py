"""The logarithm of the least risk ratio of a binary treatment, in one stratum.

A point asks for a ratio that is 1 + t times below the observed one. That is met by
raising the treated's risk under control by `up` and lowering the controls' risk under treatment
by `down`, and an inner root finds the pair with the least information. As for an ATE, the types
are never, always, and either harmed or helped.

The equations are under "The risk ratio" in docs/internals/curves.md.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxbounds.engine.numerics.arithmetic import (
    divergence,
    divide,
    epsilon,
    log_ratio,
    materialised,
)
from jaxbounds.engine.numerics.roots import positive_root, within_margins
from jaxbounds.engine.numerics.rounding import least_share
from jaxbounds.engine.programs.curves.curve import Neglected, Point
from jaxbounds.engine.programs.curves.effect import EffectCurve
from jaxbounds.engine.programs.problems import Cells


class _TypeTable(NamedTuple):
    """A table of types on the curve. Tuples run over never, middle and always."""

    up: Array
    down: Array
    treated: tuple[Array, ...]
    controls: tuple[Array, ...]
    differences: tuple[Array, ...]
    harmed: Array
    reach: Array  # how far the inner root moves, for each unit of its logarithm


@dataclass(frozen=True)
class RatioCurve:
    """The curve of the least log ratio."""

    effect: EffectCurve
    by_steepness = False

    @classmethod
    def of(cls, inputs: Cells) -> "RatioCurve":
        """The curve of these cells."""
        return cls(EffectCurve.of(inputs))

    @property
    def _shares(self) -> tuple[Array, ...]:
        """P(treated), P(control), and the rates with and without the event in each."""
        p_t, p_c, rest_t, rest_c = self.effect.never
        _, _, risk_c, risk_t = self.effect.always
        return p_t, p_c, risk_t, rest_t, risk_c, rest_c

    @property
    def rarest(self) -> Array:
        """The scale of the least budget that matters."""
        p_t, p_c, risk_t, _, risk_c, _ = self._shares
        return jnp.maximum(p_t * p_c * jnp.minimum(risk_t, risk_c), least_share(p_t))

    @property
    def neglected(self) -> Neglected:
        """What the curve leaves out, which could move a log ratio any distance."""
        reach, information = self.effect.neglected
        return Neglected(jnp.where(reach > 0, jnp.inf, reach), information)

    def _unfloored(self, top: Array, bottom: Array) -> tuple[Array, Array]:
        """A table's risk under treatment and its log ratio, without the floors under the risks."""
        p_t, p_c, risk_t, _, risk_c, _ = self._shares
        _, c1, _, t1 = self.effect.inputs
        least = least_share(top)
        tiny = float(jnp.finfo(top.dtype).tiny)
        top = jnp.where(risk_t > least, top, jnp.maximum(top / (p_t * risk_t) * t1, tiny))
        # A floor under a risk also makes it cheaper to raise, by up to the floor's logarithm.
        added = jnp.where(risk_c > least, 0, least - c1 / p_c) * -math.log(least)
        bottom = jnp.maximum(bottom - added, jnp.maximum(c1 / p_c, tiny))
        # In this unit, the difference of two tiny risks does not underflow.
        unit = epsilon(top)
        return top, materialised(log_ratio(top / unit, bottom / unit, top / unit - bottom / unit))

    def corner(self) -> Point:
        """Whoever can be harmed is. With no risk under treatment, that takes no information."""
        _, c1, t0, t1 = self.effect.inputs
        corner = self.effect.corner()
        zero = jnp.zeros_like(t1)
        return corner._replace(
            value=jnp.log(divide(t1, t0 + t1 + c1)),
            information=jnp.where(t1 > 0, corner.information, 0),
            slopes=Cells(zero, zero, zero, zero),
        )

    def guess(self, budget: Array) -> Array:
        """The parameter, from the log ratio's variance and the cost of adding to a rare risk."""
        p_t, p_c, risk_t, rest_t, risk_c, rest_c = self._shares
        spread = p_c / p_t * rest_t / risk_t + p_t / p_c * rest_c / risk_c
        most = jnp.minimum(p_c / p_t, 1) + p_t * rest_c / risk_c
        return jnp.minimum(jnp.sqrt(2 * budget) * jnp.sqrt(spread) + budget / risk_c, most)

    def _table(self, t: Array, odds: Array) -> _TypeTable:
        p_t, p_c, risk_t, rest_t, risk_c, rest_c = self._shares
        gain = self.effect.observed
        harmed = risk_c * t > self.effect.observed
        start = jnp.where(harmed, jnp.maximum(gain, 0), 0)
        # In these units the two moves add up to t.
        unit_up = risk_c / p_t
        unit_down = risk_t / (p_c * (1 + t))
        room_up = jnp.where(harmed, jnp.minimum(rest_c, rest_t), gain) / unit_up
        room_down = jnp.where(harmed, jnp.minimum(risk_t, risk_c), gain) / unit_down
        used = jnp.maximum(t - start / unit_up - start / unit_down, epsilon(t) * t)
        left = jnp.maximum(room_up + room_down - used, epsilon(t) * used)
        (up, up_left), (down, down_left), reach = within_margins(
            room_up, room_down, used, left, odds
        )
        # Beside a rate that is on its floor, the least budget moves a rounding of that floor.
        least_move = least_share(t) ** 2
        up, up_left, down, down_left = (
            materialised(jnp.maximum(part, least_move))
            for part in (up * unit_up, up_left * unit_up, down * unit_down, down_left * unit_down)
        )
        lost = jnp.maximum(-gain, 0)

        def pick(*pairs: tuple[Array, Array]) -> tuple[Array, ...]:
            return tuple(jnp.where(harmed, *pair) for pair in pairs)

        treated = pick((up_left, rest_t), (up + lost, up_left), (risk_t, risk_c + up))
        controls = pick((rest_c, rest_t + down), (down + lost, down_left), (down_left, risk_c))
        apart = up - down
        up = up + start
        down = down + start
        differences = pick((-up, -down), (apart, -apart), (down, up))
        return _TypeTable(up, down, treated, controls, differences, harmed, reach)

    def _lifts(self, table: _TypeTable) -> tuple[list[Array], list[Array]]:
        p_t, p_c, *_ = self._shares
        types = list(zip(table.treated, table.controls, table.differences, strict=True))
        return (
            [materialised(log_ratio(t, p_t * t + p_c * c, p_c * d)) for t, c, d in types],
            [materialised(log_ratio(c, p_t * t + p_c * c, -p_t * d)) for t, c, d in types],
        )

    def _prices(self, table: _TypeTable) -> tuple[Array, Array]:
        """The information that it takes to raise the denominator, and to lower the numerator."""
        p_t, p_c, *_ = self._shares
        never, middle, always = zip(*table[2:5], strict=True)

        def price(outer: Any, sign: Array, treated: bool) -> Array:
            # The log ratio of one arm's share in the middle type and in an outer one.
            t, c, d = middle
            t_, c_, d_ = outer
            top, bottom = (t, t_) if treated else (c, c_)
            near = t_ * jnp.abs(d) + t * jnp.abs(d_) < t * c_ + t_ * c
            excess = (p_c if treated else -p_t) * jnp.where(near, t_ * d - t * d_, t * c_ - t_ * c)
            top = top * (p_t * t_ + p_c * c_)
            bottom = bottom * (p_t * t + p_c * c)
            tiny = float(jnp.finfo(p_t.dtype).tiny)
            return materialised(
                sign * log_ratio(jnp.maximum(top, tiny), jnp.maximum(bottom, tiny), excess)
            )

        first, second = (
            [jnp.where(table.harmed, a, b) for a, b in zip(*pair, strict=True)]
            for pair in ((never, always), (always, never))
        )
        sign = jnp.where(table.harmed, 1, -jnp.ones_like(p_t))
        return price(first, sign, True), price(second, sign, False)

    def _steepness(self, table: _TypeTable, top: Array, bottom: Array) -> Array:
        """The information for each unit of the log ratio, by the move that is surely the dearer.

        The two agree, unless one move has no room left or its price is mostly rounding.
        """
        p_t, p_c, *_ = self._shares
        by_up, by_down = self._prices(table)
        middle = p_t * table.treated[1] + p_c * table.controls[1]
        rounding = 4 * epsilon(top) * (table.up + table.down) / middle
        is_up = (by_up - p_c * rounding) * bottom > (by_down - p_t * rounding) * top
        return jnp.maximum(jnp.where(is_up, by_up * bottom, by_down * top), least_share(top) ** 2)

    def _potentials(self, table: _TypeTable, top: Array, bottom: Array, multiplier: Array) -> Cells:
        """Each cell's potential, read from the type that holds more of it and so more digits."""
        of_middle = jnp.where(table.harmed, -1 / bottom, 1 / top)
        costs = jnp.zeros_like(of_middle), of_middle, 1 / top - 1 / bottom

        def of_arm(masses: Any, lifts: list[Array], middle_has_event: Array) -> tuple[Array, Array]:
            never, middle, always = (
                cost + multiplier * lift for cost, lift in zip(costs, lifts, strict=True)
            )
            return (
                jnp.where(~middle_has_event & (masses[1] > masses[0]), middle, never),
                jnp.where(middle_has_event & (masses[1] > masses[2]), middle, always),
            )

        treated, controls = self._lifts(table)
        return Cells(
            *of_arm(table.controls, controls, table.harmed),
            *of_arm(table.treated, treated, ~table.harmed),
        )

    def _newton_step(self, t: Array, odds: Array) -> Array:
        p_t, p_c, risk_t, _, risk_c, _ = self._shares
        table = self._table(t, odds)
        ratio = risk_t / (1 + t)
        by_up, by_down = self._prices(table)
        up = table.reach * risk_c / p_t
        down = table.reach * ratio / p_c
        zero = jnp.zeros_like(t)
        harmed = table.harmed
        bend = zero
        treated = (jnp.where(harmed, -up, 0), jnp.where(harmed, up, -up), jnp.where(harmed, 0, up))
        controls = (
            jnp.where(harmed, 0, -down),
            jnp.where(harmed, -down, down),
            jnp.where(harmed, down, 0),
        )
        for a, b, da, db in zip(table.treated, table.controls, treated, controls, strict=True):
            bend += p_t * p_c * a * (b / (p_t * a + p_c * b)) * (da / a - db / b) ** 2
        step = divide((by_down * ratio - by_up * risk_c) * table.reach, bend)
        # So near an end, going on would change nothing.
        far = least_share(t) ** -1.25
        return jnp.where(jnp.where(step > 0, odds < far, odds > 1 / far), step, 0)

    def at(self, parameter: Array, hint: Array, live: bool = False) -> Point:
        """The point at this parameter."""
        p_t, p_c, risk_t, _, risk_c, rest_c = self._shares
        # As the parameter grows without limit, the ratio nears its no-assumption bound.
        damping = 1 / (1 + parameter / (p_c / p_t + rest_c / risk_c))
        t = parameter * damping
        odds = positive_root(lambda odds: self._newton_step(t, odds), hint, live)
        table = self._table(t, odds)
        treated, controls = self._lifts(table)
        information = materialised(
            sum(
                (
                    p_t * divergence(a, log_a, p_c * d) + p_c * divergence(b, log_b, -p_t * d)
                    for a, b, d, log_a, log_b in zip(*table[2:5], treated, controls, strict=True)
                ),
                jnp.zeros_like(p_t),
            )
        )
        bottom = risk_c + p_t * table.up
        # A sum of types, since risk_t - down could cancel.
        _, middle, always = table.controls
        top = p_t * risk_t + p_c * jnp.where(table.harmed, always, middle + always)
        steepness = self._steepness(table, top, bottom)
        multiplier = 1 / steepness
        back = (risk_t * bottom - top * risk_c) / (top * bottom)
        size = 2 * risk_t / top
        top, value = self._unfloored(top, bottom)

        return Point(
            value=value,
            information=information,
            rise=steepness * damping * t / (1 + t),
            multiplier=multiplier,
            back=back,
            size=jnp.abs(value) + size,
            slopes=self._potentials(table, top, bottom, multiplier),
            hint=odds,
        )
