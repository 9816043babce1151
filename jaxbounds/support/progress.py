"""Say what a long run is doing, on standard error, if that is a terminal."""

import contextlib
import sys
import threading
import time
from collections.abc import Iterator

QUIET_SECONDS = 2.0
_stages: list[str] = []


@contextlib.contextmanager
def stage(text: str) -> Iterator[None]:
    """Name the work in this block. The innermost name is the one shown."""
    _stages.append(text)
    try:
        yield
    finally:
        _stages.remove(text)


@contextlib.contextmanager
def shown() -> Iterator[None]:
    """Keep one line up to date once the block has run for a while, and clear it at the end."""
    stream = sys.stderr
    finished = threading.Event()
    start = time.monotonic()
    if stream is None or not stream.isatty():
        yield
        return

    def watch() -> None:
        width, wait = 0, QUIET_SECONDS
        while not finished.wait(wait):
            text = (_stages[-1:] or ["Working"])[0]
            line = f"{text} ({time.monotonic() - start:.0f} s)"
            wait = 0.2
            width = max(width, len(line))
            print(f"\r{line:{width}}", end="", file=stream, flush=True)
        if width:
            print(f"\r{'':{width}}\r", end="", file=stream, flush=True)

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        yield
    finally:
        finished.set()
        watcher.join()
