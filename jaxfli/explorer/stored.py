"""Pictures of a stored result. Nothing is computed, and no code that it names is run."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

import numpy as np
import xarray as xr

from jaxfli.engines.lanes import raise_if_stopped
from jaxfli.errors import InputError
from jaxfli.explorer.sheets import (
    STRIDES,
    Layers,
    Recent,
    describe_source,
    first_axes,
    slice_places,
    tile_event,
)
from jaxfli.explorer.view import Choices, Span, View, brief, text
from jaxfli.io.layout import EXACT_SUFFIX, STATUS_SUFFIX, indicator_names
from jaxfli.io.store import read_block
from jaxfli.json_data import Record
from jaxfli.numbers import fraction
from jaxfli.plotting.options import Options
from jaxfli.plotting.pooling import POOLS, Bins, pool_grid
from jaxfli.plotting.rulers import Ruler
from jaxfli.status import Status

# Points that are read between two events, and the fewest that are worth a coarse pass first.
_STRIP, _WORTH_A_PREVIEW = 2**21, 2**24
# A view may be as narrow as this share of the least spacing.
_NARROWEST = 2
# On a side; a view may have up to twice as many.
_USUAL_CELLS = 512


class StoredAxis:
    """The values along one dimension, in ascending order."""

    def __init__(self, dataset: xr.Dataset, name: str) -> None:
        self._dataset, self.name = dataset, name
        ruler = Ruler.of(dataset, name)
        is_sorted = np.all(np.diff(ruler.positions) >= 0)
        self._order = None if is_sorted else np.argsort(ruler.positions)
        self.center = ruler.center
        self.positions = ruler.positions if is_sorted else ruler.positions[self._order]

    def indices(self, part: slice) -> slice | np.ndarray:
        return part if self._order is None else self._order[part]

    def values(self, places: np.ndarray) -> list[Fraction]:
        """With every digit that the store has."""
        exact = self.name + EXACT_SUFFIX
        rows = places if self._order is None else self._order[places]
        if self.name not in self._dataset.coords:
            return [Fraction(int(row)) for row in rows]
        column = read_block(self._dataset, exact if exact in self._dataset else self.name, (rows,))  # type: ignore[arg-type]
        return [fraction(value) for value in column.tolist()]

    def nearest(self, value: Fraction) -> int:
        return int(np.abs(self.positions - float(value - self.center)).argmin())

    def within(self, span: Span) -> slice:
        """The points whose cells show in a span: those in it, and one more on each side."""
        ends = [float(span.center - self.center + side * span.width / 2) for side in (-1, 1)]
        first, stop = np.searchsorted(self.positions, ends)
        return slice(max(int(first) - 1, 0), min(int(stop) + 1, len(self.positions)))


class _Pooled(NamedTuple):
    """For each layer, a value and a status in each cell."""

    values: np.ndarray
    statuses: np.ndarray


@dataclass(frozen=True)
class Cut:
    """The stored points that a view shows.

    Attributes:
        parts: Of each axis that is drawn, counted in ascending order.
        values: Where the other axes are cut.
    """

    dataset: xr.Dataset
    parts: dict[str, slice]
    values: dict[str, Fraction]


class Stored:
    """The views of a store, or of a dataset in memory."""

    def __init__(self, dataset: xr.Dataset, options: Options, title: str) -> None:
        if not (names := indicator_names(dataset)) or dataset.attrs.get("content"):
            raise InputError("only a scan can be explored. Draw this result with `plot`.")
        self.title, self.options = title, options
        self.tables: Record = stored_tables(dataset)
        self.has_config = {"system", "grid", "indicators"} <= self.tables.keys()
        dims = [str(dim) for dim in dataset[names[0] + STATUS_SUFFIX].dims]
        lengths = {dim: dataset.sizes[dim] for dim in dims if dataset.sizes[dim] > 1}
        if not lengths:
            raise InputError("this scan has one point, and no axis to zoom along. Use `info`.")
        self.layers, self.sheets = Layers(dataset, options), Recent[_Pooled]()
        self.axes = {dim: StoredAxis(dataset, dim) for dim in dims}
        home, values = {}, {}
        for name, axis in self.axes.items():
            last = len(axis.positions) - 1
            cut = (
                axis.nearest(fraction(options.at[name])) if name in options.at else (last + 1) // 2
            )
            low, values[name], high = axis.values(np.array([0, cut, last]))
            if name in lengths:
                home[name] = Span.between(low, high)
        self.choices = Choices(home, first_axes(lengths, options), values)

    def describe(self) -> Record:
        spacings = {name: np.diff(self.axes[name].positions).min() for name in self.choices.home}
        slices = {
            name: [text(x) for x in axis.values(np.array(slice_places(len(axis.positions))))]
            for name, axis in self.axes.items()
        }
        return describe_source(self.choices, self.options, self.title) | {
            "live": False,
            "indicators": [],
            "ends": [],
            "hasConfig": self.has_config,
            "slices": slices,
            "narrowest": {name: _NARROWEST * float(least) for name, least in spacings.items()},
        }

    def cut(self, view: View) -> Cut:
        parts = {name: self.axes[name].within(span) for name, span in view.spans.items()}
        chosen: dict[str, object] = {n: self.axes[n].indices(part) for n, part in parts.items()}
        values = {}
        for name, value in view.values.items():
            axis, place = self.axes[name], self.axes[name].nearest(value)
            chosen[name] = int(np.r_[axis.indices(slice(place, place + 1))][0])
            (values[name],) = axis.values(np.array([place]))
        return Cut(self.layers.dataset.isel(chosen), parts, values)

    def picture(self, view: View, request: Record) -> Iterator[Record]:
        cut = self.cut(view)
        bins = [
            Bins(Ruler(name, self.axes[name].positions[part]), view.points or _USUAL_CELLS)
            for name, part in cut.parts.items()
        ]
        shape = [part.stop - part.start for part in cut.parts.values()]
        widths = {name: span.width for name, span in self.choices.home.items()}
        slices = {name: brief(value, widths.get(name)) for name, value in cut.values.items()}
        yield {"plan": {"shape": shape, "slices": slices}}
        limits = self.options.limits and [float(fraction(x)) for x in self.options.limits]
        axes = [self._describe_axis(one, cut, view) for one in bins]
        sheet = {"axes": axes, "limits": limits, "stripsAlong": self._slowest(cut)}
        yield {"sheet": sheet | self.layers.describe(view)}
        key = (repr(cut.parts), tuple(cut.values.items()), view.points)
        if known := self.sheets.all().get(key):
            whole = tuple(slice(0, len(one.centres)) for one in bins)
            yield tile_event(whole, list(zip(*known, strict=True))) | {"progress": 1}
            return
        cells = (len(self.layers.by_name), *(len(one.centres) for one in bins))
        pooled = _Pooled(np.empty(cells), np.empty(cells, np.uint8))
        yield from self._read(cut, bins, pooled)
        # A scan that is still running may have more to show next time.
        if not (pooled.statuses == Status.NOT_COMPUTED).any():
            self.sheets.add(key, pooled, sum(part.nbytes for part in pooled))

    def _slowest(self, cut: Cut) -> int:
        """Which of the drawn axes varies most slowly in the store."""
        return list(cut.parts).index(str(cut.dataset[self.layers.indicators[0]].dims[0]))

    def _read(self, cut: Cut, bins: list[Bins], pooled: _Pooled) -> Iterator[Record]:
        """Strips across the slowest dimension, which is how a store's tiles lie."""
        layers, pool = self.layers.by_name, POOLS[self.options.pool]
        variable = cut.dataset[next(iter(layers))]
        slow = self._slowest(cut)
        count, width = len(bins[slow].centres), bins[slow].width
        thickness = max(_STRIP // (variable.size // count), 1)
        strips = [
            slice(first, min(first + thickness, count)) for first in range(0, count, thickness)
        ]
        samples = range(0, count, STRIDES[0]) if variable.size > _WORTH_A_PREVIEW else ()
        for number, strip in enumerate([*(slice(at, at + 1) for at in samples), *strips]):
            part = cut.dataset.isel(
                {variable.dims[0]: slice(strip.start * width, strip.stop * width)}
            )
            region = [slice(0, len(one.centres)) for one in bins]
            # The strip fills the first cells of a raster of the whole view.
            filled = [*region[:slow], slice(0, strip.stop - strip.start), *region[slow + 1 :]]
            region[slow] = strip
            for index, layer in enumerate(layers.values()):
                raise_if_stopped()
                raster = pool_grid(part, layer, bins, pool)
                pooled.values[index][*region] = values = raster.values[*filled]
                pooled.statuses[index][*region] = raster.status[*filled] * np.isnan(values)
            parts = [
                (values[*region], status[*region]) for values, status in zip(*pooled, strict=True)
            ]
            done = max(number + 1 - len(samples), 0) / len(strips)
            yield tile_event(tuple(region), parts) | {"progress": done}

    def _describe_axis(self, bins: Bins, cut: Cut, view: View) -> Record:
        axis, part, span = self.axes[bins.name], cut.parts[bins.name], view.spans[bins.name]
        first = np.arange(part.start, part.stop, bins.width)
        last = np.minimum(first + bins.width, part.stop) - 1
        edges = bins.edges
        if len(first) == 1:  # The view is off the end of the axis, where a cell has no neighbour.
            edges = np.repeat(bins.centres, 2)
        return {
            "edges": ((edges + float(axis.center - span.center)) / float(span.width)).tolist(),
            "labels": [text(value) for value in axis.values(first)],
            "lastLabels": [text(x) for x in axis.values(last)] if bins.width > 1 else None,
        }


def stored_tables(dataset: xr.Dataset) -> Record:
    """The config that a result records, as data. It is never built: it may name a file of code."""
    tables = json.loads(dataset.attrs.get("config") or "{}", parse_float=str)
    return tables if isinstance(tables, dict) else {}
