"""Pictures of grown manifolds: alone, as tubes among the bodies, or over a scan."""

import os
from collections.abc import Mapping, Sequence
from itertools import chain, product
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from jaxfli.errors import InputError, suggest
from jaxfli.plotting import labels
from jaxfli.plotting.connection import draw_bodies
from jaxfli.plotting.options import Options
from jaxfli.plotting.saving import picture_format, save

if TYPE_CHECKING:
    from xarray import Dataset

    from jaxfli.manifolds.growing.manifold import Manifolds
    from jaxfli.plotting.scan import Drawing

_COLOURS = {"unstable": "#d9541e", "stable": "#1f6fc4"}
# Over a scan, whose ridges have those colours.
_STYLES = {"unstable": "solid", "stable": "dashed"}


def plot_manifolds(
    found: "Manifolds",
    path: str | os.PathLike[str] | None,
    over: "Dataset | None",
    keywords: Mapping[str, object],
) -> Figure:
    options = Options.of(keywords)
    if path is not None:
        picture_format(Path(path))
    figure = _alone(found, options) if over is None else _over_scan(found, over, options)
    if path is not None:
        save(figure, path)
    return figure


def _alone(found: "Manifolds", options: Options) -> Figure:
    figure = Figure(figsize=tuple(options.size or (7, 5.5)), dpi=options.dpi, layout="constrained")  # type: ignore[arg-type]
    names = options.axes or _usual_axes(found)
    if len(names) == 3:
        ax = _in_space(figure, found, names, options)
    else:
        ax = _in_plane(figure, found, names)
    figure.legend(fontsize=8, ncols=5, loc="outside lower center", frameon=False)
    if options.title:
        ax.set_title(labels.printable(options.title), fontsize=11, **labels.VERBATIM)
    return figure


def _in_space(figure: Figure, found: "Manifolds", names: Sequence[str], options: Options) -> Axes:
    from jaxfli.plotting.space import draw_paths, frame_space, space_axes

    orbit, shown, ax = found.orbit, _columns(found, names), space_axes(figure, options.view)
    paths = {name: [curve[:, shown] for curve in curves] for name, curves in found.items()}
    draw_paths(ax, paths, _COLOURS)
    points = [*chain(*paths.values())]
    if found.plane is None and max(shown) < orbit.system.dimension:
        points.append(orbit.points[:, shown])
        style = "k-" if orbit.period and not orbit.system.discrete else "kx"
        ax.plot(*points[-1].T, style, linewidth=1.6, zorder=10, label="orbit")
    frame_space(ax, orbit.system, names, np.vstack(points or [np.zeros(3)]))
    return ax


def _in_plane(figure: Figure, found: "Manifolds", names: Sequence[str]) -> Axes:
    system, orbit = found.orbit.system, found.orbit
    ax, shown = figure.subplots(), _columns(found, names)
    for name, curves in found.items():
        lines = [curve[:, shown] for curve in curves]
        ax.add_collection(LineCollection(lines, colors=_COLOURS[name], linewidths=0.6, label=name))
        if dots := [line[0] for line in lines if len(line) == 1]:
            ax.plot(*np.transpose(dots), ".", color=_COLOURS[name])
    if found.plane is None and max(shown) < system.dimension:
        is_curve = orbit.period and not system.discrete and not system.angles
        style = "k-" if is_curve else "k," if len(orbit.points) > 64 else "kx"
        ax.plot(*orbit.points[:, shown].T, style, linewidth=1.2, markersize=5, label="orbit")
    ax.autoscale_view()
    if system.bodies and shown == [0, 1]:
        draw_bodies(ax, system)
    elif system.bodies:
        _trim(ax, found, shown)
    for axis, name in zip((ax.xaxis, ax.yaxis), names, strict=True):
        symbol = labels.symbol(name)
        axis.set_label_text(symbol or labels.printable(name), parse_math=bool(symbol), fontsize=13)
    return ax


def _trim(ax: Axes, found: "Manifolds", shown: list[int]) -> None:
    """Leave out the arms that run off to a collision, faster than the bodies move."""
    rows = np.vstack([np.zeros((0, len(found.columns))), *chain(*found.values())])
    slow = rows[np.abs(rows[:, found.orbit.system.chart.positions : -1]).max(axis=1) < 1]
    if len(slow):
        ax.dataLim.update_from_data_xy(slow[:, shown], ignore=True)
        ax.autoscale_view()


def _usual_axes(found: "Manifolds") -> list[str]:
    """The positions in space, or the first two coordinates; on a section, the first free one and
    what goes with it."""
    system = found.orbit.system
    if found.plane is None and system.chart.positions == 3 and np.ptp(found.orbit.points[:, 2]):
        return list(system.coordinates[:3])
    free = [name for name in found.columns if name not in (found.plane or ())]
    size = system.dimension
    if found.plane and size >= 4 and size % 2 == 0:
        partner = found.columns[found.columns.index(free[0]) + size // 2]
        return [free[0], partner if partner in free else free[1]]
    return [free[0], free[min(1, len(free) - 1)]]


def _columns(found: "Manifolds", names: Sequence[str]) -> list[int]:
    if len(names) < 2:
        raise InputError(f"manifolds are drawn against two or three coordinates, not {len(names)}.")
    for name in names:
        if name not in found.columns:
            cure = suggest(name, found.columns)
            raise InputError(f"the manifolds have no coordinate {name!r} to draw against. {cure}")
    return [found.columns.index(name) for name in names]


def _over_scan(found: "Manifolds", dataset: "Dataset", options: Options) -> Figure:
    from jaxfli.plotting.scan import draw_scan

    drawing = draw_scan(dataset, options)
    draw_over(drawing, found)
    return drawing.figure


def draw_over(drawing: "Drawing", found: "Manifolds") -> None:
    names = [ruler.name for ruler in drawing.rulers]
    shown, centre = _columns(found, names), np.array([float(r.center) for r in drawing.rulers])
    periods = dict(found.orbit.system.periods_among(names))
    for panel in drawing.panels:
        # A scan may show an angle in any turn.
        shifts = []
        for index, limits in enumerate((panel.get_xlim(), panel.get_ylim())):
            period = float(periods.get(index, 0))
            first, last = np.round((centre[index] + limits) / period) if period else (0, 0)
            shifts.append(period * np.arange(first, last + 1) - centre[index])
        handles = []
        for name, curves in found.items():
            lines = [curve[:, shown] + shift for curve in curves for shift in product(*shifts)]
            looks = {"colors": "black", "linewidths": 0.5, "linestyles": _STYLES[name]}
            handles.append(LineCollection(lines, label=f"grown {name}", **looks))  # type: ignore[arg-type]
            panel.add_collection(handles[-1], autolim=False)
        panel.legend(handles=handles, fontsize=8, loc="upper right")
