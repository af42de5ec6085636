"""Choosing the points of a tile to skip, with two checks behind the probes.

The neighbours of every value that is not 0 are computed, and so is a sample of the clear cells.
"""

from collections.abc import Callable

import numpy as np

from jaxfli.io.layout import Audit
from jaxfli.scanning.cells import Cells, Prober, Subdivision

# With 2, each corner of a cell vouches for all of it. A miss takes the next, and then every point.
_SAFETIES = (2.0, 8.0)
# One point is audited in this share of the clear cells. They are small, and so many, beside the
# manifolds, which puts most of the sample where a miss is likeliest.
_AUDITED_SHARE, _FEWEST_AUDITED = 0.25, 16
# In points along each axis. A lobe that is thinner than their spacing shows as a dotted line.
_FLOOD_REACH = 2


def compute_sparingly(
    places: list[np.ndarray],
    allowed: np.ndarray,
    probe: Prober,
    compute: Callable[[np.ndarray], np.ndarray],
    seed: int,
) -> tuple[np.ndarray, Audit]:
    """Have every point computed that may not be 0. Returns the others, and the audit of them.

    `compute` takes flat indices, and says which values are not 0. The first three arguments are
    those of `Subdivision`.
    """
    shape, random = allowed.shape, np.random.default_rng(seed)
    subdivision, waiting, audit = Subdivision(places, allowed, probe), allowed.flatten(), Audit()

    def flood(points: np.ndarray) -> np.ndarray:
        """Compute these, and spread from those that are not 0, which are returned."""
        found = []
        while len(points):
            waiting[points] = False
            found.append(points[compute(points)])
            points = np.flatnonzero(_around(found[-1], shape) & waiting)
        return found[0] if found else points

    for safety in _SAFETIES:
        needed, cleared = subdivision.sort_out(safety)
        flood(np.flatnonzero(needed.ravel() & waiting))
        sample = _sample(cleared, shape, random)
        missed = flood(sample := sample[waiting[sample]])
        audit = Audit.total([audit, Audit(len(sample), len(missed))])
        if not len(missed):
            break
    else:
        flood(np.flatnonzero(waiting))
    return waiting.reshape(shape) | ~allowed, audit


def _around(points: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Whether each point is within the flood's reach of these. More of them cost no more."""
    marks = np.zeros(shape, bool)
    marks.ravel()[points] = True
    for axis in [*range(len(shape))] * _FLOOD_REACH:
        lines = np.moveaxis(marks, axis, 0)
        lines[1:] |= lines[:-1]
        lines[:-1] |= lines[1:]
    return marks.ravel()


def _sample(cells: Cells, shape: tuple[int, ...], random: np.random.Generator) -> np.ndarray:
    if not (count := cells.low.shape[1]):
        return np.zeros(0, int)
    size = max(round(_AUDITED_SHARE * count), _FEWEST_AUDITED)
    chosen = cells.take(random.integers(count, size=size))
    return np.unique(np.ravel_multi_index(tuple(random.integers(*chosen, endpoint=True)), shape))
