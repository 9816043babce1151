"""Resampled tables, whose laws' parameters are data and so need rejection.

JAX's own samplers spend several times as long on each attempt as the solver does on a table.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxbounds.engine.numerics.arithmetic import divergence, divide, log_ratio
from jaxbounds.engine.numerics.loops import while_loop
from jaxbounds.engine.numerics.selection import only_where
from jaxbounds.engine.numerics.variates import normal_of, uniform_of, words_at

# For blocks of about a hundred rejected variates, so that a table's thousand draws gain too.
RETRY_FOOTPRINT = 128


class _Variate(NamedTuple):
    """One variate, or an array of them."""

    value: Array  # negative until a proposal is accepted
    place: Array  # in the key's stream
    law: tuple[Array, ...]  # the parameters of its proposals


def _places(like: Array) -> Array:
    return jnp.arange(like.size, dtype="uint32").reshape(like.shape)


def _random(key: Array, place: Array, attempt: Array | int) -> tuple[Array, Array]:
    first, second = jax.random.key_data(key)
    return words_at(first, second, place, jnp.full_like(place, attempt))


def _first_accepted(key: Array, propose: Callable[..., Array], known: Array, *law: Array) -> Array:
    """Fill each negative entry of `known`.

    A proposal is made from two words and that entry's `law`, and is negative if it is rejected.
    """

    def attempted(variate: _Variate, attempt: Array | int) -> Array:
        proposal = propose(*_random(key, variate.place, attempt), *variate.law)
        return jnp.where(variate.value < 0, proposal, variate.value)

    def until_accepted(variate: _Variate) -> Array:
        def again(carry: tuple[Array, Array]) -> tuple[Array, Array]:
            value, attempt = carry
            return attempted(variate._replace(value=value), attempt), attempt + 1

        return while_loop(lambda carry: carry[0] < 0, again, (variate.value, jnp.uint32(2)))[0]

    variates = jax.tree.map(jnp.ravel, _Variate(known, _places(known), law))
    variates = variates._replace(value=attempted(variates, 1))
    retried = only_where(lambda each: each.value < 0, until_accepted, variates, RETRY_FOOTPRINT)
    return jnp.where(variates.value < 0, retried, variates.value).reshape(known.shape)


def gamma(key: Array, counts: Array) -> Array:
    """Gamma variates with whole `counts` as shapes, by Marsaglia and Tsang. Zero gives zero."""

    def propose(first: Array, second: Array, counts: Array) -> Array:
        normal = normal_of(first, counts.dtype)
        scale = counts - 1 / 3
        step = normal * lax.rsqrt(9 * scale)
        cube = (1 + step) ** 3
        growth = step * (3 + step * (3 + step))
        one = jnp.ones_like(step)
        chance = jnp.exp(
            normal**2 / 2 - scale * divergence(one, log_ratio(one, cube, -growth), -growth)
        )
        return jnp.where((cube > 0) & (uniform_of(second, counts.dtype) < chance), scale * cube, -1)

    return _first_accepted(key, propose, -jnp.sign(counts), counts)


def _by_inversion(uniform: Array, trials: Array, rate: Array) -> Array:
    """Add up the chances of 0, 1, 2 and so on. For means under 10, where 60 is out of reach."""

    def add(carry: tuple[Array, ...]) -> tuple[Array, ...]:
        found, left, chance, count = carry
        following = chance * (trials - count) * rate / ((count + 1) * (1 - rate))
        return found + jnp.where(left > chance, 1, 0), left - chance, following, count + 1

    none = jnp.exp(-trials * log_ratio(jnp.ones_like(rate), 1 - rate, rate))
    first: tuple[Array, ...] = 0 * trials, uniform, none, jnp.zeros((), rate.dtype)
    return jnp.minimum(
        while_loop(lambda c: jnp.any(c[1] > c[2]) & (c[3] < 60), add, first)[0], trials
    )


def binomial(key: Array, trials: Array, chance: Array) -> Array:
    """Binomial variates, by Hormann's (1993) rejection, or by inversion for a small mean."""
    dtype = trials.dtype
    rate = jnp.minimum(chance, 1 - chance) + 0 * trials
    small = trials * rate < 10
    word, _ = _random(key, _places(trials), 0)
    few = _by_inversion(jnp.where(small, uniform_of(word, dtype), 0), trials, rate)

    def log_chance(count: Array, trials: Array, rate: Array) -> Array:
        """The log of a count's chance, up to a constant, by Stirling's series.

        Only the distance from the mean needs many digits. The rest is twice as fast in float32.
        """
        value = jnp.zeros_like(count, "float32")
        for size, mean in (
            (count + 1, (trials + 2) * rate),
            (trials - count + 1, (trials + 2) * (1 - rate)),
        ):
            size, mean, excess = (part.astype("float32") for part in (size, mean, size - mean))
            log = log_ratio(size, mean, excess)
            inverse = 1 / size
            series = inverse * (1 / 12 - inverse**2 * (1 / 360 - inverse**2 / 1260))
            value += log / 2 - divergence(size, log, excess) - series
        return value

    def propose(first: Array, second: Array, trials: Array, rate: Array, peak: Array) -> Array:
        spread = jnp.sqrt(trials * rate * (1 - rate))
        b = 1.15 + 2.53 * spread
        a = 0.0248 * b + 0.01 * rate - 0.0873
        centred = uniform_of(first, dtype) - 0.5
        edge = 0.5 - jnp.abs(centred)
        count = jnp.floor((2 * a / edge + b) * centred + trials * rate + 0.5)
        height = uniform_of(second, dtype) * (2.83 + 5.1 / b) * spread / (a / edge**2 + b)
        accepted = height <= jnp.exp(log_chance(count, trials, rate) - peak).astype(dtype)
        return jnp.where((count <= trials) & accepted, count, -1)

    peak = log_chance(jnp.floor((trials + 1) * rate), trials, rate)
    found = _first_accepted(key, propose, jnp.where(small, few, -1), trials, rate, peak)
    return jnp.where(chance > 0.5, trials - found, found)


def multinomial(key: Array, table: Array, rows: Array, count: int) -> Array:
    """`count` samples of `rows` observations from `table`, as counts: one cell after another."""
    cells = table.ravel()
    chances = jnp.minimum(divide(cells, jnp.cumsum(cells[::-1])[::-1]), 1)[:-1]

    def draw(left: Array, cell: tuple[Array, Array]) -> tuple[Array, Array]:
        taken = binomial(cell[0], left, cell[1])
        return left - taken, taken

    # Inside `shard_map`, the carry must vary with the table from the start.
    everybody = jnp.full(count, rows) + 0 * cells[0]
    last, rest = lax.scan(draw, everybody, (jax.random.split(key, len(chances)), chances))
    return jnp.concatenate([rest, last[None]]).T.reshape(count, *table.shape)


class Variates(Protocol):
    """A generator's variates `[draw, ...]` for one table of whole `counts[w, x, y]`."""

    def multinomial(self, counts: Array) -> Array:
        """Samples of the same size."""

    def gammas_and_exponentials(self, counts: Array) -> tuple[Array, Array]:
        """Gamma variates with the counts as shapes, and an exponential one for each level."""

    def gammas_and_halves(self, counts: Array) -> tuple[Array, Array]:
        """Gamma variates with the counts as shapes, and as many with a shape of one half."""


class DeviceVariates(NamedTuple):
    """`Variates` from a JAX key."""

    key: Array
    draws: int

    def multinomial(self, counts: Array) -> Array:
        """Samples of the same size."""
        return multinomial(self.key, counts / counts.sum(), counts.sum(), self.draws)

    def gammas_and_exponentials(self, counts: Array) -> tuple[Array, Array]:
        """Gamma variates with the counts as shapes, and an exponential one for each level."""
        first, second = jax.random.split(self.key)
        cells = gamma(first, jnp.broadcast_to(counts[..., None], (*counts.shape, self.draws)))
        people = jax.random.exponential(second, (self.draws, counts.shape[1]), counts.dtype)
        return jnp.moveaxis(cells, -1, 0), people

    def gammas_and_halves(self, counts: Array) -> tuple[Array, Array]:
        """Gamma variates with the counts as shapes, and as many with a shape of one half."""
        first, second = jax.random.split(self.key)
        shapes = jnp.broadcast_to(counts, (self.draws, *counts.shape))
        return gamma(first, shapes), jax.random.normal(second, shapes.shape, shapes.dtype) ** 2 / 2
