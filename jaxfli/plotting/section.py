"""A Poincaré section, with a colour for each orbit."""

import json

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes

from jaxfli.plotting.options import OptionError, Options
from jaxfli.plotting.rulers import Ruler

# Steps of the golden ratio keep neighbouring orbits far apart in colour.
_GOLDEN = (5**0.5 - 1) / 2


def draw_section(ax: Axes, dataset: xr.Dataset, options: Options) -> None:
    coordinates = json.loads(dataset.attrs["system"])["coordinates"]
    options.check_names((), [*coordinates, "time"])
    names = list(options.axes or _free(coordinates, json.loads(dataset.attrs["plane"])))
    if len(names) != 2:
        raise OptionError("axes", "a section is drawn against two coordinates. Name both.")
    count = dataset.sizes["crossing"]
    if not count:
        ax.text(0.5, 0.5, "no crossings", ha="center", transform=ax.transAxes)
        return
    x, y = (Ruler(name, dataset[name].values) for name in names)
    ax.scatter(
        x.positions,
        y.positions,
        c=colormaps[options.cmap or "turbo"](dataset["orbit"].values * _GOLDEN % 1),
        s=np.clip(20_000 / count, 0.3, 12),
        linewidths=0,
        rasterized=count > 5000,
    )
    x.apply(ax, "x")
    y.apply(ax, "y")


def _free(coordinates: list[str], plane: dict[str, str]) -> list[str]:
    """Two coordinates off the plane: in four dimensions, the other position and its momentum."""
    if len(coordinates) == 4:
        return coordinates[1::2] if set(coordinates[::2]) & set(plane) else coordinates[::2]
    free = [name for name in coordinates if name not in plane]
    return ["time", *free, *coordinates][:2] if len(free) < 2 else free[:2]
