"""The compiled core of `bounds`: broadcast, cut into blocks, screen, solve, set the status."""

import functools
import math
import operator
from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar, cast

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxbounds.api import routes
from jaxbounds.api.checks import Numbers
from jaxbounds.api.options import Options
from jaxbounds.api.routes import Answer
from jaxbounds.api.screening import screen
from jaxbounds.numerics.batching import block_size, in_blocks
from jaxbounds.programs.formulation import layout_of
from jaxbounds.queries import Probability, Query, Question, pose
from jaxbounds.results import Bounds, Status

T = TypeVar("T")


def broadcast(table: Array, *others: Array) -> tuple[tuple[Array, ...], tuple[int, ...]]:
    """`table[..., w, x, y]` and `others[...]` with equal leading axes, and those axes."""
    batch = jnp.broadcast_shapes(table.shape[:-3], *(a.shape for a in others))
    table = jnp.broadcast_to(table, batch + table.shape[-3:])
    return (table, *(jnp.broadcast_to(a, batch) for a in others)), batch


def _problems_per_block(table: Array, query: Query | None, options: Options) -> int:
    """How many of these tables to solve at once."""
    strata, levels, outcomes = table.shape[-3:]
    lanes = 2 * (levels * outcomes if query is None else 1)
    if options.is_scalar(strata, query):
        # A search waits for the slowest problem in its block, so it gets smaller blocks.
        searches = options.method == "lagrangian" and options.assumption == "information"
        return block_size(lanes * (8 if searches else 1))
    question = pose(query or Probability(0, 0), table)
    layout = layout_of(levels, outcomes, question, options.formulation)
    return block_size(lanes * strata * layout.cells * math.isqrt(layout.types * 64))


def _for_every_probability(function: Callable[[Question], T], table: Array) -> T:
    """Stack results `[problem, ...]` into `[problem, x, y, ...]`."""
    xs, ys = jnp.indices(table.shape[2:], "int32").reshape(2, -1)
    every = jax.vmap(lambda x, y: function(pose(Probability(x, y), table)), out_axes=1)(xs, ys)
    return jax.tree.map(lambda a: a.reshape(len(a), *table.shape[2:], *a.shape[2:]), every)


def _solve_block(table: Array, theta: Array, query: Query | None, options: Options) -> Bounds:
    problems = screen(table, theta, query)
    table, theta, question, _ = problems
    scalar = options.is_scalar(table.shape[1], query)

    def route(question: Question | None) -> Answer:
        if not scalar:
            return jax.vmap(lambda t, b: routes.general(t, b, cast(Question, question), options))(
                table, theta
            )
        entropy = options.assumption == "entropy"
        answer = (routes.scalar_entropy if entropy else routes.scalar_information)(
            table, theta, question, options
        )
        return answer._replace(allowance=jnp.full_like(answer.gap, answer.allowance))

    direct = question is not None or (scalar and not options.details)
    answer = route(question) if direct else _for_every_probability(route, table)
    gap = lax.stop_gradient(answer.gap)
    status = problems.status_like(gap)
    status = jnp.where((status == 0) & ~(gap <= answer.allowance), int(Status.UNCONVERGED), status)
    return Bounds(
        lower=problems.mask(answer.lower),
        upper=problems.mask(answer.upper),
        gap=problems.mask(gap),
        converged=status == int(Status.CONVERGED),
        status=status,
        steps=answer.steps,
        sharp=status <= int(Status.UNCONVERGED),
        details=jax.tree.map(problems.mask, answer.details),
    )


@functools.partial(jax.jit, static_argnames="options")
def _solve(table: Array, theta: Array, query: Query | None, options: Options) -> Bounds:
    block = functools.partial(_solve_block, query=query, options=options)
    return in_blocks(block, *broadcast(table, theta), _problems_per_block(table, query, options))


@jax.jit
def _tighten(wide: Bounds, table: Array, theta: Array, query: Query | None) -> Bounds:
    """Intersect the information bounds with what the entropy budget implies."""

    def block(table: Array, theta: Array) -> tuple[Array, Array]:
        table, theta, question, _ = screen(table, theta, query)

        def route(question: Question) -> tuple[Array, Array]:
            return jax.vmap(lambda t, b: routes.under_entropy(t, b, question))(table, theta)

        return _for_every_probability(route, table) if question is None else route(question)

    lower, upper = in_blocks(
        block, *broadcast(table, theta), block_size(math.prod(table.shape[-3:]))
    )
    lower = jnp.where(lower > wide.lower, lower, wide.lower)
    upper = jnp.where(upper < wide.upper, upper, wide.upper)
    # The mean of a two-valued outcome is one probability; nothing else here is known to be sharp.
    single = query is not None and pose(query, table).cost.shape == (2,) and table.shape[-3] == 1
    return replace(wide, lower=lower, upper=upper, sharp=wide.sharp & single)


def solve(
    table: Numbers,
    theta: Numbers,
    query: Query | None,
    options: Options,
    call: Callable[..., Bounds] = operator.call,
) -> Bounds:
    """Bounds for checked `table[..., w, x, y]` and `theta[...]`. `call` runs each compiled part."""
    if options.assumption == "information" or options.is_scalar(table.shape[-3], query):
        return call(_solve, table, theta, query, options=options)
    # In two parts, so that both assumptions share one compiled solver.
    wide = call(_solve, table, theta, query, options=replace(options, assumption="information"))
    return call(_tighten, wide, table, theta, query)
