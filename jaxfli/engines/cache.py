"""Compiled code kept on disk between runs."""

import contextlib
import hashlib
import os
import tempfile
from collections.abc import Callable
from pathlib import Path

import jax

_native_folder: Path | None = None


def use_disk_cache() -> None:
    """Keep compiled code in `JAXFLI_CACHE_DIR`, or else in the user's cache folder.

    This changes global JAX settings, so only the command calls it. A folder that cannot be
    written is no error: code is then compiled each time.
    """
    global _native_folder
    try:
        root = Path(
            os.environ.get("JAXFLI_CACHE_DIR")
            or Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "jaxfli"
        )
        (root / "native").mkdir(parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return
    _native_folder = root / "native"
    if not jax.config.jax_compilation_cache_dir and os.access(root, os.W_OK):  # type: ignore[attr-defined]
        jax.config.update("jax_compilation_cache_dir", str(root / "xla"))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.2)


def cached(key: str, make: Callable[[], bytes]) -> bytes:
    """The bytes stored under `key`, made and stored first if they are absent or damaged."""
    if _native_folder is None:
        return make()
    path = _native_folder / hashlib.sha256(key.encode()).hexdigest()
    with contextlib.suppress(OSError):
        stored = path.read_bytes()
        if hashlib.sha256(stored[32:]).digest() == stored[:32]:
            return stored[32:]
    data = make()
    with contextlib.suppress(OSError), tempfile.TemporaryDirectory(dir=path.parent) as folder:
        draft = Path(folder) / path.name
        draft.write_bytes(hashlib.sha256(data).digest() + data)
        draft.replace(path)
    return data
