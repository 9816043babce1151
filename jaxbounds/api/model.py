"""`Model`: a causal model with its confounder in view."""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxbounds.api import checks
from jaxbounds.api.labelled import unlabel
from jaxbounds.engine import truths
from jaxbounds.engine.screening import is_valid
from jaxbounds.queries import Query, objective_of


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Model:
    """A causal model in which a hidden Z causes X, and both cause Y.

    Attributes:
        p_z: `[..., z]`
        p_x_given_z: `[..., z, x]`
        p_y_given_zx: `[..., z, x, y]`

    Examples:
        >>> by_z = [[[0.9, 0.1], [0.5, 0.5]], [[0.6, 0.4], [0.2, 0.8]]]
        >>> model = jb.Model([0.75, 0.25], [[0.8, 0.2], [0.4, 0.6]], by_z)
        >>> found = jb.bounds(model.table, model.information, jb.ATE())
        >>> print(f"{model.true_value(jb.ATE()):.3f} is in {found.lower:.3f} to {found.upper:.3f}")
        0.400 is in 0.072 to 0.674
    """

    p_z: Array
    p_x_given_z: Array
    p_y_given_zx: Array

    @property
    def table(self) -> Array:
        """`[..., x, y]`: P(X, Y), which is all that an analyst sees."""
        return self._of_each(truths.table, "(x,y)")

    @property
    def entropy(self) -> Array:
        """`[...]`: H(Z) in bits."""
        return self._of_each(lambda p_z, *_: truths.entropy(p_z))

    @property
    def information(self) -> Array:
        """`[...]`: I(X; Z) in bits."""
        return self._of_each(lambda p_z, p_x, _: truths.information(p_z, p_x))

    def true_value(self, query: Query | None = None) -> Array:
        """`[...]`: a query's value, or by default every P(y | do x) as `[..., x, y]`.

        A model does not say how the arms' outcomes are coupled. Where that matters, as in a PNS,
        they are independent given Z. A value that is undefined is NaN.
        """
        if query is None:
            return self._of_each(functools.partial(truths.value, objective=None), "(x,y)")
        p_y = self._laws()[-1]
        table = np.empty((1, *p_y.shape[-2:]), p_y.dtype)
        checked = checks.query(unlabel(table, query)[1], table)
        objective = objective_of(checked, table)
        values = self._of_each(functools.partial(truths.value, objective=objective))
        return jnp.where(is_valid(checked, objective, *table.shape[1:]), values, jnp.nan)

    def _laws(self) -> list[Array]:
        """The three laws as floats of one type, if their shapes agree."""
        p_z, p_x, p_y = laws = [jnp.asarray(checks.numbers(*field)) for field in vars(self).items()]
        if p_y.ndim < 3 or (p_z.shape[-1:], p_x.shape[-2:]) != (p_y.shape[-3:-2], p_y.shape[-3:-1]):
            raise ValueError(
                "a Model's laws must have shapes [..., z], [..., z, x] and [..., z, x, y], but "
                f"have {p_z.shape}, {p_x.shape} and {p_y.shape}"
            )
        with jax.numpy_dtype_promotion("standard"):
            dtype = jnp.result_type(*laws, 0.0)
        return [law.astype(dtype) for law in laws]

    def _of_each(self, function: Callable[..., Array], axes: str = "()") -> Array:
        """A function of one model's laws, for each model. Its result has these `axes`."""
        with jax.numpy_rank_promotion("allow"):
            return jnp.vectorize(function, signature=f"(z),(z,x),(z,x,y)->{axes}")(*self._laws())
