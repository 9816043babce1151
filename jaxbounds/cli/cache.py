"""Keep compiled programs between runs."""

import os
import tempfile
import warnings

import platformdirs


def enable_cache() -> None:
    """Turn on JAX's persistent cache, unless its folder cannot be written."""
    import jax

    folder = os.environ.get("JAX_COMPILATION_CACHE_DIR") or platformdirs.user_cache_dir("jaxbounds")
    try:
        # Private, because JAX runs whatever it finds there.
        os.makedirs(folder, mode=0o700, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        jax.config.update("jax_enable_compilation_cache", False)
        return
    jax.config.update("jax_compilation_cache_dir", folder)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
