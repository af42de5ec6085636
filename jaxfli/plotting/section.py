"""A Poincaré section, with a colour for each orbit, or a bifurcation diagram."""

import json

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes

from jaxfli.json_data import Record
from jaxfli.plotting.options import OptionError, Options
from jaxfli.plotting.rulers import Ruler

# Steps of the golden ratio keep neighbouring orbits far apart in colour.
_GOLDEN = (5**0.5 - 1) / 2
# About as many of the smallest dots as darken a picture without hiding each other.
_DOTS_IN_FULL_INK = 150_000


def draw_section(ax: Axes, dataset: xr.Dataset, options: Options) -> None:
    coordinates = json.loads(dataset.attrs["system"])["coordinates"]
    plane, parameters = (
        json.loads(dataset.attrs.get(key, "[]")) for key in ("plane", "parameters")
    )
    options.check_names((), [*coordinates, *parameters, "time"])
    names = _free(coordinates, plane)
    if axis := dataset.attrs.get("diagram_axis"):
        names = [axis, next((name for name in names if name != "time"), "time")]
    names = list(options.axes or names)
    if len(names) != 2:
        raise OptionError(
            "axes", "a section is drawn against two coordinates or parameters. Name both."
        )
    count = dataset.sizes["crossing"]
    if not count:
        ax.text(0.5, 0.5, "no crossings", ha="center", transform=ax.transAxes)
        return
    x, y = (Ruler(name, dataset[name].values) for name in names)
    size, rasterized = np.clip(20_000 / count, 0.3, 12), count > 5000
    if set(names) & set(parameters) and not options.cmap:
        # Where an orbit fills a band, faint dots show how its points are spread over it.
        ink = float(np.clip(_DOTS_IN_FULL_INK / count, 0.03, 1))
        style: Record = {"markersize": size**0.5, "markeredgewidth": 0, "rasterized": rasterized}
        ax.plot(x.positions, y.positions, "ko", alpha=ink, **style)
        ax.margins(x=0.01)
    else:
        colours = colormaps[options.cmap or "turbo"](dataset["orbit"].values * _GOLDEN % 1)
        ax.scatter(x.positions, y.positions, size, colours, linewidths=0, rasterized=rasterized)
    x.apply(ax, "x")
    y.apply(ax, "y")


def _free(coordinates: list[str], plane: dict[str, str]) -> list[str]:
    """Two coordinates off the plane: in four dimensions, the other position and its momentum."""
    if len(coordinates) == 4:
        return coordinates[1::2] if set(coordinates[::2]) & set(plane) else coordinates[::2]
    free = [name for name in coordinates if name not in plane]
    return ["time", *free, *coordinates][:2] if len(free) < 2 else free[:2]
