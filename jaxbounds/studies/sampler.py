"""The paper's random models."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxbounds.api.model import Model
from jaxbounds.engine.numerics.arithmetic import fold
from jaxbounds.engine.numerics.columns import side_by_side
from jaxbounds.engine.numerics.entry import entry_point
from jaxbounds.engine.numerics.gamma import log_gamma
from jaxbounds.engine.numerics.variates import as_threefry, log_gamma_of, words
from jaxbounds.support.arguments import whole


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
