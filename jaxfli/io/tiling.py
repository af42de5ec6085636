"""Cutting an array into tiles: the units that are computed, stored and resumed."""

import math
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np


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
