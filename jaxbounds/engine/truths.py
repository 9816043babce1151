"""What is true in one model whose confounder is in view."""

import functools
import string

import jax
import jax.numpy as jnp
from jax import Array

from jaxbounds.engine.numerics.arithmetic import LN2, divergence, divide, log_ratio, over
from jaxbounds.queries import Objective

_einsum = functools.partial(jnp.einsum, precision="highest")


def table(p_z: Array, p_x: Array, p_y: Array) -> Array:
    """`[x, y]`: the law of what is observed."""
    return _einsum("z,zx,zxy->xy", p_z, p_x, p_y)


def entropy(p_z: Array) -> Array:
    """H(Z) in bits, accurate even when the commonest state's share rounds to 1."""
    is_commonest = jnp.arange(len(p_z)) == jnp.argmax(p_z)
    others = jnp.where(is_commonest, 0, p_z)
    rest = others.sum()
    # An empty state adds nothing, to the value or to its gradient.
    of_others = jax.scipy.special.entr(jnp.where(others == 0, 1, others)).sum()
    return (of_others - (1 - rest) * jnp.log1p(-rest)) / LN2


def information(p_z: Array, p_x: Array) -> Array:
    """I(X; Z) in bits: the mean over z of the divergence of P(X | z) from P(X).

    Every term is positive, so a small budget keeps its digits and is never negative.
    """
    # Measured from the commonest state, a rare state's pull on P(X) does not round away.
    commonest = p_x[jnp.argmax(p_z)]
    offset = p_x - commonest[None]
    excess = offset - (p_z[:, None] * offset).sum(0, keepdims=True)
    marginal = jnp.broadcast_to((p_z[:, None] * p_x).sum(0), p_x.shape)
    least = jnp.finfo(p_x.dtype).tiny
    is_empty = (p_x < least) | (marginal < least)
    top = jnp.where(is_empty, 1, p_x)
    bottom = jnp.where(is_empty, 1, marginal)
    terms = jnp.where(is_empty, marginal, divergence(top, _log_ratio(top, bottom, excess), excess))
    return (p_z[:, None] * terms).sum() / LN2


@jax.custom_jvp
def _log_ratio(top: Array, bottom: Array, excess: Array) -> Array:
    return log_ratio(top, bottom, excess)


@_log_ratio.defjvp
def _log_ratio_rule(primals: tuple[Array, ...], changes: tuple[Array, ...]) -> tuple[Array, Array]:
    top, bottom, _ = primals
    return _log_ratio(*primals), changes[0] * over(1.0, top) - changes[1] * over(1.0, bottom)


def _gain(p_z: Array, p_x: Array, p_y: Array, values: Array, rule: Array) -> Array:
    """The rise in the mean outcome under `rule[x]`. Those whom it leaves out gain nothing."""
    means = _einsum("zxy,y->zx", p_y, values)
    today = _einsum("z,zx,zx->", p_z, p_x, means)
    return _einsum("x,x->", rule, _einsum("z,zx->x", p_z, means) - today)


def _expected(cost: Array, weight: Array, outcomes: list[Array]) -> Array:
    """The sum over z and x of `weight[z, x]` times the mean of `cost[x, y_1, ..., y_k]`.

    `outcomes[i][z, y]` is the law of the i-th arm's outcome. They are independent given Z.
    """
    axes = string.ascii_uppercase[: len(outcomes)]
    laws = ",".join(f"z{axis}" for axis in axes)
    if cost.ndim == len(outcomes):
        return _einsum(f"z,{laws},{axes}->", weight.sum(1), *outcomes, cost)
    return _einsum(f"zx,{laws},x{axes}->", weight, *outcomes, cost)


def value(p_z: Array, p_x: Array, p_y: Array, objective: Objective | None) -> Array:
    """An objective's true value, or with none every P(y | do x). It is NaN where undefined."""
    if objective is None:
        return _einsum("z,zxy->xy", p_z, p_y)
    if objective.rule is not None:
        return _gain(p_z, p_x, p_y, objective.cost, objective.rule[0])
    weight = p_z[:, None] * p_x
    if objective.given is not None:
        weight = weight[:, objective.arms[objective.given], None]
    outcomes = [objective.merge(p_y[:, arm]) for arm in objective.arms]
    expected = _expected(objective.cost, weight, outcomes)
    if objective.ratio:
        return expected / _expected(objective.cost.T, weight, outcomes)
    return divide(expected, objective.condition(table(p_z, p_x, p_y)[None]), jnp.nan)
