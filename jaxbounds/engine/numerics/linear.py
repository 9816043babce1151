"""Positive definite systems, one for each column."""

import functools

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import cho_solve

from jaxbounds.engine.numerics.arithmetic import materialised
from jaxbounds.engine.numerics.devices import is_cpu

# Up to this order, the elimination is written out.
SMALL = 12


def products(left: Array, right: Array) -> Array:
    """`left @ right.T` for two arrays `[n, r, column]`."""
    if len(left) <= SMALL and left.shape[1] <= 36:
        pairs = zip(
            *(jnp.split(rows, rows.shape[1], axis=1) for rows in (left, right)), strict=True
        )
        return functools.reduce(jnp.add, (one * other[:, 0][None] for one, other in pairs))
    return jnp.moveaxis(jnp.einsum("grs,hrs->sgh", left, right, precision="highest"), 0, -1)


def gram(rows: Array) -> Array:
    """`rows @ rows.T` for `rows[n, r, column]`."""
    return products(rows, rows)


def solve_definite(system: Array, diagonal: Array | float, right: Array) -> Array:
    """The solution of a positive definite system in each column.

    For `system[n, n, column]` plus `diagonal[n, 1, column]`, and `right[n, k, column]`.
    """
    system += diagonal * jnp.eye(len(system), dtype=system.dtype)[..., None]
    if len(system) <= SMALL:
        return _eliminate(materialised(system), right)
    if is_cpu():
        return _sweep(system, right)
    # Under a user's `jit`, the arrays may yet turn out to be on a CPU.
    return lax.platform_dependent(system, right, cpu=_sweep, default=_by_cholesky)


def _by_cholesky(system: Array, right: Array) -> Array:
    factor = lax.linalg.cholesky(jnp.moveaxis(system, -1, 0), symmetrize_input=False)
    return jnp.moveaxis(cho_solve((factor, True), jnp.moveaxis(right, -1, 0)), 0, -1)


def _sweep(system: Array, right: Array) -> Array:
    """Gaussian elimination in loops. Clearing above the pivots too would lose the last digits.

    jaxlib's LAPACK calls wait on XLA's own threads, and deadlock when every core is making one.
    """
    order = len(system)
    place = jnp.arange(order)[:, None, None]

    def at(array: Array, i: Array, axis: int) -> Array:
        return lax.dynamic_slice_in_dim(array, i, 1, axis)

    def clear(i: Array, rest: Array) -> Array:
        column = at(rest, i, 1)
        pivot = at(rest, i, 0) / at(column, i, 0)
        return jnp.where(
            place == i, pivot, rest - materialised(jnp.where(place > i, column, 0)) * pivot
        )

    rest = lax.fori_loop(0, order, clear, jnp.concatenate([system, right], axis=1))

    def substitute(count: Array, solution: Array) -> Array:
        i = order - 1 - count
        return solution - jnp.where(place < i, at(rest, i, 1), 0) * at(solution, i, 0)

    return lax.fori_loop(0, order, substitute, rest[:, order:])


def _eliminate(system: Array, right: Array) -> Array:
    """Gaussian elimination, for all the columns at once."""
    order = len(system)
    pivots = []
    rest = jnp.concatenate([system, right], axis=1)
    for _ in range(order):
        pivots.append(rest[:1, 1:] / rest[:1, :1])
        rest = materialised(rest[1:, 1:] - rest[1:, :1] * pivots[-1])
    solution: list[Array] = []
    for pivot in reversed(pivots):
        known = [pivot[:, i : i + 1] * part for i, part in enumerate(solution)]
        solution.insert(0, materialised(pivot[:, len(known) :] - sum(known)))
    return jnp.concatenate(solution)
