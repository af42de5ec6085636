"""Writing a result as CSV, NetCDF or .npz, block by block."""

import csv
import json
import os
import zipfile
from collections.abc import Hashable
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from jaxfli.errors import ComputationError, InputError
from jaxfli.io import limits
from jaxfli.io.atomic import replacing_file
from jaxfli.io.layout import (
    EXACT_SUFFIX,
    LOW_SUFFIX,
    OFFSET_SUFFIX,
    SKIPPED_SUFFIX,
    STATUS_SUFFIX,
    blocks,
    has_skipped,
    indicator_names,
)
from jaxfli.io.store import read_block
from jaxfli.io.tiling import extent
from jaxfli.numbers import decimal_string, from_limbs

if TYPE_CHECKING:
    import xarray

# As Python objects, these take some tens of megabytes.
_CSV_ROWS_AT_ONCE = 2**17
_FORMULA_STARTS = ("=", "+", "-", "@")


def export(
    dataset: "xarray.Dataset", path: str | os.PathLike[str], overwrite: bool = False
) -> None:
    """Write a result in the format that the suffix names. The file appears whole or not at all."""
    path = Path(path).expanduser()
    writers = {".csv": _write_csv, ".nc": _write_netcdf, ".npz": _write_npz}
    if (write := writers.get(path.suffix.lower())) is None:
        raise InputError(f"cannot tell the format of {path}. End its name with .csv, .nc or .npz.")
    check_output(path, overwrite)
    limits.check_disk(dataset.nbytes, path.absolute())
    try:
        with replacing_file(path) as draft:
            write(dataset, draft)
    except PermissionError as error:
        raise InputError(f"cannot write {path}: {error.strerror}. Give another path.") from None
    except OSError as error:
        raise ComputationError(f"cannot write {path}: {error.strerror or error}.") from None


def check_output(path: Path, overwrite: bool) -> None:
    if os.path.isdir(path):
        raise InputError(f"{path} is a folder. Give the name of a file.")
    if os.path.lexists(path) and not overwrite:
        raise InputError(f"{path} exists. Give another name, or replace it with --overwrite.")
    if not os.path.isdir(path.parent):
        raise InputError(f"there is no folder {path.parent}. Make it, or give another path.")


def _write_section_csv(dataset: "xarray.Dataset", path: Path) -> None:
    """A row for each crossing."""
    names = ["orbit", "time", *json.loads(dataset.attrs["system"])["coordinates"]]
    names += json.loads(dataset.attrs.get("parameters", "[]"))
    with path.open("w", encoding="utf-8", newline="") as file:
        rows = csv.writer(file, lineterminator="\n")
        rows.writerow(map(not_a_formula, names))
        for region in blocks(dataset["orbit"].shape, _CSV_ROWS_AT_ONCE):
            columns = (_result_text(dataset, name, region).tolist() for name in names)
            rows.writerows(zip(*columns, strict=True))


def _write_csv(dataset: "xarray.Dataset", path: Path) -> None:
    """A row for each point: where it starts, then each indicator and its status."""
    if dataset.attrs.get("content") == "section":
        return _write_section_csv(dataset, path)
    indicators = indicator_names(dataset)
    template = dataset[indicators[0] + STATUS_SUFFIX]
    labels = [str(name) for name in dataset.coords]
    labels = [
        name for name in labels if name.removesuffix(EXACT_SUFFIX) not in set(labels) - {name}
    ]
    labels.sort(key=lambda name: (name.endswith(OFFSET_SUFFIX), _position(name, template.dims)))
    fixed = json.loads(dataset.attrs.get("fixed", "{}"))
    fixed = {name: value for name, value in fixed.items() if name not in dataset.variables}
    results = {
        name + "".join(f"[{index}]" for index in entry): (name, entry)
        for indicator in indicators
        for name in (
            indicator,
            indicator + STATUS_SUFFIX,
            *[indicator + SKIPPED_SUFFIX] * has_skipped(dataset, indicator),
        )
        for entry in np.ndindex(dataset[name].shape[template.ndim :])
    }

    with path.open("w", encoding="utf-8", newline="") as file:
        rows = csv.writer(file, lineterminator="\n")
        rows.writerow(map(not_a_formula, [*labels, *fixed, *results]))
        for region in blocks(template.shape, _CSV_ROWS_AT_ONCE):
            sides = dict(zip(template.dims, region, strict=True))
            columns = [_label_text(dataset, name, sides) for name in labels]
            columns += [np.array(not_a_formula(value), dtype=object) for value in fixed.values()]
            columns += [_result_text(dataset, name, region + at) for name, at in results.values()]
            flat = (np.broadcast_to(column, extent(region)).ravel().tolist() for column in columns)
            rows.writerows(zip(*flat, strict=True))


def _position(name: str, dimensions: tuple[Hashable, ...]) -> int:
    return dimensions.index(name) if name in dimensions else len(dimensions)


def _label_text(dataset: "xarray.Dataset", name: str, sides: dict[Hashable, slice]) -> np.ndarray:
    """A coordinate within a region, shaped to broadcast, with all its digits."""
    if name + EXACT_SUFFIX in dataset.coords:
        name += EXACT_SUFFIX
    along = dataset.variables[name].dims
    values = read_block(dataset, name, tuple(sides[dimension] for dimension in along))
    text = [not_a_formula(str(value)) for value in values.ravel().tolist()]
    return np.array(text, dtype=object).reshape([-1 if side in along else 1 for side in sides])


def _result_text(
    dataset: "xarray.Dataset", name: str, region: tuple[slice | int, ...]
) -> np.ndarray:
    values = read_block(dataset, name, region)
    if name + LOW_SUFFIX not in dataset:
        return values.astype(np.uint8) if values.dtype == bool else values
    finite, text = np.isfinite(values), values.astype(object)
    limbs = np.stack([values[finite], read_block(dataset, name + LOW_SUFFIX, region)[finite]])
    text[finite] = [decimal_string(value, 32) for value in from_limbs(limbs)]
    return text


def not_a_formula(text: str) -> str:
    """Text that a spreadsheet will not run. A signed number is safe as it is."""
    if text.startswith(_FORMULA_STARTS):
        try:
            float(text)
        except ValueError:
            return "'" + text
    return text


def _write_netcdf(dataset: "xarray.Dataset", path: Path) -> None:
    try:
        import h5netcdf
        import h5py
    except ImportError:
        raise InputError("NetCDF needs h5netcdf: pip install h5netcdf h5py") from None

    labels = " ".join(str(name) for name in dataset.coords if name not in dataset.dims)
    with h5netcdf.File(path, "w") as file:
        file.attrs.update(dataset.attrs)
        file.dimensions = dict(dataset.sizes)
        for name, variable in dataset.variables.items():
            is_text = variable.dtype.kind in "OTU"
            dtype = h5py.string_dtype() if is_text else variable.dtype
            attrs: dict[Hashable, object] = dict(variable.attrs)
            if variable.dtype == bool:  # NetCDF has no such type. xarray reads this as one.
                dtype, attrs["dtype"] = np.dtype("int8"), "bool"
            stored = file.create_variable(name, variable.dims, dtype)
            if "flag_values" in attrs:
                attrs["flag_values"] = np.array(attrs["flag_values"], dtype)
            if labels and name in dataset.data_vars:
                attrs["coordinates"] = labels
            stored.attrs.update(attrs)
            for region in blocks(variable.shape):
                values = read_block(dataset, name, region)
                stored[region] = values.astype(object if is_text else dtype, copy=False)


def _write_npz(dataset: "xarray.Dataset", path: Path) -> None:
    """Every array under its name, and all dimensions and attributes as JSON in `__metadata__`."""
    metadata = dataset.to_dict(data=False)
    with zipfile.ZipFile(path, "w") as archive:
        with archive.open("__metadata__.npy", "w") as member:
            np.save(member, json.dumps(metadata, default=lambda value: value.tolist()))
        for name, variable in dataset.variables.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                if variable.dtype.kind in "OT":
                    # Fixed-width text, which NumPy reads without unpickling.
                    np.save(member, np.array(variable.values.tolist(), dtype=str))
                    continue
                header = {"descr": variable.dtype.str, "fortran_order": False}
                np.lib.format.write_array_header_1_0(member, {**header, "shape": variable.shape})
                for region in blocks(variable.shape):
                    member.write(read_block(dataset, name, region).tobytes())
