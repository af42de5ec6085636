"""The picture of a scan."""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import product
from pathlib import Path
from typing import Unpack, cast

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxfli.errors import InputError
from jaxfli.io.layout import STATUS_SUFFIX, indicator_names
from jaxfli.numbers import Number, decimal_string
from jaxfli.plotting import labels, statuses
from jaxfli.plotting.curves import draw_curves, draw_values
from jaxfli.plotting.entries import split_entries
from jaxfli.plotting.history import draw_history, history_panels
from jaxfli.plotting.image import draw_image
from jaxfli.plotting.layers import Layer, arrange
from jaxfli.plotting.options import MOST_PIXELS_A_SIDE, OptionError, Options, PlotOptions
from jaxfli.plotting.pooling import POOLS, Bins, pool_grid, pool_scattered
from jaxfli.plotting.rulers import Ruler
from jaxfli.plotting.saving import picture_format, save
from jaxfli.plotting.section import draw_section

# Where to draw, as `Figure.subplots` gives it.
Panels = Axes | Sequence[Axes] | np.ndarray
# An axis of fewer values lists cases, between which no surface can be followed.
_FEWEST_LAYERS = 8
_MOST_CUTS = 36


@dataclass(frozen=True)
class Drawing:
    """A drawn scan, for marking more on it."""

    figure: Figure
    panels: list[Axes]
    rulers: list[Ruler]

    def position(self, point: dict[str, Number]) -> list[float]:
        """The data coordinates of an exact point. They are offsets where an axis is narrow."""
        return [ruler.position(point[ruler.name]) for ruler in self.rulers]


def plot(
    dataset: xr.Dataset,
    path: str | os.PathLike[str] | None = None,
    *,
    ax: Panels | None = None,
    **options: Unpack[PlotOptions],
) -> Figure:
    """Draw a scan: curves along one axis, an image of two, or the ridges in three as surfaces.

    A store is read block by block.

    Args:
        dataset: What `scan` returned, or a store opened with xarray; it may be unfinished.
            Also the result of `history` or `poincare_section`.
        path: Where to save the picture, ending in .png, .pdf or .svg.
        ax: Axes to draw on, one for each panel. By default a new figure is made, without pyplot.

    Keyword Args:
        style: "average" (weighted), "colors" (one for each indicator), "panels", or "auto":
            the average if there are `weights`, colours if all have windows, else panels.
        indicators: The names of those to show.
        weights: Indicator name to its weight in the average.
        colors: Indicator name to its colour.
        cmap: The name of a matplotlib colour map.
        limits: The lowest and highest value of the colour bar, or of a curve's axis.
        scale: "linear", "log", or "auto": log for SALI and GALI.
        pool: Whether a pixel shows the "max" or the "min" of its points.
        axes: The coordinates to draw against. By default the two longest axes; or all three, if
            there are three and every indicator has a window.
        at: Where to cut the other axes: name to value. By default, in the middle.
        each: An axis that is cut at every one of its values, with a panel for each.
        view: The elevation and azimuth that three axes are seen from, in degrees.
        title: Plain text.
        size: Width and height in inches.
        dpi: Pixels per inch.
    """
    if path is not None:
        picture_format(Path(path))
    content = dataset.attrs.get("content") if isinstance(dataset, xr.Dataset) else None
    if content in ("history", "section"):
        figure = _draw_orbits(dataset, Options.of(options), ax)
    else:
        figure = scan_figure(dataset, Options.of(options), ax)
    if path is not None:
        save(figure, path)
    return figure


def scan_figure(dataset: xr.Dataset, options: Options, ax: Panels | None = None) -> Figure:
    """In three dimensions if that is asked for or suits the scan, and else in two or one."""
    is_spatial = getattr(ax, "name", None) == "3d"
    if options.axes is None and not options.each and (ax is None or is_spatial):
        options = replace(options, axes=_surface_axes(dataset, options, is_spatial))
    if len(options.axes or ()) < 3:
        return draw_scan(dataset, options, ax).figure

    from jaxfli.plotting.space import space_axes
    from jaxfli.plotting.surfaces import draw_surfaces

    dataset, options = split_entries(dataset, options)
    dataset, names, cuts = _view(dataset, options)
    if "point" in dataset.dims or min(dataset.sizes[name] for name in names) < 2:
        raise OptionError("axes", "surfaces need a grid with two values or more on all three axes.")
    if ax is None:
        width, height = options.size or (7, 6.4)
        figure = Figure((width, height), options.dpi, layout="constrained")
    elif not is_spatial:
        raise InputError('three axes need one Axes that was made with projection="3d".')
    space = cast(Axes, ax or space_axes(figure, options.view))
    layers = [layer for panel in arrange(dataset, options, curves=False) for layer in panel]
    entries = draw_surfaces(space, dataset, layers, [Ruler.of(dataset, name) for name in names])
    _add_legend([*entries], figure if ax is None else space)
    _add_title("\n".join(filter(None, [options.title, cuts])), [space], own=ax is None)
    return cast(Figure, space.figure.figure)


def _surface_axes(dataset: xr.Dataset, options: Options, is_wanted: bool) -> list[str] | None:
    """The axes that are not cut, if those are three, and the ridges are manifolds."""
    known = indicator_names(dataset) if isinstance(dataset, xr.Dataset) else []
    shown = [dataset[name] for name in options.indicators or known if name in known]
    if not shown or not (is_wanted or all(one.attrs.get("window") for one in shown)):
        return None
    sizes = dataset[f"{shown[0].name}{STATUS_SUFFIX}"].sizes
    free = [str(dim) for dim, size in sizes.items() if size > 1 and dim not in options.at]
    is_volume = len(free) == 3 and (is_wanted or min(sizes[dim] for dim in free) >= _FEWEST_LAYERS)
    return free if is_volume else None


def draw_scan(dataset: xr.Dataset, options: Options, ax: Panels | None = None) -> Drawing:
    if len(options.axes or ()) > 2:
        raise OptionError("axes", "this picture has one or two axes. Fix the others with `at`.")
    dataset, options = split_entries(dataset, options)
    views = [_view(dataset, options)]
    if options.each:
        if (count := dataset.sizes[options.each]) > _MOST_CUTS:
            raise OptionError("each", f"{count} values are too many. The limit is {_MOST_CUTS}.")
        views = [_view(dataset, options, index) for index in range(count)]
    dataset, names, _ = views[0]
    rulers = [Ruler.of(dataset, name) for name in names]
    panels = arrange(dataset, options, curves=len(rulers) < 2)
    if not rulers:
        panels = [[layer for panel in panels for layer in panel]]
    # Where each cut has several panels, they make a row.
    columns = len(panels) if len(views) > 1 and len(panels) > 1 else 0
    axes = _axes_for(len(views) * len(panels), len(rulers), options, ax, columns)
    figure = cast(Figure, axes[0].figure.figure)
    shown: set[int] = set()
    lines: list[Artist] = []
    for panel, ((cut, _, words), layers) in zip(axes, product(views, panels), strict=True):
        shown |= _draw_panel(panel, cut, layers, rulers, options)
        if len(rulers) == 1 and len(layers) > 1 and cut is dataset:
            lines += panel.lines[-len(layers) :]
        if len(views) > 1:
            _add_title(words, [panel], own=False)
    _add_legend([*lines, *statuses.legend_patches(shown)], figure if ax is None else axes[-1])
    if len(views) == 1:
        _add_title("\n".join(filter(None, [options.title, words])), axes, own=ax is None)
    elif ax is None:
        _add_title(options.title or "", axes, own=True)
    return Drawing(figure, axes, rulers)


def _draw_orbits(dataset: xr.Dataset, options: Options, ax: Panels | None) -> Figure:
    if dataset.attrs["content"] == "section":
        axes = _axes_for(1, 2, options, ax)
        draw_section(axes[0], dataset, options)
    else:
        panels = history_panels(dataset, options)
        axes = _axes_for(len(panels), 1, options, ax, columns=1 + (len(panels) > 2))
        for panel, names in zip(axes, panels, strict=True):
            draw_history(panel, dataset, names, options)
    _add_title(options.title or "", axes, own=ax is None)
    return cast(Figure, axes[0].figure.figure)


def _axes_for(
    count: int, dimensions: int, options: Options, ax: Panels | None, columns: int = 0
) -> list[Axes]:
    axes = (
        _new_axes(count, dimensions, options, columns)
        if ax is None
        else list(np.ravel(np.array(ax)))
    )
    if len(axes) != count:
        raise InputError(
            f"this picture has {count} panels, but ax holds {len(axes)}. "
            "Pass Axes for each, or choose what to show with `indicators`."
        )
    return axes


def _add_title(title: str, axes: list[Axes], own: bool) -> None:
    if title:
        set_title = axes[0].figure.suptitle if own and len(axes) > 1 else axes[0].set_title
        set_title(labels.printable(title), fontsize=11, **labels.VERBATIM)


def _view(dataset: xr.Dataset, options: Options, nth: int = 0) -> tuple[xr.Dataset, list[str], str]:
    """Cut a scan down to what is drawn. Also the coordinates drawn, and words for the cuts.

    The axis of `each` is cut at its `nth` value.
    """
    if not (isinstance(dataset, xr.Dataset) and (indicators := indicator_names(dataset))):
        raise InputError(
            "plot needs the Dataset of a scan, in which each indicator has its NAME_status. "
            "Pass it whole, and choose among its indicators with `indicators`."
        )
    dims = [str(dim) for dim in dataset[indicators[0]].dims]
    if not dataset[indicators[0]].size:
        raise InputError("this dataset has no points. Widen the selection.")
    if dims == ["point"]:
        columns = [str(n) for n, c in dataset.coords.items() if c.ndim and c.dtype.kind == "f"]
        options.check_names(indicators, ["point", *columns])
        if options.at or options.each:
            key = "at" if options.at else "each"
            raise OptionError(key, "a list of points has no axis to cut. Leave it out.")
        return dataset, list(options.axes or dims), ""
    options.check_names(indicators, dims)
    free = [
        dim for dim in dims if dataset.sizes[dim] > 1 and dim not in (*options.at, options.each)
    ]
    longest = sorted(free, key=lambda dim: -dataset.sizes[dim])[:2]
    drawn = list(options.axes or [dim for dim in free if dim in longest])
    cuts = []
    for dim in (dim for dim in dims if dim not in drawn):
        ruler, index = Ruler.of(dataset, dim), dataset.sizes[dim] // 2
        if dim == options.each:
            index = nth
        elif dim in options.at:
            index = int(np.abs(ruler.positions - ruler.position(options.at[dim])).argmin())
        value = ruler.center + Fraction(f"{ruler.positions[index]:.10g}")
        cuts.append(f"{dim} = {decimal_string(value)}")
        dataset = dataset.isel({dim: index})
    return dataset, drawn, ", ".join(cuts)


def _new_axes(count: int, dimensions: int, options: Options, columns: int) -> list[Axes]:
    columns = columns or (math.ceil(math.sqrt(count)) if dimensions == 2 else 1)
    rows = math.ceil(count / columns)
    width, height = [(6.4, 2.4), (6.4, 3.8), (6.6, 5.4)][dimensions]
    shrink = 1 if count == 1 else 0.75
    size = np.array([width * (columns * shrink if columns > 1 else 1), height * rows * shrink])
    dpi = options.dpi
    size *= min(1, MOST_PIXELS_A_SIDE / (size.max() * dpi))
    if options.size is not None:
        size = np.array(options.size)
    figure = Figure(figsize=tuple(size), dpi=dpi, layout="constrained")
    return [figure.add_subplot(rows, columns, index + 1) for index in range(count)]


def _draw_panel(
    ax: Axes, dataset: xr.Dataset, layers: list[Layer], rulers: list[Ruler], options: Options
) -> set[int]:
    if not rulers:
        draw_values(ax, dataset, layers)
        return set()
    rulers[0].apply(ax, "x")
    # The figure's size bounds the panel's, which is known only once everything is laid out.
    pixels = [int(side) for side in ax.figure.bbox.size]
    if len(rulers) == 1:
        return draw_curves(ax, dataset, layers, Bins(rulers[0], 2 * pixels[0]), options)
    rulers[1].apply(ax, "y")
    pool = POOLS[options.pool]
    if "point" not in dataset.dims:
        bins = [Bins(ruler, count) for ruler, count in zip(rulers, pixels, strict=True)]
        rasters = [pool_grid(dataset, layer, bins, pool) for layer in layers]
    else:
        rasters = [pool_scattered(dataset, layer, rulers, pool) for layer in layers]
    return draw_image(ax, layers, rasters, options)


def _add_legend(handles: list[Artist], parent: Figure | Axes) -> None:
    if not handles:
        return
    texts = [str(handle.get_label()) for handle in handles]
    if isinstance(parent, Figure):
        # About 14 characters fit in an inch, and a handle is as wide as 7.
        fitting = int(14 * parent.get_figwidth() / (max(map(len, texts)) + 7))
        place = {"loc": "outside lower center", "ncols": max(1, fitting), "frameon": False}
    else:
        place = {"loc": "upper right"}
    legend = parent.legend(handles, texts, fontsize=9, **place)  # type: ignore[call-overload]
    for text in legend.get_texts():
        text.set(**labels.VERBATIM)
