"""Give a user's optax optimiser what it asks for, since they do not all ask for the same."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import optax
from jax import Array


class Adapted(NamedTuple):
    """A user's optimiser. Its state is its own, and the slow weights if it looks ahead."""

    optimizer: Any

    def _looks_ahead(self, logits: Array) -> bool:
        both = optax.LookaheadParams.init_synced(logits)
        try:
            return isinstance(jax.eval_shape(self.optimizer.init, both), optax.LookaheadState)
        except (TypeError, ValueError, AttributeError):
            return False

    def init(self, logits: Array) -> tuple[Any, Array | None]:
        """The first state."""
        if self._looks_ahead(logits):
            return self.optimizer.init(optax.LookaheadParams.init_synced(logits)), logits
        return self.optimizer.init(logits), None

    def step(
        self, objective: Callable[[Array], Array], logits: Array, state: Any
    ) -> tuple[Array, Any]:
        """The next logits and state."""
        own, slow = state
        value, gradient = jax.value_and_grad(objective)(logits)
        params = logits if slow is None else optax.LookaheadParams(logits, slow)
        line_search = {"value": value, "grad": gradient, "value_fn": objective}
        offers: list[dict[str, Any]] = [
            line_search,
            line_search | {"obj_fn": objective},
            {"grad_fn": lambda at, _: jax.grad(objective)(at)},
            {},
        ]
        errors: list[Exception] = []
        for offer in offers:
            try:
                updates, own = self.optimizer.update(gradient, own, params, **offer)
            except (TypeError, ValueError) as error:
                errors.append(error)
                continue
            moved: Any = optax.apply_updates(params, updates)
            return (moved, (own, None)) if slow is None else (moved.fast, (own, moved.slow))
        raise errors[-1]
