"""Flows whose velocities are given on a grid, as ocean and wind data are."""

import itertools
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce
from typing import TYPE_CHECKING, cast

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfli.errors import InputError, suggest
from jaxfli.status import Status
from jaxfli.systems.chart import Chart
from jaxfli.systems.user import Flow
from jaxfli.types import PyTree, ScalarLike

if TYPE_CHECKING:
    import xarray

_METRES_PER_DEGREE = 6_371_000 * math.pi / 180  # On a sphere of the Earth's mean radius.
# The spellings of the CF conventions.
_EAST, _NORTH = (re.compile(rf"degrees?_?{way[0]}({way[1:]})?", re.I) for way in ("east", "north"))
_SPEED = re.compile(r"([ck]?m)(?:et(?:er|re)s?)?(?: ?/ ?| per |[ .](?=\w+\W*-1$))s(?:ec\w*)?\W*1?")
_METRES = {"cm": 0.01, "m": 1.0, "km": 1000.0}
# Of an axis's length. An orbit that runs along an edge strays past it by rounding.
_SLACK = 1e-9


@dataclass(frozen=True, eq=False)
class _Axis:
    """`nodes` rise, and are the data's own times `sign`. A `period` adds a cell across the seam."""

    nodes: np.ndarray
    sign: float
    period: float | None

    def locate(self, value: Array) -> tuple[list[tuple[Array, Array]], Array]:
        """The two nearest nodes with their weights, and whether the value lies between them."""
        nodes, value = self.nodes, self.sign * value
        if self.period:
            nodes = np.append(nodes, nodes[0] + self.period)
            value = nodes[0] + jnp.mod(value - nodes[0], self.period)
        cells, length = len(nodes) - 1, nodes[-1] - nodes[0]
        if np.abs(nodes - np.linspace(nodes[0], nodes[-1], cells + 1)).max() <= 1e-12 * length:
            place = (value - nodes[0]) * (cells / length)
        else:
            found = jnp.clip(jnp.searchsorted(nodes, value) - 1, 0, cells - 1)
            left, right = (jnp.asarray(nodes, value.dtype)[i] for i in (found, found + 1))
            place = found + (value - left) / (right - left)
        cell = jnp.clip(jnp.floor(place), 0, cells - 1)
        first, share = cell.astype(np.int32), place - cell
        second = jnp.where(first + 1 < len(self.nodes), first + 1, 0)
        inside = jnp.abs(place - cells / 2) <= cells * (0.5 + _SLACK)
        return [(first, 1 - share), (second, share)], inside


@dataclass(frozen=True, eq=False)
class _Velocities:
    """Multilinear interpolation: the sum over a cell's corners of the value times the weights."""

    axes: Mapping[str, _Axis]
    tables: list[tuple[np.ndarray, tuple[str, ...], float]]  # With their dimensions and units.
    coordinates: tuple[str, ...]
    time: str | None
    sphere: tuple[int, int] | None  # The places of the longitude and the latitude.

    def __call__(self, t: Array, z: Array, params: PyTree) -> Array:
        rates = self.sample(t, z)[0]
        if self.sphere:
            east, north = self.sphere
            rates[east] /= jnp.cos(z[north] * (math.pi / 180))
        return jnp.stack(rates)

    def sample(self, t: Array, z: Array) -> tuple[list[Array], Array]:
        """The velocities, and whether there are data here. They stay finite where there are not."""
        values = {**dict(zip(self.coordinates, z, strict=True)), str(self.time): t}
        located = {name: axis.locate(values[name]) for name, axis in self.axes.items()}
        sound, rates = [inside for _, inside in located.values()], []
        for table, dimensions, unit in self.tables:
            terms = []
            for corner in itertools.product(*(located[name][0] for name in dimensions)):
                indices, weights = zip(*corner, strict=True)
                number = jnp.asarray(table)[indices].astype(z.dtype)
                sound.append(finite := jnp.isfinite(number))
                terms.append(math.prod(weights) * jnp.where(finite, number, 0))
            rates.append(unit * reduce(jnp.add, terms))
        return rates, jnp.all(jnp.stack(sound))


@dataclass(frozen=True)
class _Sphere(Chart):
    """A degree of longitude is shorter than one of latitude, by the cosine of the latitude."""

    east: int
    north: int

    def _lengths(self, y: Array) -> Array:
        shorter = jnp.cos(y[self.north] * (math.pi / 180))
        return jnp.where(np.arange(self.dimension) == self.east, shorter, 1)

    def components(self, y: Array, displacements: Array) -> Array:
        return displacements * self._lengths(y)

    def displacements(self, y: Array, components: Array) -> Array:
        return components / self._lengths(y)


class GriddedFlow(Flow):
    """The flow of an xarray dataset's velocities, interpolated linearly in space and time.

    An orbit escapes when it leaves the grid or its times, or enters a cell with a missing value.

    Args:
        velocities: For each coordinate, the variable that holds its rate: `{"x": "u", "y": "v"}`.
            If two coordinates have the units `degrees_east` and `degrees_north`, their velocities
            are taken over the Earth's surface, and times are in seconds.
        time: The dimension of time, if the flow is not steady. Dates count in seconds from the
            first one.
        start_time: By default, the first time of the data.
    """

    def __init__(
        self,
        dataset: "xarray.Dataset",
        velocities: Mapping[str, str],
        time: str | None = "time",
        *,
        start_time: ScalarLike | None = None,
    ) -> None:
        field = _read(dataset, velocities, time)
        if start_time is None:
            times = field.axes[field.time] if field.time else None
            start_time = float(np.min(times.sign * times.nodes)) if times else 0
        super().__init__(field, field.coordinates, start_time=start_time)

    @property
    def _velocities(self) -> _Velocities:
        return cast(_Velocities, self.function.function)

    @property
    def chart(self) -> Chart:
        sphere = self._velocities.sphere
        return _Sphere(self.dimension, *sphere) if sphere else super().chart

    def termination(self, t: Array, y: Array) -> Array:
        has_data = self._velocities.sample(t, y)[1] | jnp.isnan(jnp.sum(y))
        return jnp.where(has_data, super().termination(t, y), Status.ESCAPED.value)


def _read(
    dataset: "xarray.Dataset", velocities: Mapping[str, str], time: str | None
) -> _Velocities:
    if not (hasattr(dataset, "data_vars") and isinstance(velocities, Mapping) and velocities):
        raise InputError('give an xarray.Dataset, and its velocities as {"x": "u", "y": "v"}.')
    for name in velocities.values():
        if name not in dataset.data_vars:
            known = list(map(str, dataset.data_vars))
            raise InputError(f"the dataset has no variable {name!r}. {suggest(name, known)}")
    arrays = [dataset[name].squeeze() for name in velocities.values()]
    used = list(dict.fromkeys(str(name) for array in arrays for name in array.dims))
    for name in velocities:
        if name not in used:
            raise InputError(f"the velocities do not vary along {name!r}. {suggest(name, used)}")
    for name in used:
        if name not in (*velocities, time):
            raise InputError(
                f"the velocities also vary along {name!r}. Choose one value of it with "
                f"dataset.sel(...), give it a velocity, or name it as time={name!r}."
            )
    units = {name: str(dataset[name].attrs.get("units", "")).strip() for name in used}
    east, north = (
        next((i for i, name in enumerate(velocities) if way.fullmatch(units[name])), None)
        for way in (_EAST, _NORTH)
    )
    sphere = None if east is None or north is None else (east, north)
    if sphere and len(velocities) > 2:
        raise InputError(
            "a flow over the Earth has only a longitude and a latitude. Drop the rest."
        )
    is_dated = time in used and dataset[time].dtype.kind in "MmO"
    if sphere and time in used and not (is_dated or re.match(r"s(ec\w*)?\b|$", units[str(time)])):
        raise InputError(f"{time} is in {units[str(time)]!r}. Decode it to dates, or give seconds.")
    tables = []
    for name, array in zip(velocities, arrays, strict=True):
        values = np.asarray(array.values, None if array.dtype == np.float32 else np.float64)
        unit = _unit(array, name, "degree" if sphere else units[name])
        tables.append((values, tuple(map(str, array.dims)), unit))
    axes = {
        name: _axis(dataset, name, bool(sphere and _EAST.fullmatch(units[name]))) for name in used
    }
    return _Velocities(axes, tables, tuple(velocities), time if time in used else None, sphere)


def _unit(velocity: "xarray.DataArray", coordinate: str, length: str) -> float:
    """What turns a velocity into its coordinate's rate."""
    given = str(velocity.attrs.get("units", "m/s" * (length == "degree"))).strip()
    lengths = {**_METRES, "degree": _METRES_PER_DEGREE}
    if (speed := _SPEED.fullmatch(given)) and length in lengths:
        return _METRES[speed[1]] / lengths[length]
    if length == "degree":
        raise InputError(
            f"{velocity.name} is in {given!r}. Convert it to m/s, and say so in units."
        )
    is_angle = "deg" in length or coordinate.lower() in ("lon", "lat", "longitude", "latitude")
    if is_angle and given and "deg" not in given:
        raise InputError(
            f"{velocity.name} is in {given}, but {coordinate} does not say which angle it is. "
            'Give the coordinates the units "degrees_east" and "degrees_north".'
        )
    return 1.0


def _axis(dataset: "xarray.Dataset", name: str, is_longitude: bool) -> _Axis:
    if name not in dataset.coords:
        raise InputError(f"the dimension {name!r} has no coordinate. Give it with assign_coords.")
    nodes = dataset[name].values
    try:
        if nodes.dtype.kind in "MmO":
            nodes = (nodes - nodes.min()).astype("m8[us]") / np.timedelta64(1, "s")
        nodes = np.asarray(nodes, np.float64)
    except (TypeError, ValueError):
        raise InputError(f"the coordinate {name!r} must hold numbers or dates.") from None
    sign = 1.0 if nodes[-1] > nodes[0] else -1.0
    if not (np.isfinite(nodes).all() and ((steps := np.diff(sign * nodes)) > 0).all()):
        raise InputError(f"the coordinate {name!r} must rise or fall throughout. Use sortby.")
    # A grid goes round the Earth if the gap at its seam is about one of its cells.
    gap = 360 - steps.sum()
    if is_longitude and abs(gap) < steps.min() / 2:
        return _Axis(sign * nodes[:-1], sign, 360)
    return _Axis(sign * nodes, sign, 360 if is_longitude and 0 < gap < 1.5 * steps.max() else None)
