"""Every connection on a grid: scan, cross the ridges, refine, and keep what is true and new."""

import json
import logging
import os
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfli.errors import InputError
from jaxfli.indicators.fli import FLI
from jaxfli.indicators.instant import Instant
from jaxfli.indicators.window import Window
from jaxfli.manifolds.approach import CLOSEST, FIRST, Passes, follow
from jaxfli.manifolds.climb import Climb, choose_method
from jaxfli.manifolds.connection import Connection
from jaxfli.manifolds.ends import distances
from jaxfli.manifolds.problem import Problem, length
from jaxfli.manifolds.ridge_curves import crests
from jaxfli.manifolds.tables import new_file, write_csv
from jaxfli.manifolds.verdict import judge
from jaxfli.scanning.axis import Axis
from jaxfli.scanning.grid import Grid
from jaxfli.scanning.scan import scan
from jaxfli.solver import Solver
from jaxfli.status import Status
from jaxfli.systems.base import System

logger = logging.getLogger("jaxfli")

_MANIFOLD = {"from": "unstable", "to": "stable"}
# In e-folding times of the slower end.
_USUAL_TIME, _TIME_TO_ARRIVE = 15, 8
# The scan's windows are this many radii, so that thin lobes show on a coarse grid.
_WIDENING = 1.5
# A false candidate costs little, so faint ridges count too.
_SHARPNESS = 0.02
# In pixels: ridges this near may cross, and a candidate may move this far.
_NEAR, _LEASH = 1.6, 16
_LOOSEST_TOLERANCE = 1e-6
_MOST_CANDIDATES, _MOST_POINTS = 50_000, 10**8


class Connections(list[Connection]):
    """The connections on a grid, in the order of their coordinates.

    Attributes:
        scan: The dataset that they were found in, with the variables "unstable" and "stable".
    """

    scan: Any

    def table(self) -> list[list[Any]]:
        """A header, and a row for each connection. Coordinates are decimal strings."""
        ends = [end for end, name in _MANIFOLD.items() if name in self.scan]
        free = self.scan[_MANIFOLD[ends[0]]].dims
        by_end = [f"{column}_{end}" for column in ("time", "closest") for end in ends]
        return [[*free, "error", "angle", *by_end]] + [
            [
                *one.as_dict()["point"].values(),
                one.error,
                one.angle,
                *one.flight_time.values(),
                *one.closest.values(),
            ]
            for one in self
        ]

    def save(self, path: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Write the table as .csv, or everything as .json."""
        with new_file(path, [".csv", ".json"], overwrite) as file:
            if Path(path).suffix.lower() == ".csv":
                write_csv(file, self.table())
            else:
                json.dump([one.as_dict() for one in self], file, indent=2)

    def plot(self, path: str | os.PathLike[str] | None = None, **options: Any) -> Any:
        """Draw the scan with the connections marked. `options` are those of `jaxfli.plot`."""
        from jaxfli.plotting.connection import plot_connections

        return plot_connections(self, path, options)


class _LastingFLI(FLI):
    """Keeps its value when the orbit escapes or collides, as those beside a manifold may."""

    def __init__(self, time: Any, window: Window) -> None:
        super().__init__(time, window)

    def status(self, end: Instant, orbit: Array) -> Array:
        ended = (orbit == Status.ESCAPED.value) | (orbit == Status.COLLIDED.value)
        return jnp.where(ended, Status.OK.value, orbit)


def connections(
    system: System,
    grid: Grid | Mapping[str, Any],
    *,
    from_: Any = None,
    to: Any = None,
    time: Any = None,
    method: str = "gradient",
    optimizer: Any = None,
    radius: Any = None,
    solver: Solver | None = None,
    progress: bool | None = None,
) -> Connections:
    """The points of a grid's region whose orbits come from `from_` and go to `to`.

    Only converged points are returned. Two within about a pixel of each other may come out as one.

    Args:
        grid: As for `scan`, with two axes; or with one, for the points of a line.
        time: How far the scan looks, each way. By default 15 e-folding times of the targets, or
            as many more as a fine grid needs.
        progress: As for `scan`. The other arguments are those of `refine`.
    """
    grid = _section(grid, from_ is not None and to is not None)
    axes = list(grid.axes.values())
    samples = np.array(np.meshgrid(*(np.linspace(0, axis.n - 1, 5) for axis in axes)))
    samples = _places(axes, samples.reshape(len(axes), -1).T)
    targets = {"from": from_, "to": to}
    problem = Problem.pose(system, list(grid.axes), grid.fixed, targets, samples, solver, radius)
    choose_method(method, optimizer, samples)
    pixels = [np.abs(np.diff(axis.limbs(2)).sum(axis=0)) for axis in axes]
    widest = max(map(np.max, pixels))
    if time is None:
        # A ridge shows once neighbouring orbits have parted by a window's radius.
        e_folds = max(_USUAL_TIME, _TIME_TO_ARRIVE + np.log(problem.radius / widest))
        time = np.ceil(max(end.duration(e_folds) for end in problem.ends))
    time = length(time, "time")

    solver = _scan_solver(solver or Solver(), axes, min(map(np.min, pixels)))
    indicators = {
        _MANIFOLD[end.name]: _LastingFLI(end.sign * time, end.window(_WIDENING * problem.radius))
        for end in problem.ends
    }
    section = Grid(grid.axes, problem.fixed)
    found = Connections()
    found.scan = scan(problem.system, section, indicators, solver=solver, progress=progress)
    meetings = _candidates([np.nan_to_num(found.scan[name].values) for name in indicators])
    places, passes = _beginnings(problem.narrow, _places(axes, meetings), time)
    if not len(places):
        return found

    logger.info("Refining %d candidates.", len(places))
    leash = max(_LEASH * widest, 1e-8 * problem.radius)
    climb = Climb(places, passes, choose_method(method, optimizer, places), leash)
    rows = np.arange(len(places))
    for stage in [problem.narrow, problem][: problem.limbs]:
        if len(rows):
            climb.run(stage, rows)
            results = dict(zip(rows.tolist(), judge(stage, climb, rows, np.inf), strict=True))
            rows = _kept(results, grid, is_last=stage is problem)
    found += sorted(
        (results[row] for row in rows.tolist()), key=lambda one: [*one.exact_point.values()]
    )
    return found


def _section(grid: Grid | Mapping[str, Any], has_both_ends: bool) -> Grid:
    grid = grid if isinstance(grid, Grid) else Grid.parse(grid)
    axes = {name: axis for name, axis in grid.axes.items() if axis.n > 1}
    if not 1 <= len(axes) <= 2:
        raise InputError(f"the grid needs two axes, or one for a line, not {len(axes)}.")
    if len(axes) == 2 and not has_both_ends:
        raise InputError(
            "one manifold cuts a plane in curves, not in points. Give both ends, keep one axis, "
            "or get the curves from a scan with `ridges`."
        )
    if np.prod(grid.shape, dtype=float) > _MOST_POINTS:
        raise InputError(f"a search holds at most {_MOST_POINTS:.0e} points. Do it in parts.")
    return Grid(axes, grid.fixed | {n: a[0] for n, a in grid.axes.items() if n not in axes})


def _scan_solver(solver: Solver, axes: list[Axis], pixel: float) -> Solver:
    """The scan need only put each ridge in the right pixel, which saves most of its cost."""
    if solver.arithmetic.limbs > 1 and all(axis.fits("float64") for axis in axes):
        solver = replace(solver, precision="float64", tolerance=None)
    tolerance = np.clip(pixel / 100, 10 * solver.arithmetic.finest_tolerance, _LOOSEST_TOLERANCE)
    return replace(solver, tolerance=float(tolerance))


def _places(axes: list[Axis], pixels: np.ndarray) -> np.ndarray:
    def between(axis: Axis, pixel: float) -> Fraction:
        low = min(int(pixel), axis.n - 2)
        return axis[low] + Fraction(pixel - low) * (axis[low + 1] - axis[low])

    places = [[*map(between, axes, row)] for row in pixels.tolist()]
    return np.array(places, dtype=object).reshape(pixels.shape)


def _candidates(images: list[np.ndarray]) -> np.ndarray:
    """Where ridges of all the images meet, in pixels."""
    from scipy.spatial import KDTree

    # The border lets a ridge show on the grid's edge.
    points, *others = (crests(np.pad(image, 1, "reflect"), _SHARPNESS) - 1 for image in images)
    for other in others:
        gaps, nearest = KDTree(other).query(points, distance_upper_bound=_NEAR)
        order = np.argsort(gaps, kind="stable")[: np.isfinite(gaps).sum()]
        points = (points[order] + other[nearest[order]]) / 2
        points = points[np.sort(np.unique(points // _NEAR, axis=0, return_index=True)[1])]
    if len(points) > _MOST_CANDIDATES:
        raise InputError(
            f"the ridges meet in {len(points):,} places, past the limit of {_MOST_CANDIDATES:,}. "
            "Lower the time, or search a smaller region."
        )
    # A grid narrower than the ridges' flat tops shows no crest, only a highest point.
    top = np.unravel_index(np.argmax(np.min(images, axis=0)), images[0].shape)
    return np.clip(np.vstack([points, top]), 0, np.array(images[0].shape) - 1)


def _beginnings(problem: Problem, places: np.ndarray, time: float) -> tuple[np.ndarray, Passes]:
    """Each candidate with its closest visits, and again with its first ones if they differ."""
    deadlines = np.full((len(places), len(problem.ends)), time + problem.system.discrete)
    closest, first = (follow(problem, places, deadlines, wait) for wait in (CLOSEST, FIRST))
    other = first.seen & np.any(first.exit_time != closest.exit_time, axis=1)
    pairs = zip(closest.rows(closest.seen), first.rows(other), strict=True)
    return np.vstack([places[closest.seen], places[other]]), Passes(*map(np.concatenate, pairs))


def _kept(results: dict[int, Connection], grid: Grid, is_last: bool) -> np.ndarray:
    """The rows of the distinct connections within the grid."""
    bounds = {name: (axis.min, axis.max) for name, axis in grid.axes.items()}
    inside = {
        row: one
        for row, one in results.items()
        if all(
            max(low - one.exact_point[name], one.exact_point[name] - high) <= (one.error or 0)
            for name, (low, high) in bounds.items()
        )
    }
    statuses = Counter(one.status for one in inside.values())
    if statuses["tangent"]:
        logger.warning(
            "%d candidates are left out because the manifolds touch or coincide there.",
            statuses["tangent"],
        )
    wanted = ("converged",) if is_last else ("converged", "misses")
    rows = [row for row, one in inside.items() if one.status in wanted]
    rows.sort(key=lambda row: inside[row].error or 0)
    if not rows:
        return np.array(rows, int)
    system = inside[rows[0]].system
    points = np.array([[inside[r].point.get(n, 0) for n in system.coordinates] for r in rows])
    # Two runs to one point end within their errors of each other, or a rounding of float64.
    slack = np.array([4 * (inside[row].error or 0) + 1e-14 for row in rows])
    kept: list[int] = []
    for index in range(len(rows)):
        if np.all(distances(system, points[[index]], points[kept]) > slack[index]):
            kept.append(index)
    return np.array(rows)[kept]
