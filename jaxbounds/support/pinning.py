"""Pin the settings of JAX on which a stored study or program rests, or that would stop a run."""

import contextlib
from collections.abc import Iterator
from typing import Any

import jax

# The values under which the first studies were drawn. Not every release has them all.
PINNED = {
    "jax_threefry_partitionable": True,
    "jax_random_seed_offset": 0,
    "jax_random_normal_mode": "low",
    "jax_legacy_random_uniform": True,
    "jax_high_dynamic_range_gumbel": False,
    "jax_default_prng_impl": "threefry2x32",
    "jax_legacy_prng_key": "allow",
    "jax_disable_jit": False,
}
_INHERITED = (*PINNED, "jax_enable_x64", "jax_debug_nans", "jax_debug_infs", "jax_default_device")


def _override(name: str, value: Any) -> contextlib.AbstractContextManager[Any]:
    """A context in which this thread has one setting at `value`.

    Few settings have a public context manager, so this is the one use of JAX's private table of
    them. Without that table, a setting that differs is changed for the whole process meanwhile.
    """
    holders = getattr(jax.config, "_value_holders", {})
    if callable(holder := holders.get(name)):
        return holder(value)
    return _updated(name, value)


@contextlib.contextmanager
def _updated(name: str, value: Any) -> Iterator[None]:
    before = getattr(jax.config, name, value)
    if before == value:
        yield
        return
    jax.config.update(name, value)
    try:
        yield
    finally:
        jax.config.update(name, before)


@contextlib.contextmanager
def overriding(values: dict[str, Any]) -> Iterator[None]:
    """A context with these settings. Any that this release of JAX lacks are passed over."""
    with jax.transfer_guard("allow"), contextlib.ExitStack() as stack:
        for name, value in values.items():
            stack.enter_context(_override(name, value))
        yield


def pinned() -> contextlib.AbstractContextManager[None]:
    """The pinned settings, even over a caller's `with jax.threefry_partitionable(False)`."""
    return overriding(PINNED)


def inherited() -> contextlib.AbstractContextManager[None]:
    """This thread's settings as they are now, for another thread to enter."""
    present = (name for name in _INHERITED if hasattr(jax.config, name))
    return overriding({name: getattr(jax.config, name) for name in present})
