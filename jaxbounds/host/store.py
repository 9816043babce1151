"""Compiled programs on disk, which spare a later run both the tracing and the compiling."""

import contextlib
import functools
import hashlib
import os
import pickle
import platform
import re
import tempfile
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax
import jaxlib
import optax
from jax.experimental import serialize_executable

from jaxbounds.support import caching

_DIGEST_BYTES = hashlib.sha256().digest_size
_STANDARD_ERROR = 2
# A second thread would take the first one's log for standard error, and put that back.
_redirecting = threading.Lock()


def _processor() -> str:
    """What machine code depends on. A home folder may be shared by machines that differ."""
    with contextlib.suppress(OSError):
        features = re.search(r"(?m)^(flags|Features).*", Path("/proc/cpuinfo").read_text())
        if features:
            return features[0]
    return f"{platform.machine()} {platform.node()}"


@functools.cache
def _toolchain() -> str:
    """A digest of all that a program is made from, so that no edit or upgrade meets a stale one."""
    versions = jax.__version__, jaxlib.__version__, optax.__version__, platform.python_version()
    digest = hashlib.sha256(repr((versions, _processor(), os.environ.get("XLA_FLAGS"))).encode())
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()


def path_of(description: Any, device: Any) -> Path | None:
    """The file of the program that this describes, or `None` if nothing is to be kept."""
    folder = caching.folder() if getattr(jax.config, "jax_enable_compilation_cache", True) else None
    if folder is None:
        return None
    hardware = device.id, device.device_kind, device.client.platform_version
    # A function's address differs from run to run.
    text = re.sub(r" at 0x[0-9a-fA-F]+", "", repr((_toolchain(), hardware, description)))
    return folder / f"jaxbounds-{hashlib.sha256(text.encode()).hexdigest()}"


@contextlib.contextmanager
def _without_false_errors() -> Iterator[None]:
    """Drop XLA's complaints that this processor lacks "features" which are only tuning hints."""
    try:
        original = os.dup(_STANDARD_ERROR)
    except OSError:
        yield
        return
    with tempfile.TemporaryFile() as log:
        os.dup2(log.fileno(), _STANDARD_ERROR)
        try:
            yield
        finally:
            os.dup2(original, _STANDARD_ERROR)
            os.close(original)
            log.seek(0)
            os.write(
                _STANDARD_ERROR, b"".join(line for line in log if b"cpu_aot_loader" not in line)
            )


def load(path: Path, device: Any) -> Any:
    """The stored program, or `None` if it is absent or damaged."""
    with contextlib.suppress(OSError, jax.errors.JaxRuntimeError):
        stored = path.read_bytes()
        checksum = stored[:_DIGEST_BYTES]
        content = stored[_DIGEST_BYTES:]
        # The checksum catches a file that a kill, a full disk or another run left half written.
        if hashlib.sha256(content).digest() == checksum:
            code, inputs, outputs = pickle.loads(content)
            with _redirecting, _without_false_errors():
                return serialize_executable.deserialize_and_load(
                    code, inputs, outputs, device.client, [device]
                )
    return None


def save(path: Path, program: Any) -> None:
    """Store a program, if the disk has room and the backend can write it out."""
    with contextlib.suppress(OSError, ValueError, NotImplementedError, jax.errors.JaxRuntimeError):
        content = pickle.dumps(serialize_executable.serialize(program))
        path.write_bytes(hashlib.sha256(content).digest() + content)
