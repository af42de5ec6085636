"""What the page draws: a result's layers, its tiles as events, and a bounded memory of them."""

import base64
import threading
from collections import OrderedDict
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Generic, TypeVar

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.colors import to_hex

from jaxfli.explorer.view import Choices, View, brief
from jaxfli.io.layout import STATUS_SUFFIX, indicator_names
from jaxfli.io.tiling import Region
from jaxfli.json_data import Record
from jaxfli.plotting import statuses
from jaxfli.plotting.entries import split_entries
from jaxfli.plotting.image import DEFAULT_CMAP
from jaxfli.plotting.layers import Layer, arrange
from jaxfli.plotting.options import Options

# A first pass takes every sixteenth point. The page fills the gaps from points at such strides.
STRIDES = (16, 8, 4, 2, 1)
MOST_BYTES = 2**27
_MOST_SHEETS = 64
_MOST_SLICES = 1001

_Sheet = TypeVar("_Sheet")


class Recent(Generic[_Sheet]):
    """The sheets that were last used, up to `MOST_BYTES` of them."""

    def __init__(self) -> None:
        self._sheets: OrderedDict[Hashable, tuple[_Sheet, int]] = OrderedDict()
        self._lock = threading.Lock()

    def add(self, key: Hashable, sheet: _Sheet, size: int) -> None:
        with self._lock:
            self._sheets[key] = sheet, size
            self._sheets.move_to_end(key)
            while len(self._sheets) > _MOST_SHEETS or self.size > MOST_BYTES:
                self._sheets.popitem(last=False)

    @property
    def size(self) -> int:
        return sum(size for _, size in self._sheets.values())

    def all(self) -> dict[Hashable, _Sheet]:
        with self._lock:
            return {key: sheet for key, (sheet, _) in self._sheets.items()}


class Layers:
    """One number for each point, for each indicator and for each further entry of a spectrum.

    Attributes:
        dataset: Has each as a variable. It shares its values with the dataset that it was made of.
    """

    def __init__(self, dataset: xr.Dataset, options: Options) -> None:
        self.indicators = indicator_names(dataset)
        first_axis = str(dataset[self.indicators[0] + STATUS_SUFFIX].dims[0])
        self.dataset, _ = split_entries(dataset, Options(axes=[first_axis]))
        self.options = options
        apart = replace(options, style="panels", indicators=None, weights=None)
        self.by_name: dict[str, Layer] = {
            next(iter(layer.weights)): layer
            for (layer,) in arrange(self.dataset, apart, curves=False)
        }
        asked = [name for name in options.indicators or () if name in self.by_name]
        self._usual = replace(options, indicators=asked or self.indicators)

    def style(self, view: View) -> str:
        """ "inks" gives each layer a colour, and "map" puts their mean on a colour map."""
        first = arrange(self.dataset, self._usual, curves=False)[0]
        return view.style or ("inks" if len(first) > 1 or self.options.style == "colors" else "map")

    def shown(self, view: View) -> list[str]:
        """By default, what the first panel of `jaxfli plot` shows."""
        is_line = len(view.spans) == 1
        first = arrange(self.dataset, self._usual, curves=is_line)[0]
        usual = {name for layer in first for name in layer.weights}
        return [
            name
            for name in self.by_name
            if view.shown.get(name, (name.partition("[")[0] if is_line else name) in usual)
        ]

    def weight(self, name: str) -> float:
        return float((self.options.weights or {}).get(name) or 1)

    def describe(self, view: View) -> Record:
        shown = self.shown(view)
        layers = [
            {
                "name": name,
                "label": layer.label,
                "quantity": layer.quantity,
                "colour": to_hex(layer.colour),
                "windowed": layer.windowed,
                "log": layer.is_log,
                "weight": self.weight(name),
                "shown": name in shown,
            }
            for name, layer in self.by_name.items()
        ]
        return {"layers": layers, "style": self.style(view), "pool": self.options.pool}


def describe_source(choices: Choices, options: Options, title: str) -> Record:
    """What the page needs to know once, whether its pictures are computed or stored."""
    colours = colormaps[options.cmap or DEFAULT_CMAP](np.linspace(0, 1, 256), bytes=True)
    widths = {name: span.width for name, span in choices.home.items()}
    return {
        "title": options.title or title,
        "axes": choices.axes,
        "home": [{"name": name, **span.describe()} for name, span in choices.home.items()],
        "values": [
            {"name": name, "value": brief(value, widths.get(name))}
            for name, value in choices.values.items()
        ],
        "colourMap": colours[:, :3].tolist(),
        "statuses": {int(code): looks for code, looks in statuses.LOOKS.items()},
    }


def slice_places(count: int) -> list[int]:
    """The indices along an axis at which its slider stops."""
    return np.linspace(0, count - 1, min(count, _MOST_SLICES)).round().astype(int).tolist()


def first_axes(lengths: Mapping[str, int], options: Options) -> tuple[str, ...]:
    """Those that `jaxfli plot` would draw: the ones asked for, or else the two longest."""
    if options.axes and all(name in lengths for name in options.axes):
        return tuple(options.axes)
    free = [name for name in lengths if name not in options.at] or list(lengths)
    longest = sorted(free, key=lambda name: -lengths[name])[:2]
    return tuple(name for name in free if name in longest)


def tile_event(region: Region, layers: Sequence[tuple[np.ndarray, np.ndarray]]) -> Record:
    """The values and the statuses of each layer on a region of the sheet, as base64."""
    return {
        "tile": {
            "region": [[side.start, side.stop, side.step or 1] for side in region],
            "values": [encoded(values, "<f8") for values, _ in layers],
            "statuses": [encoded(status, "u1") for _, status in layers],
        }
    }


def encoded(array: np.ndarray, dtype: str) -> str:
    return base64.b64encode(np.ascontiguousarray(array, dtype).data).decode()
