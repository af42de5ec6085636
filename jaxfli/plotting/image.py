"""A two-dimensional scan as an image in which no ridge is lost, however thin."""

from collections.abc import Sequence
from typing import cast

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, LogNorm, Normalize
from matplotlib.image import AxesImage
from matplotlib.transforms import Bbox, IdentityTransform, Transform

from jaxfli.numbers import fraction
from jaxfli.plotting import labels, statuses
from jaxfli.plotting.layers import Layer
from jaxfli.plotting.options import Options
from jaxfli.plotting.pooling import POOLS, Raster

DEFAULT_CMAP = "inferno"
# With this many lit cells, the few on a ridge's very top are clipped lest they darken the rest.
MANY_CELLS, BRIGHTEST_PERCENTILE = 1000, 99
# On a log scale. A graze of the window's edge is arbitrarily small, and would set the range.
WINDOWED_DECADES = 5


class PooledImage(AxesImage):
    """Pools its cells to the pixels of each rendering, whatever the layout, zoom or dpi.

    Matplotlib's own resampling would skip a ridge one cell wide, or average it away.
    Several layers mix like inks on white paper.
    """

    def __init__(
        self, ax: Axes, rasters: Sequence[Raster], inks: Sequence[ScalarMappable], pool: np.ufunc
    ) -> None:
        super().__init__(ax, cmap=inks[0].cmap, origin="lower")
        self.set_norm(inks[0].norm)
        self.rasters, self.inks, self.pool = rasters, inks, pool
        self.edges = x, y = rasters[0].edges
        self.set_interpolation("nearest")
        self.set_data(rasters[0].values.T)
        self.set_extent((x[0], x[-1], y[0], y[-1]))

    def make_image(  # type: ignore[override]  # matplotlib's own gives None too.
        self, renderer: RendererBase, magnification: float = 1.0, unsampled: bool = False
    ) -> tuple[np.ndarray | None, float, float, Transform | None]:
        ax = self.axes
        x, y = (
            ax.get_xaxis_transform().transform(np.c_[self.edges[0], 0 * self.edges[0]])[:, 0],
            ax.get_yaxis_transform().transform(np.c_[0 * self.edges[1], self.edges[1]])[:, 1],
        )
        box = Bbox.intersection(Bbox([[x.min(), y.min()], [x.max(), y.max()]]), ax.bbox)
        if box is None:
            return None, 0, 0, None
        left, bottom, right, top = np.round(np.multiply(box.extents, magnification)).astype(int)
        if right <= left or top <= bottom:
            return None, 0, 0, None

        def to_pixels(pool: np.ufunc, cells: np.ndarray) -> np.ndarray:
            columns = _resample(pool, cells, x * magnification, left, right)
            return _resample(pool, columns.T, y * magnification, bottom, top)

        values = [to_pixels(self.pool, raster.values) for raster in self.rasters]
        status = np.max(
            [
                to_pixels(np.maximum, raster.status) * np.isnan(layer)
                for raster, layer in zip(self.rasters, values, strict=True)
            ],
            axis=0,
        )
        rgb = statuses.paint(status, cast(float, renderer.points_to_pixels(72)) * magnification)
        for ink, layer in zip(self.inks, values, strict=True):
            known = ~np.isnan(layer)
            shown = np.clip(layer[known], ink.norm.vmin, ink.norm.vmax)
            rgb[known] *= ink.to_rgba(shown)[:, :3]
        rgba = np.full((*status.shape, 4), 255, np.uint8)
        rgba[..., :3] = np.round(255 * rgb)
        return rgba, left / magnification, bottom / magnification, IdentityTransform()


def _resample(
    pool: np.ufunc, cells: np.ndarray, edges: np.ndarray, first: int, stop: int
) -> np.ndarray:
    """Rows of `cells`, between `edges` in pixels, as pixels `first` to `stop`. None is skipped."""
    if edges[0] > edges[-1]:
        cells, edges = cells[::-1], edges[::-1]
    cell_at = lambda pixel: np.clip(np.searchsorted(edges, pixel, "right") - 1, 0, len(cells) - 1)
    starts = cell_at(np.r_[first - 0.5, np.arange(first + 1, stop) + 0.5])
    # reduceat pools from each start up to the next, or repeats a cell that spans several pixels.
    return pool.reduceat(cells[: cell_at(stop + 0.5) + 1], starts, axis=0)


def draw_image(
    ax: Axes, layers: Sequence[Layer], rasters: Sequence[Raster], options: Options
) -> set[int]:
    """Draw the layers and their colour bars. Returns the statuses that show."""
    as_inks = len(layers) > 1 or options.style == "colors"
    inks = []
    for index, (layer, raster) in enumerate(zip(layers, rasters, strict=True)):
        cmap = (
            LinearSegmentedColormap.from_list("ink", ["white", layer.colour])
            if as_inks
            else options.cmap or DEFAULT_CMAP
        )
        known = raster.values[~np.isnan(raster.values)]
        norm = _norm(known, layer, options)
        inks.append(ink := ScalarMappable(norm, cmap))
        # Bars stand in one column, two to a column if there are several.
        rows = min(len(layers), 2)
        column, row = divmod(index, rows)
        height = (1 - 0.06 * (rows - 1)) / rows
        place = (1.03 + 0.2 * column, 1 - height - row * (height + 0.06), 0.035, height)
        below, above = bool((known < norm.vmin).any()), bool((known > norm.vmax).any())
        bar = ax.figure.colorbar(
            ink,
            cax=ax.inset_axes(place),
            extend=[["neither", "max"], ["min", "both"]][below][above],
        )
        if not layer.is_log:
            bar.formatter.set_useOffset(False)  # type: ignore[attr-defined]
        label = layer.label.replace(": ", "\n", 1) if rows > 1 else layer.label
        bar.set_label(label, **labels.VERBATIM)
    ax.add_image(image := PooledImage(ax, rasters, inks, POOLS[options.pool]))
    left, right, bottom, top = image.get_extent()
    ax.set(xlim=(left, right), ylim=(bottom, top))
    return {int(s) for raster in rasters for s in np.unique(raster.status[np.isnan(raster.values)])}


def _norm(values: np.ndarray, layer: Layer, options: Options) -> Normalize:
    is_log = layer.is_log
    values = values[values > 0] if is_log else values
    if options.limits is not None:
        low, high = (float(fraction(limit)) for limit in options.limits)
    elif not values.size:
        low, high = (1, 10) if is_log else (0, 1)
    else:
        low, high = values.min(), values.max()
        if layer.windowed and is_log:
            # An orbit that grazes the window has any small value, which would take up the scale.
            low = max(low, high / 10**WINDOWED_DECADES)
        elif layer.windowed and high > 0:
            low = max(low, 0)  # every orbit that misses the window has 0: the background
            # It is unbounded on a ridge, so the few points that land on one would dim the rest.
            if (lit := values[values > 0]).size > MANY_CELLS:
                high = np.percentile(lit, BRIGHTEST_PERCENTILE)
        if low == high:
            high = 10 * low if is_log else low + max(1, abs(low))
    return LogNorm(low, high) if is_log else Normalize(low, high)
