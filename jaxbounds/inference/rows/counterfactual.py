"""Scores for one hidden outcome: its least total, among people who did not take the arm."""

import functools
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxbounds.engine.numerics.arithmetic import divide, total
from jaxbounds.engine.programs.curves import event, mean
from jaxbounds.engine.programs.problems import EventMasses, MeanMasses
from jaxbounds.engine.rows import potentials
from jaxbounds.engine.rows.sample import FittedRows

_product = functools.partial(jnp.matmul, precision="highest")


class CounterfactualTerm(NamedTuple):
    """The total outcome that some people would have had under an arm that they did not take.

    The total counts from the least value, and only where it passes the mass of `spare`.
    """

    arm: Array
    others: Array  # [x] booleans
    values: Array  # [y]
    spare: Array  # [x, y]: 1 in a cell that can take up the hidden event at no cost

    @property
    def _scaled(self) -> Array:
        return divide(self.values - self.values.min(), jnp.ptp(self.values))

    def _groups(self, table: Array) -> tuple[Array, Array]:
        return table[:, self.arm], total(total(table), self.others)

    def _inputs(self, table: Array, _rule: None) -> Any:
        row, other = self._groups(table)
        if len(self.values) > 2:
            return MeanMasses(row, other, self._scaled)
        hit, miss = (total(row * part[None]) for part in (self._scaled, 1 - self._scaled))
        return EventMasses(hit, miss, other, total(total(table * self.spare[None])))

    def _corners(self, table: Array, _rule: None) -> tuple[Array, Array]:
        """The rare state takes all the others, or the arm's takers from some outcome up."""
        row, other = self._groups(table)
        rank = jnp.argsort(jnp.argsort(self.values))
        kept = (rank[:, None] < jnp.arange(len(rank) + 1, dtype=rank.dtype)[None]).astype(row.dtype)
        left = _product(row, kept)
        means = divide(_product(row, kept * self._scaled[:, None]), left)
        other = other[:, None]
        return jnp.hstack([0 * other, other * means]), jnp.hstack([other, left[:, -1:] - left])

    def score(self, sample: FittedRows, assumption: str, budget: Array) -> Array:
        """Each row's score, for a budget in nats, or under entropy for the rare share."""
        if assumption == "entropy":
            found = potentials.under_entropy(self._corners, sample, budget)
        else:
            make = mean.MeanCurve.of if len(self.values) > 2 else event.EventCurve.of
            found = potentials.under_information(make, self._inputs, sample, budget)
        return jnp.ptp(self.values) * (found - sample.read(self.spare))
