"""One thread for each core, for work that runs outside Python: compiled programs and files."""

import collections
import functools
import os
from collections.abc import Callable, Generator, Iterable
from concurrent import futures
from contextlib import AbstractContextManager
from typing import TypeVar

from jaxbounds.support.pinning import inherited

Item = TypeVar("Item")
T = TypeVar("T")


def cores() -> int:
    """How many cores this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@functools.cache
def _pool() -> futures.ThreadPoolExecutor:
    return futures.ThreadPoolExecutor(cores(), "jaxbounds")


def in_threads(
    work: Callable[[Item], T], items: Iterable[Item], ahead: int
) -> Generator[T, None, None]:
    """`map(work, items)`, with up to `ahead` items begun beyond the one that is awaited.

    Once it ends, fails or is closed, none of its work is still running.
    """

    def run(item: Item, settings: AbstractContextManager[None]) -> T:
        # A thread does not inherit the caller's settings.
        with settings:
            return work(item)

    begun = collections.deque[futures.Future[T]]()
    try:
        for item in items:
            begun.append(_pool().submit(run, item, inherited()))
            if len(begun) > ahead:
                yield begun[0].result()
                begun.popleft()
        while begun:
            yield begun[0].result()
            begun.popleft()
    finally:
        futures.wait([future for future in begun if not future.cancel()])
