"""Changes to files that happen whole or not at all, whenever the process dies."""

import errno
import os
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from jaxfli.errors import InputError

WRITING, WRITTEN = ".writing", ".written"
_DISK_FULL = (errno.ENOSPC, errno.EDQUOT)


def hidden_sibling(path: Path, purpose: str) -> Path:
    return path.with_name(f".{path.name}.{purpose}")


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Be the only writer of `path`. The operating system frees the lock of a killed process."""
    import filelock

    file = hidden_sibling(path, "lock")
    lock = filelock.FileLock(file)
    try:
        lock.acquire(blocking=False)
    except filelock.Timeout:
        raise InputError(
            f"another scan is writing to {path}. Wait for it or stop it, or give another path."
        ) from None
    try:
        yield
    finally:
        with suppress(OSError):
            file.unlink()
        lock.release()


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
