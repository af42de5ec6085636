"""Opening a stored scan. Nothing here needs JAX, and nothing in a store is ever run."""

import json
import os
from collections.abc import Hashable
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from jaxfli.errors import InputError
from jaxfli.io.layout import FORMAT
from jaxfli.json_data import Record

if TYPE_CHECKING:
    import xarray

METADATA = "zarr.json"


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
        raise InputError(f"{path} is damaged ({error}). Scan again, with overwrite.") from None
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
        source = dataset.encoding.get("source", "the store")
        raise InputError(
            f"{source} is damaged: part of {name!r} cannot be read ({error}). "
            "Scan again, with overwrite."
        ) from None
