"""The compiled core of `bounds`: broadcast, cut into blocks, screen, solve, set the status."""

import functools
import math

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxbounds.api import routes
from jaxbounds.api.options import Options
from jaxbounds.api.routes import Answer
from jaxbounds.api.screening import Screened, screen
from jaxbounds.queries import Probability, Query, Question, pose
from jaxbounds.results import Bounds, Status
from jaxbounds.solver.batching import block_size, in_blocks
from jaxbounds.solver.formulation import layout_of


def broadcast(table: Array, *others: Array) -> tuple[tuple[Array, ...], tuple[int, ...]]:
    """`table[..., w, x, y]` and `others[...]` with their leading axes made equal, and those axes."""
    batch = jnp.broadcast_shapes(table.shape[:-3], *(a.shape for a in others))
    table = jnp.broadcast_to(table, batch + table.shape[-3:])
    return (table, *(jnp.broadcast_to(a, batch) for a in others)), batch


def problems_per_block(table: Array, query: Query | None, options: Options) -> int:
    """How many of these tables to solve at once."""
    strata, levels, outcomes = table.shape[-3:]
    lanes = 2 * (levels * outcomes if query is None else 1)
    if options.is_scalar(strata, query):
        return block_size(lanes)
    question = pose(query or Probability(0, 0), table)
    layout = layout_of(levels, outcomes, question, options.formulation)
    return block_size(lanes * strata * layout.cells * math.isqrt(layout.types * 16))


def _answer(problems: Screened, query: Query | None, options: Options) -> Answer:
    table, theta, question, _ = problems
    scalar = options.is_scalar(table.shape[1], query)

    def solve(question: Question | None) -> Answer:
        if scalar:
            entropy = options.assumption == "entropy"
            route = routes.scalar_entropy if entropy else routes.scalar_information
            answer = route(table, theta, question, options)
            return answer._replace(allowance=jnp.full_like(answer.gap, answer.allowance))
        assert question is not None
        return jax.vmap(lambda t, b: routes.general(t, b, question, options))(table, theta)

    if question is not None or (scalar and not options.details):
        return solve(question)
    xs, ys = jnp.indices(table.shape[2:], "int32").reshape(2, -1)
    every = jax.vmap(lambda x, y: solve(pose(Probability(x, y), table)), out_axes=1)(xs, ys)
    return jax.tree.map(lambda a: a.reshape(len(a), *table.shape[2:], *a.shape[2:]), every)


def _is_sharp(problems: Screened, options: Options) -> bool:
    """Under the entropy budget, only one probability is, or what amounts to one."""
    question = problems.question
    single = question is None or (question.cost.shape == (2,))
    return options.assumption == "information" or (single and problems.table.shape[1] == 1)


def solve_block(table: Array, theta: Array, query: Query | None, options: Options) -> Bounds:
    """Bounds for `table[problem, w, x, y]` and `theta[problem]`."""
    problems = screen(table, theta, query)
    answer = _answer(problems, query, options)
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
        sharp=(status <= int(Status.UNCONVERGED)) & _is_sharp(problems, options),
        details=jax.tree.map(problems.mask, answer.details),
    )


@functools.partial(jax.jit, static_argnames="options")
def solve(table: Array, theta: Array, query: Query | None, options: Options) -> Bounds:
    """Bounds for `table[..., w, x, y]` and `theta[...]`, which have passed `checks`."""
    arrays, batch = broadcast(table, theta)
    block = functools.partial(solve_block, query=query, options=options)
    return in_blocks(block, arrays, batch, problems_per_block(table, query, options))
