"""How the values of a grid axis are laid along an axis of a picture."""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Literal

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullLocator

from jaxfli.numbers import Number, decimal_string, fraction
from jaxfli.plotting import labels

# An axis narrower than this, relative to its values, would have unreadably long tick labels.
NARROW = 1e-4
# Values all smaller than this are counted in a power of ten, which the label gives.
SMALL = 1e-3
# Unevenly spaced values that span this ratio get a logarithmic scale.
WIDE_RATIO = 300


@dataclass(frozen=True)
class Ruler:
    """`positions` are the data coordinates of the picture: the axis's values less `center`."""

    name: str
    positions: np.ndarray
    center: Fraction = Fraction(0)
    scale: Literal["linear", "log", "symlog"] = "linear"

    @classmethod
    def of(cls, dataset: xr.Dataset, name: str) -> "Ruler":
        values = np.atleast_1d(dataset[name].values)
        if values.dtype.kind in "iu":
            return cls(name, values)
        if f"{name}_offset" in dataset.coords:
            stored = dataset[f"{name}_offset"]
            offsets, center = np.atleast_1d(stored.values), fraction(stored.attrs["center"])
            scale = _scale(offsets)
            if scale != "linear" or _is_narrow(values):
                return cls(name, offsets, center, scale)
        if _is_narrow(values) and (span := np.ptp(values)) > 0:
            center = round(Fraction(values.min() + span / 2), 1 - math.floor(math.log10(span)))
            rounding = float(center - Fraction(float(center)))
            return cls(name, values - float(center) - rounding, center)
        return cls(name, values, scale=_scale(values))

    def position(self, value: Number) -> float:
        """Where to draw an exact value of this coordinate."""
        return float(fraction(value) - self.center)

    def edges(self, centres: np.ndarray) -> np.ndarray:
        """The boundaries of cells around ascending positions, halfway as the eye sees it."""
        if centres[0] == centres[-1]:
            return centres[0] + np.linspace(-1, 1, len(centres) + 1) * (abs(centres[0]) / 20 or 1)
        seen = centres.astype(float) if self.scale == "linear" else np.arcsinh(centres / self.unit)
        middles = (seen[1:] + seen[:-1]) / 2
        edges = np.concatenate([[2 * seen[0] - middles[0]], middles, [2 * seen[-1] - middles[-1]]])
        return edges if self.scale == "linear" else np.sinh(edges) * self.unit

    @property
    def unit(self) -> float:
        """Where a logarithmic scale turns linear; far below the values if all are positive."""
        smallest = float(np.abs(self.positions[self.positions != 0]).min())
        return smallest if self.scale == "symlog" else smallest * 1e-9

    def apply(self, ax: Axes, direction: Literal["x", "y", "z"]) -> None:
        """Give one direction of `ax` this ruler's scale, ticks and label."""
        axis, set_scale = getattr(ax, f"{direction}axis"), getattr(ax, f"set_{direction}scale")
        symbol = labels.symbol(self.name)
        label = symbol or labels.printable(self.name)
        if self.center:
            label += f" {'−' if self.center > 0 else '+'} {decimal_string(abs(self.center))}"
        largest = max(abs(float(self.positions.min())), abs(float(self.positions.max())))
        if self.scale == "symlog":
            set_scale("symlog", linthresh=self.unit, linscale=0.5)
            axis.set_ticks(*self._decades(largest))
            axis.set_minor_locator(NullLocator())
        elif self.scale == "log":
            set_scale("log")
        elif self.positions.dtype.kind in "iu":
            axis.set_major_locator(
                MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True, min_n_ticks=1)
            )
        elif 0 < largest < SMALL:
            exponent = math.floor(math.log10(largest))
            label = f"({label})" if self.center else label
            label += f" / {labels.power_of_ten(exponent)}"
            in_units = lambda value, _: f"{round(value / 10.0**exponent, 9) + 0:g}"
            axis.set_major_formatter(FuncFormatter(lambda *a: in_units(*a).replace("-", "−")))
        else:
            long_labels = np.ptp(self.positions) < largest / 100
            axis.set_major_locator(MaxNLocator(5 if long_labels else "auto", steps=[1, 2, 5, 10]))
            axis.get_major_formatter().set_useOffset(False)
        size = 13 if symbol and len(label) < 30 else 10 if len(label) < 40 else 8
        axis.set_label_text(label, parse_math=bool(symbol), usetex=False, fontsize=size)

    def _decades(self, largest: float) -> tuple[list[float], list[str]]:
        """At most four powers of ten on each side of 0, clear of it, and their labels."""
        low, high = math.log10(self.unit), math.floor(math.log10(largest) + 1e-9)
        step = max(1, math.ceil((high - low) / 4))
        exponents = [e for e in range(high, math.floor(low), -step) if e - low >= 0.7 * step]
        ticks = {0.0: "0"}
        for exponent in exponents:
            ticks[10.0**exponent] = labels.power_of_ten(exponent)
            ticks[-(10.0**exponent)] = "−" + labels.power_of_ten(exponent)
        shown = sorted(t for t in ticks if t >= min(0, self.positions.min() * 1.001))
        return shown, [ticks[tick] for tick in shown]


def _is_narrow(values: np.ndarray) -> bool:
    return bool(np.ptp(values) < NARROW * abs(values[0]))


def _scale(values: np.ndarray) -> Literal["linear", "log", "symlog"]:
    """Logarithmic if most values would crowd around 0 on a linear scale."""
    sample = np.abs(values[:: max(1, len(values) // 10_000)])
    sizes = sample[sample > 0]
    if len(sizes) < 3 or sizes.max() < WIDE_RATIO * sizes.min():
        return "linear"
    if np.median(sizes) > sizes.max() / 10:
        return "linear"
    return "log" if values.min() > 0 else "symlog"
