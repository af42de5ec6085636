"""Reduce a scan of any size to about as many cells as a picture has pixels, block by block."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from jaxfli.io.layout import blocks, stored_blocks
from jaxfli.plotting.layers import Layer
from jaxfli.plotting.rulers import Ruler

# Both ignore NaN, so a cell lacks a value only if all of its points do.
POOLS = {"max": np.fmax, "min": np.fmin}
# `reduceat` has a cost for each bin, so up to this width whole passes over a block are quicker.
_NARROW_BIN = 32


@dataclass(frozen=True)
class Raster:
    """One layer in cells. `status` says why a cell's value is NaN; 0 if it holds no point."""

    edges: list[np.ndarray]
    values: np.ndarray
    status: np.ndarray


class Bins:
    """Runs of neighbouring values along one axis: at least `count` of them, if it has so many."""

    def __init__(self, ruler: Ruler, count: int) -> None:
        self.name, positions = ruler.name, ruler.positions
        self.width = max(1, len(positions) // count)
        self.rank = None
        if not np.all(positions[1:] >= positions[:-1]):
            order = np.argsort(positions, kind="stable")
            self.rank, positions = np.argsort(order), positions[order]
        first = np.arange(0, len(positions), self.width)
        last = np.minimum(first + self.width, len(positions)) - 1
        self.centres = positions if self.width == 1 else (positions[first] + positions[last]) / 2
        self.edges = ruler.edges(self.centres)

    def reduce(
        self, pool: np.ufunc, block: np.ndarray, axis: int, part: slice
    ) -> tuple[np.ndarray, np.ndarray]:
        """Pool a block that spans `part` of this axis. Returns it, and the bins that it fills."""
        if self.rank is None:
            bins = np.arange(part.start, part.stop) // self.width
        else:
            order = np.argsort(self.rank[part])
            bins, block = self.rank[part][order] // self.width, block.take(order, axis)
        starts = np.flatnonzero(np.diff(bins, prepend=-1))
        if self.width > _NARROW_BIN:
            return pool.reduceat(block, starts, axis), bins[starts]
        lasts, pooled = np.append(starts[1:], len(bins)) - 1, block.take(starts, axis)
        for step in range(1, self.width):
            pool(pooled, block.take(np.minimum(starts + step, lasts), axis), out=pooled)
        return pooled, bins[starts]


def pool_grid(dataset: xr.Dataset, layer: Layer, bins: Sequence[Bins], pool: np.ufunc) -> Raster:
    """The raster of a grid, with its axes in the order of `bins`."""
    variable = dataset[next(iter(layer.weights))]
    order = [variable.dims.index(dataset[axis.name].dims[0]) for axis in bins]
    shape = [len(axis.centres) for axis in bins]
    values, status = np.full(shape, np.nan), np.zeros(shape, np.uint8)
    for region in stored_blocks(variable):
        read = layer.read(dataset, region)
        for result, block, ufunc in zip((values, status), read, (pool, np.maximum), strict=True):
            block, filled = block.transpose(order), []
            for axis, place in enumerate(order):
                block, indices = bins[axis].reduce(ufunc, block, axis, region[place])
                filled.append(indices)
            cells = np.ix_(*filled)
            result[cells] = ufunc(result[cells], block)
    return Raster([axis.edges for axis in bins], values, status)


def pool_scattered(
    dataset: xr.Dataset, layer: Layer, rulers: Sequence[Ruler], pool: np.ufunc
) -> Raster:
    """Points from a list, dropped into a lattice coarse enough for a lone one to be seen."""
    count = int(np.clip(math.sqrt(dataset.sizes["point"]), 80, 600))
    edges = [ruler.edges(_lattice(ruler, count)) for ruler in rulers]
    values, status = np.full((count, count), np.nan), np.zeros((count, count), np.uint8)
    for region in blocks(rulers[0].positions.shape):
        cells = tuple(
            np.searchsorted(edge, ruler.positions[region]) - 1
            for edge, ruler in zip(edges, rulers, strict=True)
        )
        block_values, block_status = layer.read(dataset, region)
        pool.at(values, cells, block_values)
        np.maximum.at(status, cells, block_status)
    return Raster(edges, values, status)


def _lattice(ruler: Ruler, count: int) -> np.ndarray:
    ends = np.array([ruler.positions.min(), ruler.positions.max()], dtype=float)
    if ruler.scale == "linear":
        return np.linspace(ends[0], ends[1], count)
    low, high = np.arcsinh(ends / ruler.unit)
    return np.sinh(np.linspace(low, high, count)) * ruler.unit
