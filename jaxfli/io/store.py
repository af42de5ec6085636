"""Opening a stored scan. Nothing here needs JAX, and nothing in a store is ever run."""

import json
import math
import os
import re
from collections.abc import Hashable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from jaxfli.errors import InputError
from jaxfli.io.layout import FORMAT
from jaxfli.json_data import Record

if TYPE_CHECKING:
    import xarray

METADATA = "zarr.json"
_CHUNK = re.compile(r"c((?:\.\d+)*)")
# So that a long list does not drown a message.
_NAMES_SHOWN = 5


def open_store(path: str | os.PathLike[str]) -> "xarray.Dataset":
    """A stored scan, finished or not. Values are read from disk only when they are asked for."""
    path = Path(path).expanduser()
    check_format(path, read_metadata(path))

    import xarray
    from zarr.storage import LocalStore

    try:
        folder = LocalStore(path.resolve(), read_only=True)
        dataset = xarray.open_zarr(folder, chunks=None, decode_times=False)
    except (OSError, ValueError, KeyError, TypeError, RuntimeError) as error:
        raise _damage(path, error) from None
    dataset.encoding["source"] = str(path.resolve())
    return dataset


def read_metadata(path: Path) -> Record:
    """The root metadata of a jaxfli store of any version."""
    if not os.path.exists(path):
        raise InputError(f"there is no store at {path}. Check the path, or run the scan first.")
    try:
        metadata = json.loads((path / METADATA).read_bytes())
        if isinstance(metadata["attributes"]["jaxfli_format"], int):
            return metadata
    except PermissionError as error:
        raise InputError(f"cannot read {path}: {error.strerror}.") from None
    except (OSError, ValueError, KeyError, TypeError):
        pass
    raise InputError(f"{path} is not a jaxfli store, and is left as it is. Give another path.")


def check_format(path: Path, metadata: Record) -> None:
    if (version := metadata["attributes"]["jaxfli_format"]) > FORMAT:
        raise InputError(
            f"{path} has store format {version}, and this jaxfli reads up to format {FORMAT}. "
            "Upgrade jaxfli."
        )


def read_block(
    dataset: "xarray.Dataset", name: Hashable, region: tuple[slice | int, ...]
) -> np.ndarray:
    """A region of one variable, without loading the rest of it."""
    try:
        return dataset.variables[name][region].values
    except (OSError, ValueError, RuntimeError) as error:
        raise _damage(Path(dataset.encoding.get("source", "the store")), error) from None


def listed_chunks(path: Path, array: str) -> dict[str, tuple[int, ...]]:
    """The position of each chunk of an array, by its file's path in the store."""
    matches = (
        _CHUNK.fullmatch(entry.name) for entry in os.scandir(path / array) if entry.is_file()
    )
    return {f"{array}/{m[0]}": tuple(map(int, m[1].split(".")[1:])) for m in matches if m}


def damaged_chunks(path: Path, array: str) -> list[str]:
    """Those that fail their checksum or have the wrong size, as a copy cut short leaves them."""
    from numcodecs import Zstd

    metadata = json.loads((path / array / METADATA).read_bytes())
    entries = math.prod(metadata["chunk_grid"]["configuration"]["chunk_shape"])
    is_text = metadata["data_type"] == "string"
    size = None if is_text else entries * np.dtype(metadata["data_type"]).itemsize

    def is_sound(chunk: str) -> bool:
        try:
            length = len(Zstd().decode((path / chunk).read_bytes()))
        except FileNotFoundError:  # A writer is replacing it just now.
            return True
        except (OSError, RuntimeError, ValueError, MemoryError):
            return False
        return length == size if size else length > 0

    return sorted(chunk for chunk in listed_chunks(path, array) if not is_sound(chunk))


def some_of(names: Sequence[str]) -> str:
    more = len(names) - _NAMES_SHOWN
    return ", ".join(names[:_NAMES_SHOWN]) + f" and {more:,} more" * (more > 0)


def _damage(path: Path, error: Exception) -> InputError:
    with suppress(OSError, ValueError, KeyError, TypeError):
        arrays = sorted(file.parent.name for file in path.glob(f"*/{METADATA}"))
        if chunks := [chunk for array in arrays for chunk in damaged_chunks(path, array)]:
            return InputError(
                f"{path} is damaged in {some_of(chunks)}. Run the same scan again: it computes "
                "only what is damaged."
            )
    return InputError(f"{path} is damaged ({error}). Scan again, with overwrite.")
