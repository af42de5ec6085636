"""What a result holds, whether in memory or in a store: names, types and attributes."""

import json
import math
import operator
import platform
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cache
from importlib import metadata
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jaxfli import __version__
from jaxfli.errors import InputError
from jaxfli.io.tiling import Region, Tiling
from jaxfli.json_data import Json, Record
from jaxfli.status import Status

if TYPE_CHECKING:
    import xarray

FORMAT = 1
STATUS_SUFFIX, LOW_SUFFIX, INDEX_SUFFIX = "_status", "_low", "_index"
EXACT_SUFFIX, OFFSET_SUFFIX, SKIPPED_SUFFIX = "_exact", "_offset", "_skipped"
STATUS_FLAGS = {
    "flag_values": [status.value for status in Status],
    "flag_meanings": " ".join(status.name.lower() for status in Status),
}
# An attribute, and its values. A store that lacks it was begun before traps were looked for.
DEFAULT_VECTOR, EQUAL, GENERIC = "default_vector", "equal", "generic where equal is trapped"
# An attribute, and its values. A store that lacks it has a fixed tolerance, and scales of 1.
TOLERANCE, FIXED, TIGHTENED = "tolerance_rule", "fixed", "tightened in long runs"
# An attribute of a finished scan of a flow: an estimate of each indicator's relative error.
DRIFT = "drift"
# An attribute of a finished adaptive scan: the sum of its tiles' `Audit`s.
AUDIT = "audit"
_LIBRARIES = ("jax", "jaxlib", "diffrax", "llvmlite", "numpy", "xarray", "zarr")
_BLOCK_SIZE = 2**20  # 8 MB of float64


class Audit(NamedTuple):
    """Of the points that were to be skipped: how many were computed, and how many were not 0."""

    checked: int = 0
    missed: int = 0

    @classmethod
    def total(cls, audits: Iterable["Audit"]) -> "Audit":
        return cls(*map(sum, zip(*audits, strict=True)))


class Coordinate(NamedTuple):
    """A labelling of one dimension of a result, in the form that xarray takes."""

    dimension: str
    values: np.ndarray
    attrs: dict[str, str]


class Variable(NamedTuple):
    """An array that the scan fills in. Until then it holds `fill`.

    An indicator with several entries, such as a spectrum, has one more dimension, after the grid's.
    """

    fill: np.generic
    attrs: Record
    more_dimensions: tuple[str, ...] = ()
    more_shape: tuple[int, ...] = ()


@dataclass(frozen=True)
class Layout:
    dimensions: tuple[str, ...]
    shape: tuple[int, ...]
    coordinates: dict[str, Coordinate]
    variables: dict[str, Variable]
    attrs: Record

    def with_entries(self, shapes: Mapping[str, tuple[int, ...]]) -> "Layout":
        """This layout, given the shape of each indicator's value at one point."""
        variables = dict(self.variables)
        for name, shape in shapes.items():
            for array in variables.keys() & {name, name + LOW_SUFFIX} if shape else ():
                variables[array] = Variable(*variables[array][:2], (name + INDEX_SUFFIX,), shape)
        return replace(self, variables=variables)


def variables_for(
    indicators: Mapping[str, Record], limbs: int, adaptive: bool = False
) -> dict[str, Variable]:
    """The arrays that hold the indicators with these descriptions. The statuses come last."""
    nan = np.float64("nan")
    values, statuses = {}, {}
    for name, description in indicators.items():
        attrs = {"kind": description["kind"], "time": float(description["time"])}
        if description.get("transient"):
            attrs["transient"] = float(description["transient"])
        if description.get("window"):
            attrs["window"] = json.dumps(description["window"])
        values[name] = Variable(nan, {**attrs, "ancillary_variables": name + STATUS_SUFFIX})
        if limbs > 1:
            values[name + LOW_SUFFIX] = Variable(nan, {"long_name": f"rounding error of {name}"})
        if adaptive:
            about = {"long_name": f"where {name} was not computed, being out of a window's reach"}
            values[name + SKIPPED_SUFFIX] = Variable(np.False_, about)
        statuses[name + STATUS_SUFFIX] = Variable(np.uint8(Status.NOT_COMPUTED), STATUS_FLAGS)
    return values | statuses


_installed_version = cache(metadata.version)


def arrays_of(name: str, values: np.ndarray, status: np.ndarray) -> dict[str, np.ndarray]:
    """An indicator's limbs and statuses, by the variable that holds each."""
    limbs = dict(zip((name, name + LOW_SUFFIX), values, strict=False))
    return {**limbs, name + STATUS_SUFFIX: status}


def bytes_per_point(variables: Mapping[str, Variable]) -> int:
    return sum(one.fill.itemsize * math.prod(one.more_shape) for one in variables.values())


def attributes(request: Record, config: Mapping[str, Json] | None) -> Record:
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
        DEFAULT_VECTOR: EQUAL,
    }


def indicator_names(dataset: "xarray.Dataset") -> list[str]:
    """The variables of a result that are indicators, in the order they were asked for."""
    found = [str(name) for name in dataset.data_vars if f"{name}{STATUS_SUFFIX}" in dataset]
    asked = json.loads(dataset.attrs.get("request", "{}")).get("indicators", {})
    return [name for name in dict.fromkeys([*asked, *found]) if name in found]


def has_skipped(dataset: "xarray.Dataset", name: str) -> bool:
    """Whether an indicator is from an adaptive scan. In another, the name is free for any use."""
    return name + SKIPPED_SUFFIX in dataset and dataset[name + SKIPPED_SUFFIX].dtype == bool


def blocks(shape: tuple[int, ...], size: int | None = None) -> Iterator[Region]:
    """Regions that cover an array in C order, each small enough to read at once."""
    return iter(Tiling.of(shape, size or _BLOCK_SIZE) if math.prod(shape) else ())


def stored_blocks(variable: "xarray.DataArray") -> Iterator[Region]:
    """Blocks in any order. Those of a store hold whole chunks, so that none is unpacked twice."""
    chunks = variable.encoding.get("preferred_chunks", {})
    sides = tuple(min(chunks.get(name, 1), n) for name, n in variable.sizes.items())
    if not 0 < math.prod(sides) <= _BLOCK_SIZE:
        return blocks(variable.shape)
    grouped = Tiling.of(Tiling(variable.shape, sides).counts, _BLOCK_SIZE // math.prod(sides))
    return iter(Tiling(variable.shape, tuple(map(operator.mul, sides, grouped.tile_shape))))
