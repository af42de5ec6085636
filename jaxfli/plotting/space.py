"""Axes of three dimensions, and the bodies in them."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure, SubFigure
from matplotlib.gridspec import SubplotSpec
from matplotlib.ticker import MaxNLocator
from mpl_toolkits.mplot3d import Axes3D
from mpl_toolkits.mplot3d.art3d import Line3DCollection

from jaxfli.numbers import fraction
from jaxfli.plotting import labels

if TYPE_CHECKING:
    from jaxfli.systems.base import System

# In degrees: the elevation and the azimuth that a picture is seen from.
_VIEW = 24, -62
# Of the longest side of a box of positions: the margin, and the least length of another side.
_MARGIN, _THINNEST = 0.04, 0.3
# A curve is drawn in so many pieces, of which the farthest has this share of white.
_PIECES, _HAZE = 48, 0.6


def space_axes(
    figure: Figure | SubFigure,
    view: Sequence[float] | None = None,
    place: SubplotSpec | None = None,
) -> Axes3D:
    ax = figure.add_subplot(place or 111, projection="3d", computed_zorder=False)
    ax.view_init(*(float(fraction(angle)) for angle in view or _VIEW))
    ax.tick_params(labelsize=8, pad=0)
    ax.zaxis.set_tick_params(pad=4)
    for axis in (ax.xaxis, ax.yaxis, ax.zaxis):
        axis.set_pane_color((0.97, 0.97, 0.97, 1))
    return ax


def draw_paths(
    ax: Axes3D, paths: Mapping[str, Sequence[np.ndarray]], colours: Mapping[str, str]
) -> None:
    """Named sets of curves, the far parts first and paler, so that the eye can tell their depth."""
    up, around = np.radians([ax.elev, ax.azim])
    eye = np.array([np.cos(up) * np.cos(around), np.cos(up) * np.sin(around), np.sin(up)])
    pieces, shades = [], []
    for name, curves in paths.items():
        ax.plot([], [], [], color=colours[name], linewidth=1, label=name)
        for curve in curves:
            if len(curve) == 1:
                ax.plot(*curve.T, ".", color=colours[name])
            length = -(-len(curve) // _PIECES)
            own = [curve[start : start + length + 1] for start in range(0, len(curve) - 1, length)]
            pieces += own
            shades += [to_rgb(colours[name])] * len(own)
    if pieces:
        nearness = np.array([piece.mean(axis=0) @ eye for piece in pieces])
        order = np.argsort(nearness)
        haze = np.linspace(_HAZE, 0, len(order))[:, None]
        hazy = np.array(shades)[order] * (1 - haze) + haze
        lines = Line3DCollection([pieces[i] for i in order], colors=hazy, linewidths=0.7)
        ax.add_collection(lines, autolim=False)


def frame_space(ax: Axes3D, system: "System", names: Sequence[str], points: np.ndarray) -> None:
    """Fit the axes to these points, and name them. Positions get equal scales, and the bodies."""
    low, high = np.nanmin(points, axis=0), np.nanmax(points, axis=0)
    sides, middle = high - low, (low + high) / 2
    is_position = bool(system.bodies) and tuple(names) == system.coordinates[:3] == ("x", "y", "z")
    if is_position:
        sides = np.maximum(sides, _THINNEST * sides.max()) + 2 * _MARGIN * sides.max()
    else:
        sides = np.where(sides > 0, sides, 1) * (1 + 2 * _MARGIN)
    xlim, ylim, zlim = np.column_stack([middle - sides / 2, middle + sides / 2])
    ax.set(xlim=xlim, ylim=ylim, zlim=zlim)
    shape = sides / sides.max() if is_position else np.ones(3)
    ax.set_box_aspect(shape, zoom=0.92)
    for axis, name, share in zip((ax.xaxis, ax.yaxis, ax.zaxis), names, shape, strict=True):
        symbol = labels.symbol(name)
        axis.set_label_text(symbol or labels.printable(name), parse_math=bool(symbol), fontsize=13)
        axis.set_major_locator(MaxNLocator(max(3, round(6 * share)), steps=[1, 2, 5, 10]))
    if is_position:
        bodies = np.pad(np.array(system.bodies), [(0, 0), (0, 1)])
        if (shown := np.all(np.abs(bodies - middle) < sides / 2, axis=1)).any():
            sizes = np.array([90] + [30] * (len(bodies) - 1))[shown]
            ax.scatter(
                *bodies[shown].T, s=sizes, color="#444444", depthshade=False, zorder=9, label="body"
            )
