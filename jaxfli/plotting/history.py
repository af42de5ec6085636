"""The indicators of one orbit against time."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from jaxfli.io.layout import STATUS_SUFFIX, indicator_names
from jaxfli.numbers import fraction
from jaxfli.plotting import labels
from jaxfli.plotting.layers import COLOURS
from jaxfli.plotting.options import Options
from jaxfli.status import Status


def history_panels(dataset: xr.Dataset, options: Options) -> list[list[str]]:
    """The names of the indicators in each panel: one panel for each kind."""
    options.check_names(indicator_names(dataset), None)
    panels: dict[str, list[str]] = {}
    for name in options.indicators or indicator_names(dataset):
        panels.setdefault(dataset[name].attrs["kind"], []).append(name)
    return list(panels.values())


def draw_history(ax: Axes, dataset: xr.Dataset, names: Sequence[str], options: Options) -> None:
    is_log = options.is_log(dataset[names[0]].attrs["kind"])
    for name in names:
        own = dataset[name + STATUS_SUFFIX].values != Status.NOT_COMPUTED
        times, values = dataset["time"].values[own], dataset[name].values[own]
        for entry, curve in enumerate(values.reshape(len(times), -1).T, 1):
            ax.plot(
                np.abs(times),
                np.where(curve > 0, curve, np.nan) if is_log else curve,
                color=options.colors.get(name, COLOURS[len(ax.lines) % len(COLOURS)]),
                label=labels.printable(name) + f" {entry}" * (values.ndim > 1),
                linewidth=1.2,
            )
    if len(ax.lines) > 1:
        for text in ax.legend(fontsize=8).get_texts():
            text.set(**labels.VERBATIM)
    if dataset.attrs.get("spacing") == "log":
        ax.set_xscale("log")
    if is_log and any(np.isfinite(line.get_ydata()).any() for line in ax.lines):
        ax.set_yscale("log")
    if options.limits is not None:
        ax.set_ylim(*(float(fraction(limit)) for limit in options.limits))
    ax.set_xlabel("$|t|$" if (dataset["time"] < 0).any() else "$t$", fontsize=13, usetex=False)
    quantities = dict.fromkeys(labels.quantity(dataset[name].attrs) for name in names)
    ax.set_ylabel(", ".join(quantities), **labels.VERBATIM)
    ax.grid(alpha=0.25, linewidth=0.5)
