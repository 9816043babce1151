"""The device that the work in hand will run on, which decides the size and form of its programs."""

import contextlib
from collections.abc import Iterable
from typing import Any

import jax


def _default() -> Any:
    """The device or the kind that `jax.default_device` has set, if any.

    It is part of the key of every compiled function.
    """
    return getattr(jax.config, "jax_default_device", None)


def platform() -> str:
    """The kind of the default device, such as `"cpu"` or `"gpu"`."""
    default = _default() or jax.default_backend()
    return default if isinstance(default, str) else default.platform


def is_cpu() -> bool:
    """Whether the default device is a CPU."""
    return platform() == "cpu"


def local_devices() -> list[jax.Device]:
    """The device that `jax.default_device` names, or else all of the default kind."""
    default = _default()
    if default is None or isinstance(default, str):
        return jax.local_devices(backend=default)
    return [default]


def following(arguments: Iterable[object]) -> contextlib.AbstractContextManager[object]:
    """A context whose default device is of the kind that these arguments are committed to.

    JAX runs a computation there, whatever its default is. Under `jit` and `vmap` it is not known.
    """
    for argument in arguments:
        array = argument.to_concrete_value() if isinstance(argument, jax.core.Tracer) else argument
        if isinstance(array, jax.Array) and array.committed:
            device: Any = next(iter(array.sharding.device_set))
            if device.platform != platform():
                return jax.default_device(device.platform)
    return contextlib.nullcontext()
