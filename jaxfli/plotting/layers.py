"""Which numbers a picture shows, and how they are grouped into panels."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce

import numpy as np
import xarray as xr

from jaxfli.io.layout import STATUS_SUFFIX, indicator_names
from jaxfli.io.store import read_block
from jaxfli.numbers import fraction
from jaxfli.plotting import labels
from jaxfli.plotting.options import Options

# Red and blue first: they stay apart for colour-blind readers, and cross in near black.
COLOURS = ("#d1242f", "#0b5fc4", "#1a8a4a", "#e08a00", "#8e3fbf", "#00939c")


@dataclass(frozen=True)
class Layer:
    """One number for each point: a weighted average of indicators, most often of just one."""

    weights: Mapping[str, float]
    label: str
    quantity: str
    colour: str
    windowed: bool
    is_log: bool

    def read(self, dataset: xr.Dataset, region: tuple[slice, ...]) -> tuple[np.ndarray, np.ndarray]:
        """Values and statuses in a region small enough for memory."""
        values = sum(w * read_block(dataset, name, region) for name, w in self.weights.items())
        statuses = [read_block(dataset, name + STATUS_SUFFIX, region) for name in self.weights]
        # Masking a dataset with `where` puts NaN in its statuses too.
        status = np.nan_to_num(reduce(np.maximum, statuses)).astype(np.uint8)
        return np.where(np.isfinite(values), values, np.nan), status


def arrange(dataset: xr.Dataset, options: Options, *, curves: bool) -> list[list[Layer]]:
    """The panels of a picture, each a list of the layers that share it."""
    known = indicator_names(dataset)
    averaged = options.style == "average" or (options.style == "auto" and options.weights)
    names = list(options.indicators or (averaged and options.weights) or known)
    # An indicator keeps its colour whichever others are shown.
    layers = [_single(dataset, name, known.index(name), options) for name in names]
    if averaged:
        return [[_average(names, layers, options)]]
    if options.style == "colors":
        return [layers]
    if options.style == "auto" and curves:
        kinds = [dataset[name].attrs.get("kind") for name in names]
        return [
            [layer for layer, other in zip(layers, kinds, strict=True) if other == kind]
            for kind in dict.fromkeys(kinds)
        ]
    # Only a windowed indicator is 0 away from its ridges, and so lets the others show through.
    overlay = all(layer.windowed for layer in layers) and len(layers) <= 4 and not options.cmap
    return [layers] if options.style == "auto" and overlay else [[layer] for layer in layers]


def _single(dataset: xr.Dataset, name: str, index: int, options: Options) -> Layer:
    attributes = dataset[name].attrs
    return Layer(
        {name: 1.0},
        labels.indicator_label(name, attributes),
        labels.quantity(attributes),
        options.colors.get(name, COLOURS[index % len(COLOURS)]),
        bool(attributes.get("window")),
        options.is_log(attributes.get("kind")),
    )


def _average(names: list[str], layers: list[Layer], options: Options) -> Layer:
    given = options.weights or dict.fromkeys(names, 1)
    weights = {name: w for name in names if (w := float(fraction(given.get(name, 0))))}
    layers = [layer for name, layer in zip(names, layers, strict=True) if name in weights]
    if len(layers) == 1:
        return layers[0]
    total = sum(weights.values())
    terms = " + ".join(name if w == 1 else f"{w:g} × {name}" for name, w in weights.items())
    quantities = {layer.quantity for layer in layers}
    quantity = quantities.pop() if len(quantities) == 1 else "average"
    return Layer(
        {name: weight / total for name, weight in weights.items()},
        labels.printable(f"{quantity}: ({terms}) / {total:g}"),
        quantity,
        layers[0].colour,
        all(layer.windowed for layer in layers),
        all(layer.is_log for layer in layers),
    )
