"""Keep the processes of a `jax.distributed` run in step."""

import contextlib
from collections.abc import Iterator

import jax
import numpy as np
from jax.experimental import multihost_utils


@contextlib.contextmanager
def together() -> Iterator[None]:
    """End the block on all processes at once. If one failed, all raise, and none waits for ever."""
    try:
        yield
    except Exception:
        _failures(True)
        raise
    if failed := _failures(False):
        raise ValueError(f"process {failed[0]} of this study stopped; see its message")


def _failures(here: bool) -> list[int]:
    if jax.process_count() == 1:
        return []
    return np.flatnonzero(multihost_utils.process_allgather(np.int32(here))).tolist()
