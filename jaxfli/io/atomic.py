"""Changes to files that happen whole or not at all, whenever the process dies."""

import errno
import logging
import os
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from jaxfli.errors import ComputationError, InputError

if TYPE_CHECKING:
    from filelock import SoftFileLease

logger = logging.getLogger("jaxfli")

WRITING, WRITTEN = ".writing", ".written"
_DISK_FULL = (errno.ENOSPC, errno.EDQUOT)
# What Lustre without its `flock` option, NFS without its lock daemon, and some others answer.
_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)
# A lease that stands unrenewed for this long is a dead writer's. A busy disk stalls for seconds.
LEASE_SECONDS = 20.0
_leases: dict[Path, "SoftFileLease"] = {}


def hidden_sibling(path: Path, purpose: str) -> Path:
    return path.with_name(f".{path.name}.{purpose}")


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Be the only writer of `path`. The operating system frees the lock of a killed process.

    On a disk without such locks, the writer holds a lease that it keeps renewing.
    """
    import filelock

    file = hidden_sibling(path, "lock")
    lock: filelock.BaseFileLock = filelock.FileLock(file, fallback_to_soft=False)
    try:
        try:
            lock.acquire(blocking=False)
        except filelock.Timeout:
            raise
        except OSError as error:
            if error.errno not in _NO_LOCKS:
                raise
            lock = _lease(path)
    except filelock.Timeout:
        raise InputError(
            f"another scan is writing to {path}. Wait for it or stop it, or give another path."
        ) from None
    try:
        yield
    finally:
        with suppress(OSError):
            file.unlink()
        _leases.pop(path, None)
        lock.release()


def _lease(path: Path) -> "SoftFileLease":
    import filelock

    lease = filelock.SoftFileLease(
        hidden_sibling(path, "lease"),
        lease_duration=LEASE_SECONDS,
        heartbeat_interval=LEASE_SECONDS / 10,
    )
    try:
        lease.acquire(blocking=False)
    except filelock.Timeout:
        note = "Waiting up to %.0f s to see whether the scan that last wrote to %s still runs."
        logger.warning(note, 1.25 * LEASE_SECONDS, path)
        lease.acquire(timeout=1.25 * LEASE_SECONDS)
    _leases[path] = lease
    return lease


def check_held(path: Path) -> None:
    """A writer that was suspended for longer than its lease may have lost it to another."""
    if (lease := _leases.get(path)) and (lease.compromise or not _is_named_in(lease)):
        raise ComputationError(f"another scan has taken over {path}, so this one stops.")


def _is_named_in(lease: "SoftFileLease") -> bool:
    try:
        return str(lease.token) in Path(lease.lock_file).read_text(errors="replace")
    except FileNotFoundError:
        return False


@contextmanager
def replacing_file(path: Path) -> Iterator[Path]:
    """Give a file to write, which takes the place of `path` if all goes well."""
    draft = hidden_sibling(path, f"{os.getpid()}.new")
    try:
        yield draft
        _flush(draft)
        draft.replace(path)
    finally:
        with suppress(OSError):
            draft.unlink()


@contextmanager
def replacing_folder(path: Path) -> Iterator[Path]:
    """Give a folder to fill, which takes the place of `path` if all goes well. Needs the lock."""
    draft = hidden_sibling(path, "new")
    try:
        draft.mkdir()
        yield draft
        for file in filter(Path.is_file, draft.rglob("*")):
            _flush(file)
        if path.exists():
            path.rename(hidden_sibling(path, "old"))
        draft.rename(path)
    finally:
        recover(path)


def write_together(folder: Path, files: Mapping[str, bytes]) -> None:
    """Make several files in subfolders of `folder` appear at one instant. Needs the lock.

    A rename is atomic for only one name. So each file first gets a dangling link, which reads as
    absent; one rename brings all the links to life; then each file takes the place of its link.
    On a disk without links the files appear one after another, in the order given.
    """
    check_held(folder)
    for name, content in files.items():
        draft = folder / WRITING / name
        draft.parent.mkdir(parents=True, exist_ok=True)
        draft.write_bytes(content)
        _flush(draft)
    for name in files:
        (folder / name).unlink(missing_ok=True)
        try:
            (folder / name).symlink_to(Path(os.pardir, WRITTEN, name))
        except OSError as error:
            if error.errno in _DISK_FULL:
                raise
    (folder / WRITING).rename(folder / WRITTEN)
    for name in files:
        (folder / WRITTEN / name).replace(folder / name)
    # The emptied folders serve the next call.
    (folder / WRITTEN).rename(folder / WRITING)


def was_cut_short(folder: Path) -> bool:
    return any(path.exists() for path in _leftovers(folder))


def recover(folder: Path) -> None:
    """Complete or undo whatever change to `folder` was cut short. Needs the lock."""
    check_held(folder)
    for file in list((folder / WRITTEN).glob("*/*")):
        file.replace(folder / file.relative_to(folder / WRITTEN))
    for draft in (folder / WRITING).glob("*/*"):
        if (link := folder / draft.relative_to(folder / WRITING)).is_symlink():
            link.unlink()
    for leftover in _leftovers(folder):
        shutil.rmtree(leftover, ignore_errors=True)


def _leftovers(folder: Path) -> list[Path]:
    siblings = [hidden_sibling(folder, purpose) for purpose in ("new", "old")]
    return [folder / WRITTEN, folder / WRITING, *siblings]


def _flush(file: Path) -> None:
    """Get the bytes onto the disk, so that a power cut cannot leave a name without them."""
    with file.open("rb+") as handle:
        os.fsync(handle.fileno())
