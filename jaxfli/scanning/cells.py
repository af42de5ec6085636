"""Cutting a tile into cells until each is either clear of every window, or small.

A cell is a box of grid points, and shares its faces with its neighbours. Its corners are probed.
Nothing here knows of orbits.
"""

import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

# The statuses and the closing rates, `(axes, N)`, of the probes at these flat indices.
Prober = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]

# The longest side of the first cells. Longer ones would save under a thousandth of the orbits.
_FIRST_SIDE = 32
# A cell with no more points of its own than this is computed: probing its parts would cost as much.
_FEWEST_POINTS = 8
# A rate above this clears no cell that is worth having.
HOPELESS_RATE = 0.5


class Cells(NamedTuple):
    """The first and the last index of each cell along each axis, as `(axes, N)`."""

    low: np.ndarray
    high: np.ndarray

    @classmethod
    def covering(cls, shape: Sequence[int]) -> "Cells":
        cuts = [np.append(np.arange(0, max(n - 1, 1), _FIRST_SIDE), n - 1) for n in shape]
        low, high = (
            np.stack(np.meshgrid(*(cut[part] for cut in cuts), indexing="ij"))
            for part in (slice(-1), slice(1, None))
        )
        return cls(low.reshape(len(shape), -1), high.reshape(len(shape), -1))

    @classmethod
    def joined(cls, parts: Sequence["Cells"]) -> "Cells":
        return cls(*(np.concatenate(ends, axis=1) for ends in zip(*parts, strict=True)))

    def take(self, which: np.ndarray) -> "Cells":
        return Cells(self.low[:, which], self.high[:, which])

    def corners(self, shape: Sequence[int]) -> np.ndarray:
        """Flat indices, as `(2**axes, N)`."""
        picks = itertools.product(*zip(self.low, self.high, strict=True))
        return np.stack([np.ravel_multi_index(pick, tuple(shape)) for pick in picks])

    def halved(self, along: np.ndarray) -> "Cells":
        """The parts of each cell, cut across the axes that `along` marks for it."""
        low, high = self
        for axis in range(len(low)):
            which = np.flatnonzero(along[axis])
            first, last = low[axis, which], high[axis, which]
            middle, count = (first + last) // 2, low.shape[1]
            low, high, along = (np.hstack([x, x[:, which]]) for x in (low, high, along))
            # With no point between its two faces, a cell falls into those.
            high[axis, which], low[axis, count:] = middle, np.maximum(middle, first + 1)
        return Cells(low, high)

    def points(self, shape: Sequence[int]) -> np.ndarray:
        """The flat indices of all their points. Those on a shared face come more than once."""
        flat, owners = np.zeros(self.low.shape[1], int), np.arange(self.low.shape[1])
        for low, high, length in zip(*self, shape, strict=True):
            counts = (high - low + 1)[owners]
            offsets = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
            owners = np.repeat(owners, counts)
            flat = np.repeat(flat, counts) * length + low[owners] + offsets
        return flat


class Subdivision:
    """The cells of one tile. It remembers its probes, for a second look with more caution.

    Args:
        places: For each axis, the rising places of its points, in the units of the closing rates.
        allowed: Which points have an orbit.
    """

    def __init__(self, places: Sequence[np.ndarray], allowed: np.ndarray, probe: Prober) -> None:
        self._places, self._allowed, self._probe = places, allowed, probe
        self._slots = np.full(allowed.size, -1, np.int32)
        self._statuses, self._rates = np.zeros(0), np.zeros((allowed.ndim, 0))

    def sort_out(self, safety: float) -> tuple[np.ndarray, Cells]:
        """The points that may reach a window, and the cells that are clear.

        Every point is within half a cell of some corner. A cell is clear if the probes at all its
        corners end alike, and each finds the windows `safety` times farther off than that.
        """
        shape = self._allowed.shape
        needed, cells = np.zeros(self._allowed.size, bool), Cells.covering(shape)
        cleared = [cells.take(np.zeros(0, int))]
        while (cells := cells.take(self._hold_orbits(cells))).low.size:
            statuses, rates = self._at(corners := cells.corners(shape))
            sides = cells.high - cells.low
            spans = np.stack([p[b] - p[a] for p, a, b in zip(self._places, *cells, strict=True)])
            with np.errstate(invalid="ignore"):
                risks = np.where(sides[:, None] > 1, safety * rates * spans[:, None] / 2, 0)
            is_known = np.isfinite(rates).all(axis=0)
            is_clear = np.all(is_known & (statuses == statuses[0]) & (risks.sum(axis=0) < 1), 0)
            cleared.append(cells.take(is_clear))

            is_lost = np.all(~is_known & self._allowed.ravel()[corners], axis=0)
            is_small = np.maximum(sides, 1).prod(axis=0) <= _FEWEST_POINTS
            needed[cells.take(~is_clear & (is_lost | is_small)).points(shape)] = True

            # Across the axes that carry most of the risk; where that is unknown, the long ones.
            weights = np.where(is_known, risks, 0).max(axis=1)
            weights = np.where(weights.sum(axis=0) >= 1, weights, sides)
            along = (2 * weights > weights.max(axis=0)) | (sides == 1)
            is_open = ~(is_clear | is_lost | is_small)
            cells = cells.take(is_open).halved(along[:, is_open])
        return needed.reshape(shape) & self._allowed, Cells.joined(cleared)

    def _hold_orbits(self, cells: Cells) -> np.ndarray:
        allowed, shape = self._allowed, self._allowed.shape
        held = allowed.ravel()[cells.corners(shape)].any(axis=0)
        for cell in np.flatnonzero(~held):
            held[cell] = allowed[*map(slice, cells.low[:, cell], cells.high[:, cell] + 1)].any()
        return held

    def _at(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if len(new := np.unique(points[self._slots[points] < 0])):
            statuses, rates = self._probe(new)
            self._slots[new] = len(self._statuses) + np.arange(len(new))
            self._statuses = np.append(self._statuses, statuses)
            self._rates = np.hstack([self._rates, rates])
        slots = self._slots[points]
        return self._statuses[slots], self._rates[:, slots]
