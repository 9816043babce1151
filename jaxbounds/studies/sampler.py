"""The paper's random models, and what is true in a model."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxbounds.api.model import Model
from jaxbounds.engine.numerics.arithmetic import LN2, divide, fold
from jaxbounds.engine.numerics.columns import side_by_side
from jaxbounds.engine.numerics.entry import entry_point
from jaxbounds.engine.numerics.gamma import log_gamma
from jaxbounds.engine.numerics.variates import as_threefry, log_gamma_of, words
from jaxbounds.queries import Objective
from jaxbounds.support.arguments import whole

_einsum = functools.partial(jnp.einsum, precision="highest")


def _rolled_harmonic(rows: int, size: int) -> np.ndarray:
    weights = 1 / np.arange(1, size + 1)
    return np.stack([np.roll(weights / weights.sum(), row) for row in range(rows)])


def _split(logs: Array, shapes: list[np.ndarray]) -> list[Array]:
    parts = jnp.split(logs, np.cumsum([a.size for a in shapes[:-1]]))
    return [part.reshape(a.shape + logs.shape[1:]) for part, a in zip(parts, shapes, strict=True)]


def _second_stream(key: Array, shapes: list[np.ndarray], flat: np.ndarray) -> list[Array]:
    @side_by_side
    def draw(data: Array) -> list[Array]:
        laws = []
        for logs in _split(log_gamma_of(*words(data, len(flat)), flat), shapes):
            weights = jnp.exp(logs - fold(logs, "max", logs.ndim - 2))
            laws.append(weights / fold(weights, "sum", logs.ndim - 2))
        return laws

    return [law[..., 0] for law in draw(jax.random.key_data(as_threefry(key))[:, None])]


@entry_point
def sample_model(
    key: Array,
    treatments: int,
    outcomes: int,
    *,
    hidden: int = 5,
    concentration: float = 0.1,
    stream: int = 1,
) -> Model:
    """Draw one model as the paper does. Use `vmap` over keys for many.

    P(Z) is Dirichlet with the given `concentration` on `hidden` states. Each conditional law is
    Dirichlet with weights proportional to 1, 1/2, 1/3, ..., rolled by z places for
    P(X | z) and by x places for P(Y | z, x), as in the authors' code.

    `stream=2` draws other models from the same law, to within 1e-6, and is much faster.

    Examples:
        >>> import jax
        >>> jb.sample_model(jax.random.key(0), 2, 3).p_y_given_zx.shape
        (5, 2, 3)
    """
    sizes = {"treatments": treatments, "outcomes": outcomes, "hidden": hidden}
    for name, size in (sizes | {"concentration": concentration}).items():
        if not 0 < size < np.inf or (name in sizes and not isinstance(size, int | np.integer)):
            kind = "integer" if name in sizes else "number"
            raise ValueError(f"{name} must be a positive {kind}, but is {size!r}")
    shapes = [
        np.full(hidden, concentration),
        _rolled_harmonic(hidden, treatments),
        np.tile(_rolled_harmonic(treatments, outcomes), (hidden, 1, 1)),
    ]
    flat = np.concatenate([a.ravel() for a in shapes])
    if whole("stream", stream, 1, 2) == 2:
        return Model(*_second_stream(key, shapes, flat))
    return Model(*map(jax.nn.softmax, _split(log_gamma(key, jnp.asarray(flat, float)), shapes)))


def observed(model: Model) -> Array:
    """`[x, y]`: the table that one model shows."""
    return _einsum("z,zx,zxy->xy", model.p_z, model.p_x_given_z, model.p_y_given_zx)


def hidden_entropy(model: Model) -> Array:
    """H(Z) in bits, accurate even when the commonest state's share rounds to 1."""
    common = jnp.arange(len(model.p_z)) == jnp.argmax(model.p_z)
    rest = jnp.where(common, 0, model.p_z)
    return (jax.scipy.special.entr(rest).sum() - (1 - rest.sum()) * jnp.log1p(-rest.sum())) / LN2


def true_value(model: Model, objective: Objective | None) -> Array:
    """Every P(y | do x), or a contrast of two arms whose outcomes are independent given Z."""
    if objective is None:
        return _einsum("z,zxy->xy", model.p_z, model.p_y_given_zx)
    weight = model.p_z
    if objective.given is not None:
        weight = weight * model.p_x_given_z[:, objective.arms[objective.given]]
    treated, control = (objective.merge(model.p_y_given_zx[:, arm]) for arm in objective.arms)
    law = _einsum("z,zt,zc->tc", weight, treated, control)
    if objective.ratio:
        return jnp.sum(law * objective.cost) / jnp.sum(law * objective.cost.T)
    return divide(
        jnp.sum(law * objective.cost), objective.condition(observed(model)[None]), jnp.nan
    )
