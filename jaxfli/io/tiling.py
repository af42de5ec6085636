"""Cutting an array into tiles: the units that are computed, stored and resumed."""

import math
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

Region = tuple[slice, ...]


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

    @classmethod
    def compact(cls, shape: tuple[int, ...], size: int, thin: Collection[int] = ()) -> "Tiling":
        """Tiles of about `size` points, as near to cubes as the array and `thin` allow."""
        sides = [1] * len(shape)
        wide = sorted(set(range(len(shape))) - set(thin), key=lambda d: (shape[d], d))
        for done, dimension in enumerate(wide):
            longest = max(round((size / math.prod(sides)) ** (1 / (len(wide) - done))), 1)
            sides[dimension] = math.ceil(shape[dimension] / math.ceil(shape[dimension] / longest))
        return cls(shape, tuple(sides))

    @cached_property
    def counts(self) -> tuple[int, ...]:
        """The number of tiles along each dimension."""
        return tuple(
            math.ceil(n / side) for n, side in zip(self.shape, self.tile_shape, strict=True)
        )

    def __len__(self) -> int:
        return math.prod(self.counts)

    def __iter__(self) -> Iterator[Region]:
        return map(self.region, range(len(self)))

    def position(self, region: Region) -> tuple[int, ...]:
        """How many tiles come before this one along each dimension."""
        return tuple(side.start // n for side, n in zip(region, self.tile_shape, strict=True))

    def region(self, tile: int) -> Region:
        position = map(int, np.unravel_index(tile, self.counts))
        return tuple(
            slice(place * side, min((place + 1) * side, n))
            for place, side, n in zip(position, self.tile_shape, self.shape, strict=True)
        )

    def points_in(self, tiles: Iterable[int]) -> int:
        return sum(math.prod(extent(self.region(tile))) for tile in tiles)


def extent(region: Region) -> tuple[int, ...]:
    return tuple(len(range(side.start, side.stop, side.step or 1)) for side in region)
