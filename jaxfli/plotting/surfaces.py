"""The ridges of a scan of three axes, drawn as surfaces."""

from dataclasses import replace
from typing import Literal

import numpy as np
import xarray as xr
from matplotlib.colors import to_rgb
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator
from mpl_toolkits.mplot3d import Axes3D
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from jaxfli.io.layout import blocks, indicator_names
from jaxfli.plotting.facets import ridge_facets
from jaxfli.plotting.layers import Layer
from jaxfli.plotting.rulers import Ruler

# A finer axis is pooled down to this, which gives faces of a few pixels.
_MOST_POINTS_A_SIDE = 160
# In degrees from the eye: the light comes from above and from the left.
_LIGHT = 25, -35
# The brightness of a face that the light only grazes, and the white in one that faces it.
_AMBIENT, _GLOSS = 0.4, 0.45
_DIRECTIONS: tuple[Literal["x", "y", "z"], ...] = "x", "y", "z"


def draw_surfaces(
    ax: Axes3D, dataset: xr.Dataset, layers: list[Layer], rulers: list[Ruler]
) -> list[Patch]:
    """Returns the legend's entries."""
    dims = dataset[indicator_names(dataset)[0]].dims
    order = [dims.index(ruler.name) for ruler in rulers]
    strides = [-(-len(ruler.positions) // _MOST_POINTS_A_SIDE) for ruler in rulers]
    low, high = np.array([[r.positions.min(), r.positions.max()] for r in rulers], float).T
    faces, colours, entries = [], [], []
    for layer in layers:
        pooled = _pooled(dataset, layer, [strides[order.index(i)] for i in range(3)])
        corners, normals = ridge_facets(pooled.transpose(order))
        pairs = zip(((corners + 0.5) * strides - 0.5).T, (r.positions for r in rulers), strict=True)
        faces.append(np.transpose([np.interp(p, np.arange(len(x)), x) for p, x in pairs]))
        # The box is about a cube, whatever the numbers of points along its sides.
        colours.append(_lit(ax, normals * np.take(pooled.shape, order), layer.colour))
        label = layer.label + ("" if len(normals) else " (no ridge)")
        entries.append(Patch(color=layer.colour, label=label))
    if len(shades := np.vstack(colours)):
        # In one collection, so that the faces of all surfaces are sorted by depth together.
        looks = {"facecolors": shades, "linewidths": 0, "rasterized": True}
        ax.add_collection3d(Poly3DCollection(np.vstack(faces), **looks))
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), zlim=(low[2], high[2]))
    ax.set_box_aspect((1, 1, 0.85), zoom=0.92)
    for ruler, direction in zip(rulers, _DIRECTIONS, strict=True):
        # matplotlib has no logarithmic scale in three dimensions.
        replace(ruler, scale="linear").apply(ax, direction)
        getattr(ax, f"{direction}axis").set_major_locator(
            MaxNLocator(6, steps=[1, 2, 5, 10], prune="both")
        )
    return entries


def _pooled(dataset: xr.Dataset, layer: Layer, strides: list[int]) -> np.ndarray:
    """The largest value in each box of `strides` points, read block by block."""
    shape = dataset[next(iter(layer.weights))].shape
    pooled = np.full([-(-n // stride) for n, stride in zip(shape, strides, strict=True)], np.nan)
    for region in blocks(shape):
        values, boxes = layer.read(dataset, region)[0], []
        for axis, (part, stride) in enumerate(zip(region, strides, strict=True)):
            own, firsts = np.unique(np.arange(shape[axis])[part] // stride, return_index=True)
            values = np.fmax.reduceat(values, firsts, axis)
            boxes.append(own)
        pooled[np.ix_(*boxes)] = np.fmax(pooled[np.ix_(*boxes)], values)
    return pooled


def _lit(ax: Axes3D, normals: np.ndarray, colour: str) -> np.ndarray:
    """Each face's colour. A ridge has no inside, so both of its sides are lit alike."""
    up, around = np.radians([ax.elev + _LIGHT[0], ax.azim + _LIGHT[1]])
    light = [np.cos(up) * np.cos(around), np.cos(up) * np.sin(around), np.sin(up)]
    facing = np.abs(normals @ light) / np.linalg.norm(normals, axis=1)
    matt = np.outer(_AMBIENT + (1 - _AMBIENT) * facing, to_rgb(colour))
    return np.clip(matt + (_GLOSS * facing**6)[:, None] * (1 - matt), 0, 1)
