"""What is kept on disk between runs: compiled code, and the outcomes of trials."""

import hashlib
import os
import tempfile
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

_ZSTD_MARK = bytes.fromhex("28b52ffd")
_native_folder: Path | None = None


def cache_folder(name: str) -> Path | None:
    """A folder in `JAXFLI_CACHE_DIR`, or else in the user's cache; None if it cannot be made."""
    try:
        root = Path(
            os.environ.get("JAXFLI_CACHE_DIR")
            or Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "jaxfli"
        )
        (root / name).mkdir(parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return None
    return root / name


def use_disk_cache() -> None:
    """Keep compiled code between runs.

    This changes global JAX settings, so only the command calls it. A folder that cannot be
    written is no error: code is then compiled each time.
    """
    import jax

    global _native_folder
    _native_folder, folder = cache_folder("native"), cache_folder("xla")
    if folder and os.access(folder, os.W_OK) and not jax.config.jax_compilation_cache_dir:  # type: ignore[attr-defined]
        _drop_damaged_entries(folder)
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.2)


def _drop_damaged_entries(folder: Path) -> None:
    """JAX writes its entries in place, and never replaces one that it cannot read.

    Only those that changed since the last look are read.
    """
    mark = folder / "checked"
    with suppress(OSError):
        since = mark.stat().st_ctime_ns if mark.exists() else 0
        mark.touch()
        for entry in folder.glob("*-cache"):
            if entry.stat().st_ctime_ns >= since and not _decompresses(entry.read_bytes()):
                entry.unlink()


def _decompresses(data: bytes) -> bool:
    try:
        if data.startswith(_ZSTD_MARK):  # JAX prefers it where it is installed.
            from numcodecs import Zstd

            Zstd().decode(data)
        else:
            zlib.decompress(data)
    except (zlib.error, RuntimeError, ValueError):
        return False
    return True


def cached(key: str, make: Callable[[], bytes]) -> bytes:
    """The bytes stored under `key`, made and stored first if they are absent or damaged."""
    if _native_folder is None:
        return make()
    path = _native_folder / hashlib.sha256(key.encode()).hexdigest()
    if (data := read_checked(path)) is None:
        write_checked(path, data := make())
    return data


def read_checked(path: Path) -> bytes | None:
    with suppress(OSError):
        stored = path.read_bytes()
        if hashlib.sha256(stored[32:]).digest() == stored[:32]:
            return stored[32:]
    return None


def write_checked(path: Path, data: bytes) -> None:
    with suppress(OSError), tempfile.TemporaryDirectory(dir=path.parent) as folder:
        draft = Path(folder) / path.name
        draft.write_bytes(hashlib.sha256(data).digest() + data)
        draft.replace(path)
