"""The loop that every search runs in."""

import functools
from typing import Protocol, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from jaxbounds.engine.numerics.loops import while_loop

State = TypeVar("State")


class Search(Protocol[State]):
    """A way to solve one problem. `vmap` makes it a batch."""

    def init(self) -> State:
        """The state before any step."""

    def step(self, state: State) -> State:
        """One optimiser update, with any multiplier update that is due."""

    def done(self, state: State) -> Array:
        """The stopping test."""


def run(search: Search[State], max_steps: int, in_a_round: int = 1) -> tuple[State, Array]:
    """The final state, and the steps that it took. The loop unrolls `in_a_round` steps."""

    def advance(carry: tuple[State, Array, Array]) -> tuple[State, Array, Array]:
        state = search.step(carry[0])
        steps = carry[1] + 1
        return state, steps, ~search.done(state) & (steps < max_steps)

    def one_round(carry: tuple[State, Array, Array]) -> tuple[State, Array, Array]:
        carry = advance(carry)
        for _ in range(in_a_round - 1):
            *_, going = carry
            carry = jax.tree.map(functools.partial(jnp.where, going), advance(carry), carry)
        return carry

    # The verdict is carried because `vmap` would compile the loop's test several times.
    first = (search.init(), jnp.zeros((), "int32"), jnp.array(True))
    # benchmarks/gpu.py reads this name to count the rounds.
    with jax.named_scope(f"rounds_of_{in_a_round}"):
        return while_loop(lambda carry: carry[2], one_round, first)[:2]


def move_multiplier(multiplier: Array, change: Array, factor: float = 5) -> Array:
    """Add `change`, but move at most by this factor: the multiplier stays positive."""
    return jnp.clip(multiplier + change, multiplier / factor, multiplier * factor)
