"""What a result holds, whether in memory or in a store: names, types and attributes."""

import json
import math
import platform
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cache
from importlib import metadata
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxfli import __version__
from jaxfli.errors import InputError
from jaxfli.scanning.grid import EXACT_SUFFIX, OFFSET_SUFFIX, Coordinate, Grid, Points
from jaxfli.scanning.tiles import Tiling
from jaxfli.status import Status

if TYPE_CHECKING:
    import xarray

FORMAT = 1
STATUS_SUFFIX, LOW_SUFFIX, INDEX_SUFFIX = "_status", "_low", "_index"
STATUS_FLAGS = {
    "flag_values": [status.value for status in Status],
    "flag_meanings": " ".join(status.name.lower() for status in Status),
}
_LIBRARIES = ("jax", "jaxlib", "diffrax", "llvmlite", "numpy", "xarray", "zarr")
_LONGEST_NAME = 200
_BLOCK_SIZE = 2**20


class Variable(NamedTuple):
    """An array that the scan fills in. Until then it holds `fill`.

    An indicator with several entries, such as a spectrum, has one more dimension, after the grid's.
    """

    fill: np.generic
    attrs: dict[str, Any]
    more_dimensions: tuple[str, ...] = ()
    more_shape: tuple[int, ...] = ()


@dataclass(frozen=True)
class Layout:
    dimensions: tuple[str, ...]
    shape: tuple[int, ...]
    coordinates: dict[str, Coordinate]
    variables: dict[str, Variable]
    attrs: dict[str, Any]

    def with_entries(self, shapes: Mapping[str, tuple[int, ...]]) -> "Layout":
        """This layout, given the shape of each indicator's value at one point."""
        variables = dict(self.variables)
        for name, shape in shapes.items():
            for array in variables.keys() & {name, name + LOW_SUFFIX} if shape else ():
                variables[array] = Variable(*variables[array][:2], (name + INDEX_SUFFIX,), shape)
        return replace(self, variables=variables)


def variables_for(indicators: Mapping[str, Mapping[str, Any]], limbs: int) -> dict[str, Variable]:
    """The arrays that hold the indicators with these descriptions. The statuses come last."""
    nan = np.float64("nan")
    values, statuses = {}, {}
    for name, description in indicators.items():
        attrs = {"kind": description["kind"], "time": float(description["time"])}
        if description.get("window"):
            attrs["window"] = json.dumps(description["window"])
        values[name] = Variable(nan, {**attrs, "ancillary_variables": name + STATUS_SUFFIX})
        if limbs > 1:
            values[name + LOW_SUFFIX] = Variable(nan, {"long_name": f"rounding error of {name}"})
        statuses[name + STATUS_SUFFIX] = Variable(np.uint8(Status.NOT_COMPUTED), STATUS_FLAGS)
    return values | statuses


_installed_version = cache(metadata.version)


def arrays_of(name: str, values: np.ndarray, status: np.ndarray) -> dict[str, np.ndarray]:
    """An indicator's limbs and statuses, by the variable that holds each."""
    limbs = dict(zip((name, name + LOW_SUFFIX), values, strict=False))
    return {**limbs, name + STATUS_SUFFIX: status}


def bytes_per_point(variables: Mapping[str, Variable]) -> int:
    return sum(one.fill.itemsize * math.prod(one.more_shape) for one in variables.values())


def attributes(request: Mapping[str, Any], config: Mapping[str, Any] | None) -> dict[str, Any]:
    """The attributes of a result. Nested ones are JSON text, which NetCDF can hold too."""
    versions = {"jaxfli": __version__, "python": platform.python_version()}
    versions |= {library: _installed_version(library) for library in _LIBRARIES}
    try:
        config_text = json.dumps(config or {})
    except (TypeError, ValueError) as error:
        raise InputError(f"config must hold only what JSON can: {error}.") from None
    return {
        "jaxfli_format": FORMAT,
        "config": config_text,
        "request": json.dumps(request),
        "versions": json.dumps(versions),
        "system": json.dumps(request["system"]),
        "fixed": json.dumps(request["grid"]["fixed"]),
        "precision": request["solver"]["precision"],
    }


def check_names(grid: Grid | Points, indicators: Iterable[str]) -> None:
    """Refuse names that two arrays would share, or that cannot be a folder of the store."""
    taken = {dimension: f"the dimension {dimension!r}" for dimension in grid.dimensions}
    for name in grid.varying:
        _check_folder_name(name, "an axis")
        if " " in name or (name in taken and isinstance(grid, Points)):
            raise InputError(f"{name!r} cannot name an axis or a column. Rename that coordinate.")
        taken[name] = f"the coordinate {name!r}"
    labels = {
        name + suffix: name for name in grid.varying for suffix in (EXACT_SUFFIX, OFFSET_SUFFIX)
    }
    if clashes := sorted(labels.keys() & taken.keys()):
        raise InputError(
            f"the name {clashes[0]!r} is kept for the labels of {labels[clashes[0]]!r}. "
            "Rename that coordinate."
        )
    taken |= {label: f"the labels of {name!r}" for label, name in labels.items()}
    # Folded, because a store may be copied to a disk that ignores case.
    taken = {name.casefold(): owner for name, owner in taken.items()}
    for name in indicators:
        _check_folder_name(name, "an indicator")
        for array in (name, name + STATUS_SUFFIX, name + LOW_SUFFIX, name + INDEX_SUFFIX):
            if owner := taken.get(array.casefold()):
                raise InputError(
                    f"the indicator {name!r} needs the name {array!r}, which clashes with "
                    f"{owner}. Rename the indicator."
                )
            taken[array.casefold()] = f"the results of the indicator {name!r}"


def _check_folder_name(name: Any, what: str) -> None:
    if not (
        isinstance(name, str)
        and name.isprintable()
        and 0 < len(name.encode()) <= _LONGEST_NAME
        and name == name.strip()
        and not name.startswith((".", "__"))
        and not {"/", "\\"} & set(name)
        and name.casefold() != "zarr.json"
    ):
        raise InputError(
            f"{name!r} cannot name {what}, because it also names a folder in the store. "
            "Use a short name of letters, digits and underscores that starts with a letter."
        )


def indicator_names(dataset: "xarray.Dataset") -> list[str]:
    """The variables of a result that are indicators, in the order they were asked for."""
    found = [str(name) for name in dataset.data_vars if f"{name}{STATUS_SUFFIX}" in dataset]
    asked = json.loads(dataset.attrs.get("request", "{}")).get("indicators", {})
    return [name for name in dict.fromkeys([*asked, *found]) if name in found]


def blocks(shape: tuple[int, ...], size: int | None = None) -> Iterator[tuple[slice, ...]]:
    """Regions that cover an array in C order, each small enough to read at once."""
    return iter(Tiling.of(shape, size or _BLOCK_SIZE) if math.prod(shape) else ())
