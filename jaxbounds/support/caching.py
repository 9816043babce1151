"""Where compiled programs are kept between runs, and JAX's own cache, which studies use."""

import contextlib
import os
import re
import sys
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

_DAMAGED = re.compile(r"Error reading persistent compilation cache entry for '(\w+)'")


def _named_folder() -> str | None:
    """The folder or bucket that the user gave JAX, if any."""
    if "jax" in sys.modules:
        return sys.modules["jax"].config.jax_compilation_cache_dir
    return os.environ.get("JAX_COMPILATION_CACHE_DIR")


def _is_bucket(name: str) -> bool:
    return "://" in name


def folder() -> Path | None:
    """The local folder for programs, unless it cannot be written. This imports no JAX."""
    import platformdirs

    name = _named_folder()
    path = Path(name if name and not _is_bucket(name) else platformdirs.user_cache_dir("jaxbounds"))
    try:
        # Private, because whatever is found there gets run.
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=path).close()
    except OSError:
        return None
    return path


def enable() -> None:
    """Turn on JAX's persistent cache, unless its folder cannot be written. This imports no JAX."""
    name = _named_folder()
    place = name if name and _is_bucket(name) else folder()
    settings: dict[str, Any] = {"jax_enable_compilation_cache": False}
    if place is not None:
        settings = {
            "jax_compilation_cache_dir": str(place),
            "jax_persistent_cache_min_compile_time_secs": 0,
        }
    for setting, value in settings.items():
        if "jax" in sys.modules:
            sys.modules["jax"].config.update(setting, value)
        else:
            os.environ[setting.upper()] = str(value)


@contextlib.contextmanager
def mending() -> Iterator[None]:
    """Delete an entry that JAX cannot read. It never overwrites one, but will now write it anew."""
    with warnings.catch_warnings():
        show = warnings.showwarning

        def mend(message: Any, *rest: Any, **more: Any) -> None:
            if not ((found := _DAMAGED.match(str(message))) and (place := folder())):
                return show(message, *rest, **more)
            for path in place.glob(f"{found[1]}-*-cache"):
                with contextlib.suppress(OSError):
                    path.unlink()

        warnings.showwarning = mend
        warnings.filterwarnings("always", _DAMAGED.pattern)
        warnings.filterwarnings("ignore", "Error writing persistent compilation cache")
        yield
