"""Cutting a grid into tiles: the units that are computed, stored and resumed."""

import math
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

MOST_TILES = 10**7
LARGEST_TILE = 2**24
# A tile that takes this long hides the cost of handing it out, and is little to lose.
_TARGET_SECONDS, _LONGEST_SECONDS, _SHORTEST_SECONDS = 0.5, 20.0, 0.01
_FEWEST_POINTS, _USUAL_FEWEST_POINTS, _USUAL_MOST_POINTS = 32, 1024, 2**18
_TILES_PER_WORKER = 8
# Each tile is several files, which are slow to write safely and to read back.
_USUAL_MOST_TILES = 2000
# Rough costs, which only shape the tiles: seconds per iterate or per unit of time, and factors.
_MAP_COST, _FLOW_COST = 3e-9, 2e-6
_SLOWDOWN = {"xla": 4.0, "diffrax": 40.0, "double-double": 100.0, "accelerator": 0.01}


@dataclass(frozen=True)
class Tiling:
    """Equal boxes that cover an array, numbered in C order. Those at the far edges are cut off."""

    shape: tuple[int, ...]
    tile_shape: tuple[int, ...]

    @classmethod
    def of(cls, shape: tuple[int, ...], size: int, thin: Collection[int] = ()) -> "Tiling":
        """Tiles of at most `size` points, one point thick along the dimensions in `thin`.

        The last dimensions are filled first, so without `thin` the tiles in order are the
        array in order.
        """
        sides: list[int] = []
        for dimension, length in reversed(list(enumerate(shape))):
            pieces = length if dimension in thin else math.ceil(length / size)
            sides.insert(0, math.ceil(length / pieces))
            if dimension not in thin:
                size = max(size // length, 1)
        return cls(shape, tuple(sides))

    @cached_property
    def counts(self) -> tuple[int, ...]:
        """The number of tiles along each dimension."""
        return tuple(
            math.ceil(n / side) for n, side in zip(self.shape, self.tile_shape, strict=True)
        )

    def __len__(self) -> int:
        return math.prod(self.counts)

    def __iter__(self) -> Iterator[tuple[slice, ...]]:
        return map(self.region, range(len(self)))

    def position(self, tile: int) -> tuple[int, ...]:
        return tuple(map(int, np.unravel_index(tile, self.counts)))

    def region(self, tile: int) -> tuple[slice, ...]:
        return tuple(
            slice(place * side, min((place + 1) * side, n))
            for place, side, n in zip(self.position(tile), self.tile_shape, self.shape, strict=True)
        )

    def points_in(self, tiles: Iterable[int]) -> int:
        return sum(math.prod(extent(self.region(tile))) for tile in tiles)


def extent(region: tuple[slice, ...]) -> tuple[int, ...]:
    return tuple(side.stop - side.start for side in region)


def seconds_per_point(times: Iterable[float], discrete: bool, traits: Iterable[str]) -> float:
    """A guess at one point's cost. `traits` name the engine, the precision and the device."""
    span = max(sum(abs(time) for time in set(times)), 1.0)
    slowdown = math.prod(_SLOWDOWN.get(trait, 1.0) for trait in traits)
    return span * (_MAP_COST if discrete else _FLOW_COST) * slowdown


def choose_tile_size(points: int, workers: int, cost: float) -> int:
    """Points per tile, so that all workers are busy and finished work is saved often."""
    size = max(_TARGET_SECONDS / cost, points / _USUAL_MOST_TILES, _USUAL_FEWEST_POINTS)
    size = min(size, _USUAL_MOST_POINTS, _LONGEST_SECONDS / cost)
    # A small grid is shared out, but not in pieces too small to be worth a call.
    share = max(
        points / (_TILES_PER_WORKER * workers),
        min(_USUAL_FEWEST_POINTS, points / workers, _TARGET_SECONDS / cost),
        _SHORTEST_SECONDS / cost,
    )
    return math.ceil(max(min(size, share), _FEWEST_POINTS, 4 * points / MOST_TILES))
