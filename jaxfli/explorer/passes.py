"""The order in which a view's points are computed: coarse to fine, and from the middle outwards."""

import itertools
import math
from collections.abc import Iterator
from time import monotonic

import numpy as np

from jaxfli.explorer.sheets import STRIDES
from jaxfli.io.tiling import Region

# Long enough to keep the lanes full, and short enough for the picture to be seen to move.
_SECONDS_PER_TILE = 0.25
_FEWEST_POINTS, _MOST_POINTS = 32, 2**16


class Passes:
    """Regions that hold every point that is `missing`, and no point twice.

    They are drawn as workers come free, so each pass can size its tiles by the speed so far.
    """

    def __init__(self, missing: np.ndarray) -> None:
        self._missing, self._begun, self._finished = missing, monotonic(), 0

    def count(self, points: int) -> None:
        """Say that so many more are finished."""
        self._finished += points

    def __iter__(self) -> Iterator[Region]:
        dimensions = self._missing.ndim
        corners = list(itertools.product((0, 1), repeat=dimensions))
        # The first pass is dealt out like cards, so that its parts cost about the same.
        for stride, unseen in [(STRIDES[0], corners), *((one, corners[1:]) for one in STRIDES[1:])]:
            is_first = len(unseen) == len(corners)
            side = max(self._missing.shape) if is_first else self._points_a_side(dimensions)
            for block in self._blocks(2 * stride, side):
                for corner in unseen:
                    region = tuple(
                        slice(part.start + stride * shift, part.stop, 2 * stride)
                        for part, shift in zip(block, corner, strict=True)
                    )
                    if self._missing[region].any():
                        yield self._cropped(region)

    def _points_a_side(self, dimensions: int) -> int:
        rate = self._finished / (monotonic() - self._begun + 1e-9)
        points = min(max(rate * _SECONDS_PER_TILE, _FEWEST_POINTS), _MOST_POINTS)
        return math.ceil(points ** (1 / dimensions))

    def _blocks(self, step: int, side: int) -> list[Region]:
        """Of about `side` steps each way, and all alike, so that none is a sliver."""
        shape, sides = self._missing.shape, []
        for n in shape:
            length = step * math.ceil(n / step / max(round(n / step / side), 1))
            sides.append([slice(first, min(first + length, n)) for first in range(0, n, length)])

        def from_middle(block: Region) -> float:
            return math.dist([part.start + part.stop for part in block], shape)

        return sorted(itertools.product(*sides), key=from_middle)

    def _cropped(self, region: Region) -> Region:
        return tuple(
            slice(
                side.start + side.step * int(at.min()),
                side.start + side.step * int(at.max()) + 1,
                side.step,
            )
            for side, at in zip(region, np.nonzero(self._missing[region]), strict=True)
        )
