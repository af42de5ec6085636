"""Refusing, before anything is allocated, a scan that this machine cannot hold."""

import math
import os
import shutil
from contextlib import suppress
from pathlib import Path

from jaxfli.errors import InputError

_CONTAINER_LIMIT = Path("/sys/fs/cgroup/memory.max")
# The rest is for JAX, the tiles in flight and the operating system.
_USABLE_SHARE = 0.8


def check_memory(needed: int, what: str, cure: str) -> None:
    if needed > (usable := _USABLE_SHARE * _total_memory()):
        raise InputError(
            f"{what} would take {_size(needed)} of memory, and {_size(usable)} can be used. {cure}"
        )


def check_disk(needed: int, path: Path, *, replacing: bool = False) -> None:
    """Refuse `needed` bytes that do not fit. If `replacing`, what is at `path` counts as free."""
    free = shutil.disk_usage(next(p for p in (path, *path.parents) if p.exists())).free
    if needed > free and replacing:
        free += sum(file.lstat().st_size for file in path.rglob("*"))
    if needed > free:
        raise InputError(
            f"{path} may take {_size(needed)} more, and its disk has {_size(free)} free. "
            "Lower n, free some space, or write to another disk."
        )


def _total_memory() -> float:
    total = math.inf
    with suppress(AttributeError, ValueError, OSError):
        total = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    with suppress(ValueError, OSError):
        total = min(total, int(_CONTAINER_LIMIT.read_text()))
    return total


def _size(count: float) -> str:
    units = ("bytes", "kB", "MB", "GB", "TB", "PB")
    power = min(int(math.log10(max(count, 1))) // 3, len(units) - 1)
    return f"{count / 1000**power:.1f} {units[power]}"
