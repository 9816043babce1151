"""Both bounds of single probabilities, from any way of finding a lower bound."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxbounds.engine.numerics.arithmetic import materialised
from jaxbounds.engine.programs import binary
from jaxbounds.engine.programs.binary import Solution
from jaxbounds.engine.programs.formulation import details_of
from jaxbounds.engine.programs.masses import Masses, masses_of
from jaxbounds.engine.programs.raw_bounds import RawBounds
from jaxbounds.queries import Objective


def interval(
    table: Array,
    budget: Array,
    objective: Objective | None,
    find: binary.Finder,
    details: bool,
) -> RawBounds:
    """Both bounds of single probabilities.

    For `table[problem, 1, x, y]` and `budget[side, problem]` in nats. Each side has its own lane.
    """
    masses = Masses(*map(materialised, masses_of(table[:, 0], objective)))
    # With two outcomes, each upper bound is the other outcome's lower bound turned over.
    mirrored = objective is None and table.shape[-1] == 2
    sides = [masses] if mirrored else [masses, masses.flipped()]
    lanes = Masses(*map(jnp.stack, zip(*sides, strict=True)))
    budget = lax.broadcast_in_dim(budget[: len(sides)], lanes.hit.shape, (0, 1))
    solved = binary.solve(jax.tree.map(jnp.ravel, lanes), budget.ravel(), find)
    solved = Solution(*(a.reshape(budget.shape) for a in solved))
    low = Solution(*(a[0] for a in solved))
    high = Solution(*(a[0, ..., ::-1] if mirrored else a[1] for a in solved))
    steps = jnp.maximum(low.steps, high.steps)
    answer = RawBounds(low.lower, high.complement, low.gap + high.gap, steps)
    if not details:
        return answer

    assert objective is not None
    kept = jnp.stack([low.kept, 1 - high.kept])
    hit, miss, other = (m[None] for m in masses)
    entries = jnp.broadcast_arrays(miss, hit, other * (1 - kept), other * kept)
    joints = jnp.stack(entries, -1).reshape(2, -1, 2, 2, 1)[:, :, : table.shape[2]]
    expand = jax.vmap(lambda t, j, m: details_of(t, objective, j, m, "reduced"), (0, 1, 1))
    return answer._replace(details=expand(table, joints, solved.multiplier))
