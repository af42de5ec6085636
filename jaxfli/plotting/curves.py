"""Scans of fewer than two dimensions."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from jaxfli.numbers import fraction
from jaxfli.plotting import labels, statuses
from jaxfli.plotting.layers import Layer
from jaxfli.plotting.options import Options
from jaxfli.plotting.pooling import Bins, pool_grid
from jaxfli.status import Status

# Up to here, markers on a curve stay apart.
FEW_POINTS = 60


def draw_curves(
    ax: Axes, dataset: xr.Dataset, layers: Sequence[Layer], bins: Bins, options: Options
) -> set[int]:
    """Draw each layer against the one dimension. Returns the statuses that show."""
    scattered = "point" in dataset.dims
    status = np.zeros(len(bins.centres), np.uint8)
    for layer in layers:
        highest = pool_grid(dataset, layer, [bins], np.fmax)
        x, y = bins.centres, highest.values
        missing = np.isnan(y)
        status = np.maximum(status, highest.status * missing)
        # A point between two gaps has no line to show it.
        marked = np.r_[True, missing[:-1]] & np.r_[missing[1:], True]
        marked |= len(x) <= FEW_POINTS or scattered
        if bins.width > 1:
            # Through both extremes of each bin, the line covers what the whole curve would.
            lowest = pool_grid(dataset, layer, [bins], np.fmin)
            x, y, marked = x.repeat(2), np.c_[lowest.values, y].ravel(), marked.repeat(2)
        ax.plot(
            x,
            y,
            color=layer.colour,
            label=layer.label,
            linestyle="none" if scattered else "-",
            linewidth=1,
            marker="o",
            markersize=3.5 if len(x) <= FEW_POINTS else 1.8,
            markevery=marked.tolist(),
        )
    starts = np.flatnonzero(np.r_[True, status[1:] != status[:-1]])
    lefts, widths = bins.edges[starts], np.diff(bins.edges[np.r_[starts, len(status)]])
    shown = set(map(int, status)) - {Status.OK}
    for code in shown:
        runs = np.c_[lefts, widths][status[starts] == code].tolist()
        style = statuses.patch_style(code)
        ax.broken_barh(runs, (0, 1), transform=ax.get_xaxis_transform(), zorder=0, **style)
    margin = 0.01 * np.ptp(bins.edges) if scattered and ax.get_xscale() == "linear" else 0
    ax.set_xlim(bins.edges[0] - margin, bins.edges[-1] + margin)
    if all(layer.is_log for layer in layers) and any(
        np.any(np.greater(line.get_ydata(), 0)) for line in ax.lines
    ):
        ax.set_yscale("log")
    if options.limits is not None:
        ax.set_ylim(*(float(fraction(limit)) for limit in options.limits))
    quantities = ", ".join(dict.fromkeys(layer.quantity.rstrip(" 0123456789") for layer in layers))
    ax.set_ylabel(layers[0].label if len(layers) == 1 else quantities, **labels.VERBATIM)
    ax.grid(alpha=0.25, linewidth=0.5)
    return shown


def draw_values(ax: Axes, dataset: xr.Dataset, layers: Sequence[Layer]) -> None:
    """A scan of one point: a bar for each layer, with its value or status written out."""
    for row, layer in enumerate(layers):
        value, status = layer.read(dataset, ())
        text = statuses.LOOKS[Status(int(status))][0] if status else f"{float(value):.10g}"
        ax.barh(row, np.nan_to_num(value), height=0.5, color=layer.colour)
        place = float(np.fmax(value, 0)), row
        ax.annotate(text, place, (4, 0), textcoords="offset points", va="center")
    ax.set_yticks(range(len(layers)), [layer.label for layer in layers], **labels.VERBATIM)
    ax.set(xlabel="value", ylim=(len(layers) - 0.3, -0.7))
    ax.margins(x=0.4)
    ax.locator_params(axis="x", nbins=5)
