"""Where finished tiles go: into arrays in memory, or into a store that can be resumed."""

import json
import logging
import math
import os
import warnings
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from jaxfli.errors import ComputationError, InputError
from jaxfli.io import atomic
from jaxfli.io.layout import SKIPPED_SUFFIX, STATUS_SUFFIX, Audit, Layout
from jaxfli.io.request import differences
from jaxfli.io.store import (
    METADATA,
    check_format,
    damaged_chunks,
    listed_chunks,
    open_store,
    read_metadata,
    some_of,
)
from jaxfli.io.tiling import Region, Tiling
from jaxfli.json_data import Record

if TYPE_CHECKING:
    import xarray

logger = logging.getLogger("jaxfli")

# Flat names keep a variable's chunks in one folder.
_CHUNK_KEYS: Record = {"name": "default", "configuration": {"separator": "."}}
# The quickest level: digits of chaotic values hardly compress at any.
_ZSTD: Record = {"level": 1, "checksum": True}
_COORDINATE_CHUNK = 2**18  # 2 MB of float64
_DIFFERENCES_SHOWN = 4
_BOOKKEEPING = (atomic.WRITING, atomic.WRITTEN, f".{METADATA}.", ".DS_Store")
_OVERWRITE = "Give another path, or replace it with --overwrite (overwrite=True in Python)."


class MemoryWriter:
    """Writes regions of any shape into arrays."""

    def __init__(self, layout: Layout) -> None:
        self.layout, self._attrs = layout, dict(layout.attrs)
        self._audits: list[Audit] = []
        self._arrays = {
            name: np.full(layout.shape + variable.more_shape, variable.fill)
            for name, variable in layout.variables.items()
        }

    def write(
        self, region: Region, arrays: Mapping[str, np.ndarray], audit: Audit | None = None
    ) -> None:
        for name, values in arrays.items():
            self._arrays[name][region] = values
        self._audits += [audit] if audit else []

    def audit(self) -> Audit:
        return Audit.total(self._audits)

    def set_attributes(self, attrs: Record) -> None:
        self._attrs |= attrs

    def dataset(self) -> "xarray.Dataset":
        import xarray

        layout = self.layout
        variables = {
            name: (layout.dimensions + variable.more_dimensions, self._arrays[name], variable.attrs)
            for name, variable in layout.variables.items()
        }
        coordinates = {name: tuple(labels) for name, labels in layout.coordinates.items()}
        return xarray.Dataset(variables, coordinates, self._attrs)


class StoreWriter:
    """Writes each tile as one chunk of every variable. Use it inside `writing(path)`."""

    def __init__(self, path: Path, layout: Layout, tiling: Tiling) -> None:
        self.path, self.layout, self.tiling = path, layout, tiling

    @classmethod
    def resume(cls, path: Path, layout: Layout) -> "StoreWriter":
        """The writer of an existing store, if it was made for this very request."""
        metadata = read_metadata(path)
        check_format(path, metadata)
        if found := differences(metadata["attributes"], layout.attrs):
            if len(found) > _DIFFERENCES_SHOWN:
                found[_DIFFERENCES_SHOWN:] = [f"and {len(found) - _DIFFERENCES_SHOWN} more"]
            raise InputError(f"{path} holds a different scan: {'; '.join(found)}.\n{_OVERWRITE}")
        if (stored := _stored_arrangement(path, layout)) is None:
            raise InputError(
                f"{path} is damaged or was rewritten by another program, so the scan cannot "
                f"carry on in it.\n{_OVERWRITE}"
            )
        return cls(path, *stored)

    def create(self) -> None:
        """Put a store with no finished tiles at the path, in place of what is there."""
        import zarr
        from zarr.codecs import ZstdCodec

        layout = self.layout
        shared: Record = {"chunk_key_encoding": _CHUNK_KEYS, "compressors": ZstdCodec(**_ZSTD)}
        labels = " ".join(name for name in layout.coordinates if name not in layout.dimensions)
        labelled: Record = {"coordinates": labels} if labels else {}
        with _reporting_failed_writes(self.path), atomic.replacing_folder(self.path) as draft:
            folder = zarr.storage.LocalStore(draft)
            group = zarr.create_group(folder, zarr_format=3, attributes=layout.attrs)
            for name, (dimension, values, attrs) in layout.coordinates.items():
                is_text = values.dtype == object
                group.create_array(
                    name,
                    shape=values.shape,
                    chunks=(min(len(values), _COORDINATE_CHUNK),),
                    dtype=str if is_text else values.dtype,
                    fill_value="" if is_text else np.nan,
                    dimension_names=[dimension],
                    attributes=dict(attrs),
                    **shared,
                )[:] = values
            for name, (fill, attrs, more_dimensions, more_shape) in layout.variables.items():
                group.create_array(
                    name,
                    shape=layout.shape + more_shape,
                    chunks=self.tiling.tile_shape + more_shape,
                    dtype=fill.dtype,
                    fill_value=fill,
                    dimension_names=layout.dimensions + more_dimensions,
                    attributes=labelled | attrs,
                    **shared,
                )
            # xarray warns on opening a store without this index; zarr warns on writing it.
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Consolidated metadata")
                zarr.consolidate_metadata(folder)

    def missing_tiles(self) -> tuple[np.ndarray, list[str]]:
        """The tiles that lack a sound chunk of some variable, and the chunks that are damaged."""
        counts, damaged = self.tiling.counts, []
        chunks_found = np.zeros(counts, dtype=np.int32)
        for name, variable in self.layout.variables.items():
            unsound = set(damaged_chunks(self.path, name))
            damaged += sorted(unsound)
            for chunk, position in listed_chunks(self.path, name).items():
                if chunk not in unsound and len(position) == len(counts) + len(variable.more_shape):
                    with suppress(IndexError):
                        chunks_found[position[: len(counts)]] += 1
        return np.flatnonzero(chunks_found < len(self.layout.variables)), damaged

    def damaged_labels(self) -> list[str]:
        """The coordinates of which a part is damaged or lost."""

        def is_whole(name: str, values: np.ndarray) -> bool:
            wanted = math.ceil(len(values) / _COORDINATE_CHUNK)
            return len(listed_chunks(self.path, name)) >= wanted and not damaged_chunks(
                self.path, name
            )

        coordinates = self.layout.coordinates
        return [name for name, one in coordinates.items() if not is_whole(name, one.values)]

    def repair(self) -> np.ndarray:
        """Name what is damaged, and write any such labels again. Returns the tiles to compute."""
        import zarr

        (missing, chunks), labels = self.missing_tiles(), self.damaged_labels()
        if damaged := chunks + labels:
            logger.warning(
                "%s is damaged in %s. That is computed again.", self.path, some_of(damaged)
            )
        with _reporting_failed_writes(self.path):
            for name in labels:
                for chunk in listed_chunks(self.path, name):
                    (self.path / chunk).unlink()
                array = zarr.open_array(zarr.storage.LocalStore(self.path / name), mode="r+")
                array[:] = self.layout.coordinates[name].values
        return missing

    def write(
        self, region: Region, arrays: Mapping[str, np.ndarray], audit: Audit | None = None
    ) -> None:
        # Not through zarr, which cannot write the chunks of several arrays as one change.
        from numcodecs import Zstd

        files = {self._audit_file(region): json.dumps(audit).encode()} if audit else {}
        for name, (fill, _, _, more_shape) in self.layout.variables.items():
            chunk = np.full(self.tiling.tile_shape + more_shape, fill, fill.dtype.newbyteorder("<"))
            chunk[tuple(map(slice, arrays[name].shape))] = arrays[name]
            key = ".".join(map(str, ["c", *self.tiling.position(region), *[0] * len(more_shape)]))
            files[f"{name}/{key}"] = Zstd(**_ZSTD).encode(chunk.ravel())
        with _reporting_failed_writes(self.path):
            atomic.write_together(self.path, files)

    def audit(self) -> Audit:
        """The sum over all tiles, whichever run wrote them. One that is unreadable counts none."""
        audits = []
        for region in self.tiling:
            with suppress(OSError, ValueError, TypeError):
                numbers = json.loads((self.path / self._audit_file(region)).read_bytes())
                audits.append(Audit(*map(int, numbers)))
        return Audit.total(audits)

    def _audit_file(self, region: Region) -> str:
        """Beside the chunks of an array, where no reader of Zarr looks."""
        array = next(name for name in self.layout.variables if name.endswith(SKIPPED_SUFFIX))
        return ".".join(map(str, [f"{array}/audit", *self.tiling.position(region)]))

    def is_current(self) -> bool:
        """Whether the store has this run's config, and nothing left by a killed writer."""
        return self._has_config() and not atomic.was_cut_short(self.path)

    def update_config(self) -> None:
        """Keep the config of this run, whose plot settings may be new."""
        if not self._has_config():
            self.set_attributes({"config": self.layout.attrs["config"]})

    def set_attributes(self, attrs: Record) -> None:
        metadata = read_metadata(self.path)
        metadata["attributes"] |= attrs
        with (
            _reporting_failed_writes(self.path),
            atomic.replacing_file(self.path / METADATA) as draft,
        ):
            draft.write_text(json.dumps(metadata, indent=2))

    def dataset(self) -> "xarray.Dataset":
        return open_store(self.path)

    def _has_config(self) -> bool:
        return read_metadata(self.path)["attributes"]["config"] == self.layout.attrs["config"]


def store_path(store: object) -> Path:
    """The real place of a store, so that two names for it share one lock."""
    if not isinstance(store, str | os.PathLike) or "://" in str(store) or not str(store).strip():
        raise InputError(f"the store must be a path on a local or mounted disk, not {store!r}.")
    try:
        return Path(store).expanduser().resolve()
    except (OSError, RuntimeError, ValueError) as error:
        raise InputError(f"{store!r} cannot be the path of a store: {error}.") from None


def is_vacant(path: Path) -> bool:
    # A store is moved into place whole, which must not pull the working folder away.
    if path == Path.cwd():
        return False
    return not os.path.exists(path) or (path.is_dir() and not any(path.iterdir()))


def check_replaceable(path: Path) -> None:
    """Refuse to overwrite anything but a jaxfli store with nothing else in it."""
    metadata = read_metadata(path)
    arrays = (metadata.get("consolidated_metadata") or {}).get("metadata", {})
    for entry in path.iterdir():
        if entry.name not in (METADATA, *arrays) and not entry.name.startswith(_BOOKKEEPING):
            raise InputError(
                f"{path} also holds {entry.name!r}, which no scan wrote and overwriting would "
                "delete. Move it out first, or give another path."
            )


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Hold the store's lock, and tidy up after the last writer and after this one."""
    with ExitStack() as stack:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            stack.enter_context(atomic.locked(path))
        except OSError as error:
            raise InputError(f"cannot write {path}: {error.strerror}. Give another path.") from None
        with _reporting_failed_writes(path):
            atomic.recover(path)
        try:
            yield
        finally:
            with suppress(OSError, ComputationError):
                atomic.recover(path)


@contextmanager
def _reporting_failed_writes(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise ComputationError(
            f"cannot write to {path}: {error.strerror or error}. Finished tiles are kept: "
            "once that is cured, the same command carries on from them."
        ) from None


def _stored_arrangement(path: Path, layout: Layout) -> tuple[Layout, Tiling] | None:
    """A store's layout and tiles, if its variables are all as `create` leaves them."""
    rank, tile_shapes, entries = len(layout.shape), set(), {}
    try:
        for name in layout.variables:
            array = json.loads((path / name / METADATA).read_bytes())
            codecs = [codec["name"] for codec in array["codecs"]]
            found = (tuple(array["shape"][:rank]), array["chunk_key_encoding"], codecs)
            if found != (layout.shape, _CHUNK_KEYS, ["bytes", "zstd"]):
                return None
            tile_shapes.add(tuple(array["chunk_grid"]["configuration"]["chunk_shape"][:rank]))
            if name + STATUS_SUFFIX in layout.variables:
                entries[name] = tuple(array["shape"][rank:])
        for name in layout.coordinates:
            json.loads((path / name / METADATA).read_bytes())
        (tile_shape,) = tile_shapes
    except (OSError, ValueError, KeyError, TypeError):
        return None
    return layout.with_entries(entries), Tiling(layout.shape, tile_shape)
