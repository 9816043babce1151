"""How few records would have to differ to overturn a conclusion? Descend through a bound to see.

At 0.05 bits, these counts show a positive effect. This finds the nearest table, in
Kullback-Leibler divergence, whose lower bound on the effect is zero.
"""

import jax
import jax.numpy as jnp
import optax

import jaxbounds as jb

jax.config.update("jax_enable_x64", True)
COUNTS, THETA = jnp.array([[447.0, 152.0], [146.0, 255.0]]), 0.05
OBSERVED = COUNTS / COUNTS.sum()
OPTIMIZER = optax.adam(optax.cosine_decay_schedule(0.03, 400))


def table_at(logits: jax.Array) -> jax.Array:
    """A table that sums to 1."""
    return jax.nn.softmax(logits, axis=None)


def least_effect(logits: jax.Array) -> jax.Array:
    """The certified lower bound on the ATE."""
    return jb.bounds(table_at(logits), THETA, jb.ATE(treated=1, control=0)).lower


def loss(logits: jax.Array) -> jax.Array:
    """The distance from the data, and a penalty for as long as the conclusion stands."""
    distance = jax.scipy.special.rel_entr(OBSERVED, table_at(logits)).sum()
    return distance + 0.5 * jax.nn.relu(least_effect(logits))


@jax.jit
def step(logits: jax.Array, state: optax.OptState) -> tuple[jax.Array, optax.OptState]:
    """One step of Adam."""
    updates, state = OPTIMIZER.update(jax.grad(loss)(logits), state)
    return optax.apply_updates(logits, updates), state


if __name__ == "__main__":
    logits = start = jnp.log(OBSERVED)
    state = OPTIMIZER.init(logits)
    for _ in range(400):
        logits, state = step(logits, state)
    nearest = table_at(logits) * COUNTS.sum()
    print(f"lower bound: {least_effect(start):.3f} before, {least_effect(logits):z.3f} after")
    print(f"nearest table: {nearest.round().astype(int).tolist()}")
    print(f"records changed: {jnp.abs(nearest - COUNTS).sum() / 2:.0f} of {COUNTS.sum():.0f}")
