"""A program at given logits: one softmax per cell, so every observed total holds."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxbounds.engine.numerics.arithmetic import divergence, epsilon, fold, log_ratio, materialised
from jaxbounds.engine.programs.program import Program


class Iterate(NamedTuple):
    """An iterate. Arrays are `[level, type, column]` unless noted."""

    softmax: Array
    joint: Array
    marginal: Array  # over the levels
    log_lift: Array  # log P(type | x) / P(type): the gradient of the information in `joint`
    information: Array  # of the whole problem, in nats


def searched_mass(program: Program) -> Array:
    """The masses with a floor, which is lower in a rare level. Certificates use the true ones."""
    layout = program.layout
    eps = epsilon(program.mass)
    if program.instruments > 1:
        # Mixing in a uniform table keeps a table feasible, and gives a tight one an interior.
        uniform = jnp.maximum(eps * fold(program.mass, "sum", 0), eps**1.6)
        return materialised(program.mass + uniform)
    level = layout.level_sum(program.mass)[layout.level_of]
    # At most eps**1.6, so that all the floors together cannot move a sum. At least eps**2.2, so
    # that its square is a normal number in float32.
    floor = jnp.where(level > 0, jnp.clip(eps * level, eps**2.2, eps**1.6), eps**1.6)
    return materialised(jnp.maximum(program.mass, floor))


def evaluate(program: Program, logits: Array) -> Iterate:
    """The iterate with these logits."""
    layout = program.layout
    mass = searched_mass(program)
    shifted = logits + layout.spread(lax.stop_gradient(layout.cell_min(-logits)))
    # Times the least mass, this floor is eps**4.8, which is still a normal number in float32.
    weight = jnp.maximum(jnp.exp(shifted), epsilon(logits) ** 2.6)
    softmax = weight / layout.spread(layout.cell_sum(weight))
    joint = softmax * layout.spread(mass)

    level = layout.level_sum(mass)
    share = level / fold(level, "sum", 0)
    law = joint / level
    marginal = fold(share * law, "sum", 0)
    # The second line removes the marginal's rounding error, which would swamp a rare arm.
    excess = law - marginal
    excess = materialised(excess - fold(share * excess, "sum", 0))
    log_lift = materialised(log_ratio(law, jnp.broadcast_to(marginal, law.shape), excess))
    information = program.whole(level * divergence(law, log_lift, excess))
    return Iterate(softmax, joint, marginal, log_lift, information)


def start(program: Program) -> Array:
    """Logits of independent arms, smoothed so that no type starts empty."""
    layout = program.layout
    observed = layout.within_level(searched_mass(program))
    level = program.pooled(layout.level_sum(program.mass))[layout.level_of]
    smoothed = observed + program.budget / jnp.maximum(level, program.budget) * (
        0.25 / layout.cells
    )
    logarithm = materialised(log_ratio(smoothed, jnp.ones_like(smoothed), smoothed - 1))
    return jnp.broadcast_to(fold(layout.spread(logarithm), "sum", 0), program.cost.shape)
