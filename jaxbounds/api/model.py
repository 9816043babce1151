"""`Model`: a causal model with its confounder in view."""

from dataclasses import dataclass

import jax
from jax import Array


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Model:
    """A causal model in which a hidden Z causes X, and both cause Y.

    Attributes:
        p_z: `[..., z]`
        p_x_given_z: `[..., z, x]`
        p_y_given_zx: `[..., z, x, y]`
    """

    p_z: Array
    p_x_given_z: Array
    p_y_given_zx: Array
