import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxbounds as jb
from jaxbounds.engine.numerics import batching
from jaxbounds.engine.numerics.batching import Work, map_blocks

TABLES = np.random.default_rng(0).random((6, 5, 2))
SCALES = np.arange(1.0, 7.0)


def _scaled_totals(_, tables, scales, shift):
    """Each table's total, times its scale and then shifted, and the length of its block."""
    return tables.sum(-1) * scales + shift, jnp.full(len(tables), len(tables))


def totals(tables, scales, shift=0.0):
    in_threes = batching.CAPACITY["cpu"] // 3
    work = Work(_scaled_totals)
    return map_blocks(work, tables, scales, ranks=(1, 0), footprint=in_threes, shift=shift)


@pytest.mark.newest
@pytest.mark.parametrize("outer", [lambda function: function, jax.jit], ids=["plain", "jit"])
def test_nested_vmaps_are_solved_in_blocks(outer):
    over_rows = jax.vmap(totals, (0, None))
    found, lengths = outer(jax.vmap(over_rows))(TABLES, SCALES)
    np.testing.assert_allclose(found, TABLES.sum(-1) * SCALES[:, None])
    assert np.all(lengths == 3)


def test_a_mapped_axis_may_be_anywhere_and_beside_more_leading_axes():
    expected = TABLES.sum(-1).T[:, None] * SCALES[:4, None]
    found, _ = jax.vmap(totals, (1, None))(TABLES, SCALES[:4, None])
    np.testing.assert_allclose(found, expected)
    found, _ = jax.vmap(totals, (None, 0))(TABLES, SCALES)
    np.testing.assert_allclose(found, SCALES[:, None, None] * TABLES.sum(-1))


def test_a_vmap_over_what_is_shared_or_over_nothing_is_left_to_jax():
    found, _ = jax.vmap(totals)(TABLES, SCALES, SCALES)
    np.testing.assert_allclose(found, (TABLES.sum(-1) + 1) * SCALES[:, None])
    found = jax.vmap(lambda shift: totals(TABLES[0], 1.0)[0] + shift)(SCALES)
    np.testing.assert_allclose(found, TABLES[0].sum(-1) + SCALES[:, None])


def test_gradients_pass_through_on_either_side_of_the_vmap():
    def of_one(table, scale):
        return totals(table, scale)[0].sum()

    inside = jax.vmap(jax.grad(of_one, 1))(TABLES, SCALES)
    outside = jax.grad(lambda scales: jax.vmap(of_one)(TABLES, scales).sum())(SCALES)
    np.testing.assert_allclose([inside, outside], [TABLES.sum((1, 2))] * 2)


def test_the_memory_of_a_vmap_over_bounds_does_not_grow_with_the_batch():
    solve = jax.jit(jax.vmap(functools.partial(jb.bounds, query=jb.Probability(1, 1))))
    count = 1_000_000
    shapes = (jax.ShapeDtypeStruct(shape, float) for shape in ((count, 2, 2), (count,)))
    assert solve.lower(*shapes).compile().memory_analysis().temp_size_in_bytes < 100 * count
