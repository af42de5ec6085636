"""The manifolds in a scan, as ordered curves. Nothing here needs JAX."""

import os
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import TYPE_CHECKING

import numpy as np

from jaxfli.errors import InputError, suggest
from jaxfli.io.layout import OFFSET_SUFFIX, indicator_names
from jaxfli.io.small_files import new_file, write_csv
from jaxfli.io.store import read_block
from jaxfli.numbers import Number, decimal_string, fraction

if TYPE_CHECKING:
    import xarray

# Beside a manifold the modified FLI falls like -log(distance), so a pixel on it tops the mean of
# its neighbours by at least log(3) / 2. The slope wobbles, so less is asked.
SHARPNESS = 0.1
# In pixels.
_LONGEST_LINK = 2.5
_FEWEST_POINTS = 3
_BLOCK_SIZE = 2**20


class Ridges(dict[str, list[np.ndarray]]):
    """For each indicator its curves, longest first. A closed one ends on its first point.

    Attributes:
        axes: The names of a curve's columns. Each row is a point.
        centers: To be added to those columns; 0 unless float64 cannot hold the scan's axis.
    """

    axes: tuple[str, ...]
    centers: tuple[Fraction, ...]

    def save(self, path: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Write a CSV file with the columns indicator, curve, and the axes."""
        with new_file(path, [".csv"], overwrite) as file:
            write_csv(file, self._rows())

    def _rows(self) -> Iterator[list[object]]:
        yield ["indicator", "curve", *self.axes]
        for name, curves in self.items():
            for number, curve in enumerate(curves):
                for point in curve.tolist():
                    pairs = zip(self.centers, point, strict=True)
                    cells = (decimal_string(c + Fraction(x)) if c else x for c, x in pairs)
                    yield [name, number, *cells]


def ridges(
    dataset: "xarray.Dataset",
    indicators: str | Sequence[str] | None = None,
    *,
    sharpness: Number = SHARPNESS,
) -> Ridges:
    """The ridges of a scan of two axes as curves, placed between the pixels.

    In a scan of one axis each peak is a curve of one point.

    Args:
        dataset: What `scan` returned, or an opened store. It is read block by block.
        indicators: The names to use. By default those with a window, or if none has one, all.
        sharpness: By how much a ridge's pixel must top the mean of its two neighbours.
    """
    known = indicator_names(dataset) if hasattr(dataset, "data_vars") else []
    if not known:
        raise InputError("ridges needs the whole Dataset of a scan. Choose with `indicators`.")
    names = [indicators] if isinstance(indicators, str) else list(indicators or ())
    names = names or [name for name in known if "window" in dataset[name].attrs] or known
    if (least := float(fraction(sharpness, "sharpness"))) < 0:
        raise InputError(f"sharpness must be 0 or more, not {sharpness}.")
    dataset, found = dataset.squeeze(), Ridges()
    for name in names:
        if name not in known:
            raise InputError(f"the scan has no indicator {name!r}. {suggest(name, known)}")
        found.axes = tuple(map(str, dataset[name].dims))
        if len(found.axes) not in (1, 2) or "point" in found.axes:
            raise InputError(
                f"ridges need a grid of one or two axes, but {name} has "
                f"{', '.join(found.axes) or 'none'}. Scan a plane, or cut one with dataset.sel."
            )
        ticks, found.centers = zip(*(_ticks(dataset, axis) for axis in found.axes), strict=True)
        points = _crests_by_block(dataset, name, least)
        paths = _chains(points) if len(ticks) == 2 else [[i] for i in range(len(points))]
        columns = [np.interp(p, np.arange(len(t)), t) for p, t in zip(points.T, ticks, strict=True)]
        located = np.column_stack(columns)
        found[name] = [located[path] for path in paths]
    return found


def crests(values: np.ndarray, sharpness: float) -> np.ndarray:
    """The points on ridges, in pixels, a row each. Each lies on the grid line that cuts its ridge
    most squarely."""
    sharpest, shifts = np.zeros(values.shape), np.zeros((*values.shape, values.ndim))
    for axis in range(values.ndim):
        padding = [(int(a == axis),) * 2 for a in range(values.ndim)]
        padded = np.moveaxis(np.pad(values, padding, constant_values=np.nan), axis, 0)
        before, after = (values - np.moveaxis(s, 0, axis) for s in (padded[:-2], padded[2:]))
        height = (before + after) / 2
        peak = (before > 0) & (after >= 0) & (height > np.maximum(sharpest, sharpness))
        # `exp(-FLI)` is the distance to the ridge, up to a factor: a V with its tip at 0.
        shifts[peak] = np.outer(
            np.clip(np.tanh((before[peak] - after[peak]) / 2), -0.5, 0.5), np.eye(values.ndim)[axis]
        )
        sharpest[peak] = height[peak]
    return np.argwhere(sharpest > 0) + shifts[sharpest > 0]


def _ticks(dataset: "xarray.Dataset", axis: str) -> tuple[np.ndarray, Fraction]:
    values = dataset[axis].values
    is_fine = np.abs(np.diff(values)).min() < 1e-13 * np.abs(values).max()
    if is_fine and (offsets := dataset.coords.get(axis + OFFSET_SUFFIX)) is not None:
        return offsets.values, fraction(offsets.attrs["center"])
    return values, Fraction(0)


def _crests_by_block(dataset: "xarray.Dataset", name: str, sharpness: float) -> np.ndarray:
    rows, *others = dataset[name].shape
    size, found = max(1, _BLOCK_SIZE // int(np.prod(others))), []
    for start in range(0, rows, size):
        first = max(start - 1, 0)
        points = crests(read_block(dataset, name, (slice(first, start + size + 1),)), sharpness)
        points[:, 0] += first
        # The rows on either side are there only as neighbours. No point is over half a pixel away.
        found.append(points[(points[:, 0] > start - 1) & (points[:, 0] < start + size)])
    return np.unique(np.concatenate(found), axis=0)


def _chains(points: np.ndarray) -> list[list[int]]:
    """Join near points into paths, the nearest first, without branching or doubling back."""
    from scipy.spatial import KDTree

    pairs = KDTree(points).query_pairs(_LONGEST_LINK, output_type="ndarray")
    lengths = np.linalg.norm(points[pairs[:, 0]] - points[pairs[:, 1]], axis=1)
    places = (points[:, 0] + 1j * points[:, 1]).tolist()
    links: list[list[int]] = [[] for _ in places]

    def extends(a: int, b: int) -> bool:
        onward = (places[b] - places[a]).conjugate()
        return len(links[a]) < 2 and all(
            ((places[c] - places[a]) * onward).real <= 0 for c in links[a]
        )

    for a, b in pairs[np.argsort(lengths, kind="stable")].tolist():
        if extends(a, b) and extends(b, a):
            links[a].append(b)
            links[b].append(a)

    paths = []
    # Open paths are walked from an end, and what is left is loops.
    for start in sorted(range(len(links)), key=lambda point: len(links[point])):
        path = [start]
        while links[path[-1]]:
            path.append(links[path[-1]].pop())
            links[path[-1]].remove(path[-2])
        if len(path) >= _FEWEST_POINTS:
            paths.append(path)
    return sorted(paths, key=len, reverse=True)
