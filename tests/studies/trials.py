"""Trials that several tests share, and that the command line can load."""

import jax
import jax.numpy as jnp

import jaxbounds as jb


def noise(key):
    normal, group = jax.random.split(key)
    values = jax.random.normal(normal, (3,))
    return {
        "x": values[0],
        "pair": values[1:] + jnp.array([0.0, 1e6]),
        "group": 100 * jax.random.randint(group, (), -1, 2),
        "missed": values[0] > 2,
        "root": jnp.sqrt(values[0]),
    }


def one_probability(key):
    model, query = jb.sample_model(key, 2, 2, stream=2), jb.Probability(1, 1)
    found = jb.bounds(model.table, model.information, query)
    return {"lower": found.lower, "upper": found.upper, "truth": model.true_value(query)}
