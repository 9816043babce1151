"""Melded limits, after Fay, Proschan and Brittain (2015).

For each side, every arm gets one more person, with the outcome that is worst for that side. Tables
are drawn from the Dirichlet law with those counts, and the limit is a quantile of their bounds.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxbounds.engine.batch import solve
from jaxbounds.engine.routes import Chosen
from jaxbounds.inference import percentiles
from jaxbounds.inference.draws import gamma
from jaxbounds.queries import Objective, Probability, Query, objective_of


def _worst_outcomes(objective: Objective, levels: int, outcomes: int) -> Array:
    """`[side, x, y]`: where a person is added. One of no arm stands for the unknown shares."""
    cost = objective.cost.sum(0) if objective.by_level else objective.cost
    cost = cost - cost.T if objective.ratio else cost
    level, arms = jnp.arange(levels, dtype="int32"), objective.arms
    elsewhere = jnp.all(level[:, None] != arms[None], axis=1)
    added = jnp.zeros((2, levels, outcomes), cost.dtype)
    added = added.at[:, jnp.argmax(elsewhere), 0].set(elsewhere.any().astype(cost.dtype))
    for position, arm in enumerate(arms):
        own = jnp.moveaxis(cost, position, 0).reshape(len(cost), -1).sum(1)
        own = own if objective.event is None else own[objective.event.astype("int32")]
        worst = jnp.stack([jnp.argmin(own), jnp.argmax(own)])
        if position == objective.given and objective.given_class is not None:
            # Both of PN's bounds widen with a treated person who lacks the event; PS mirrors it.
            worst = worst.at[1].set(worst[0])
        added = added.at[:, arm].set(jax.nn.one_hot(worst, outcomes, dtype=cost.dtype))
    return added


def _heaviest_strata(counts: Array) -> Array:
    """`[problem, w, x]`: 1 where a person of that level stands for the most people.

    Fay and Feuer (1997) place their one count so. One in every stratum would swamp the data.
    """
    arms = counts.sum(-1)
    weight = jnp.where(arms > 0, arms.sum(-1, keepdims=True) / (arms + 1), 0)
    return jax.nn.one_hot(jnp.argmax(weight, axis=1), counts.shape[1], dtype=counts.dtype, axis=1)


def limits(
    keys: Array,
    table: Array,
    rows: Array,
    theta: Array,
    r2: Array | None,
    level: Array,
    query: Query | None,
    chosen: Chosen,
    resamples: int,
) -> tuple[Array, Array]:
    """For normalised `table[problem, w, x, y]`, each of `rows[problem]` observations."""
    counts, (levels, outcomes) = jnp.round(table * rows[:, None, None, None]), table.shape[2:]

    def draw(key: Array, counts: Array) -> tuple[Array, Array]:
        """The gamma variates of the cells, and of the added people. Both sides share them."""
        first, second = jax.random.split(key)
        shapes = jnp.broadcast_to(counts[..., None], (*counts.shape, resamples))
        cells = jnp.moveaxis(gamma(first, shapes), -1, 0)
        people = jax.random.exponential(second, (resamples, levels), counts.dtype)
        return jnp.concatenate([counts[None], cells]), jnp.pad(people, [(1, 0), (0, 0)])

    cells, people = jax.vmap(draw)(keys, counts)
    people = people[:, :, None] * _heaviest_strata(counts)[:, None]

    def of(query: Query) -> tuple[Array, Array]:
        objective = objective_of(query, table)
        added = (
            people[None, ..., None]
            * _worst_outcomes(objective, levels, outcomes)[:, None, None, None]
        )
        found = solve(
            cells[None] + added,
            theta[None, :, None],
            query,
            chosen,
            None if r2 is None else r2[None, :, None],
        )
        return percentiles.outer(found.lower[0], found.upper[1], level, objective)

    if query is not None:
        return of(query)
    every = lax.map(
        lambda cell: of(Probability(*cell)),
        jnp.indices((levels, outcomes), "int32").reshape(2, -1).T,
    )
    return every[0].T.reshape(-1, levels, outcomes), every[1].T.reshape(-1, levels, outcomes)
