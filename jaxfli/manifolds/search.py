"""Every connection on a grid: scan, cross the ridges, refine, and keep what is true and new."""

import json
import logging
import os
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from jaxfli.engines.evaluate import evaluate
from jaxfli.errors import InputError
from jaxfli.indicators.base import Indicator
from jaxfli.indicators.lasting import LastingFLI, Stay
from jaxfli.indicators.targets import short_way
from jaxfli.indicators.window import Window
from jaxfli.io.small_files import new_file, write_csv
from jaxfli.manifolds.candidates import Candidates, choose_method
from jaxfli.manifolds.connection import Connection
from jaxfli.manifolds.crossings import crossings
from jaxfli.manifolds.ends.choice import EndTarget
from jaxfli.manifolds.problem import Problem
from jaxfli.manifolds.verdict import verdicts
from jaxfli.manifolds.visits import all_visits, combinations, newton_steps
from jaxfli.numbers import from_limbs, positive, to_limbs
from jaxfli.scanning.axis import Axis
from jaxfli.scanning.grid import Grid, GridEntries
from jaxfli.scanning.scan import scan
from jaxfli.solver import Solver
from jaxfli.solvers.newton import NOISE_MARGIN
from jaxfli.systems.base import System
from jaxfli.types import ScalarLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from optax import GradientTransformation
    from xarray import Dataset

logger = logging.getLogger("jaxfli")

_MANIFOLD = {"from": "unstable", "to": "stable"}
# In e-folding times of the slower end: the default time, the part of it that flights take, and how
# long a visit must last to make a clear ridge.
_USUAL_TIME, _TIME_TO_ARRIVE, _TIME_TO_SHOW = 15, 8, 5
# The scan's windows are this many radii, so that thin lobes show on a coarse grid.
_WIDENING = 1.5
# In pixels: ridges that are a pixel apart and meet at a few degrees cross this far off.
_REACH = 16
_MOST_CANDIDATES, _MOST_POINTS = 50_000, 10**8


class Connections(list[Connection]):
    """The connections on a grid, in the order of their coordinates.

    Attributes:
        scan: The dataset that they were found in, with the variables "unstable" and "stable".
    """

    scan: "Dataset"

    def table(self) -> list[list[object]]:
        """A header, and a row for each connection. Coordinates are decimal strings."""
        ends = [end for end, name in _MANIFOLD.items() if name in self.scan]
        free = self.scan[_MANIFOLD[ends[0]]].dims
        by_end = [f"{column}_{end}" for column in ("time", "closest") for end in ends]
        by_end += [f"{way}_{end}" for one in self[:1] for end, way in one._central_sizes]
        return [[*free, "error", "angle", *by_end]] + [
            [
                *one.as_dict()["point"].values(),
                one.error,
                one.angle,
                *one.flight_time.values(),
                *one.closest.values(),
                *one._central_sizes.values(),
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

    def plot(self, path: str | os.PathLike[str] | None = None, **options: object) -> "Figure":
        """Draw the scan with the connections marked. `options` are those of `jaxfli.plot`."""
        from jaxfli.plotting.connection import plot_connections

        return plot_connections(self, path, options)


def connections(
    system: System,
    grid: Grid | GridEntries,
    *,
    from_: EndTarget | None = None,
    to: EndTarget | None = None,
    time: ScalarLike | None = None,
    method: str = "gradient",
    optimizer: "GradientTransformation | None" = None,
    radius: ScalarLike | None = None,
    solver: Solver | None = None,
    progress: bool | None = None,
) -> Connections:
    """The points of a grid's region whose orbits come from `from_` and go to `to`.

    Only converged points are returned. Two within about a pixel of each other may come out as one.

    Args:
        grid: As for `scan`, with two axes; or with one, for the points of a line. An axis may be
            a parameter's.
        time: How far the scan looks, each way. By default 15 e-folding times of the targets, or
            as many more as a fine grid needs.
        progress: As for `scan`. The other arguments are those of `refine`.
    """
    grid = _section(grid, from_ is not None and to is not None)
    axes = list(grid.axes.values())
    spread = np.indices([5] * len(axes)).reshape(len(axes), -1).T / 4 * (np.array(grid.shape) - 1)
    samples = from_limbs(_between(axes, spread))
    targets = {"from": from_, "to": to}
    problem = Problem.pose(system, list(grid.axes), grid.fixed, targets, samples, solver, radius)
    choose_method(method, optimizer, problem, samples)
    pixels = np.concatenate([np.abs(np.diff(axis.limbs(2)).sum(axis=0)) for axis in axes])
    # A ridge shows once neighbouring orbits have parted by a window's radius.
    e_folds = max(_USUAL_TIME, _TIME_TO_ARRIVE + np.log(problem.radius / pixels.max()))
    slowest = max(problem.ends, key=lambda end: end.e_folding_time)
    duration = positive(np.ceil(slowest.duration(e_folds)) if time is None else time, "time")
    deadline = duration + problem.system.discrete
    if time is None and e_folds > _USUAL_TIME:
        # The time that a fine grid adds is for the stay by the end, and not for visits after it.
        deadline = duration - slowest.duration(_TIME_TO_SHOW)

    def indicators(system: System) -> dict[str, Indicator]:
        ends = problem.ends_at(system.parameters()[name] or 0 for name in problem.parameters)
        radius = _WIDENING * problem.radius
        return {e.manifold: LastingFLI(e.sign * duration, Window(e.orbit, radius)) for e in ends}

    def sample(index: int, positions: np.ndarray) -> np.ndarray:
        end, limbs = problem.ends[index], coarse.arithmetic.limbs
        rows = _between(axes, positions)[:limbs].transpose(2, 0, 1)
        columns = {key: to_limbs([value], limbs) for key, value in problem.fixed.items()}
        columns |= zip(grid.axes, rows, strict=True)
        stay = {"stay": Stay(end.sign * duration, Window(end.orbit, _WIDENING * end.radius))}
        finer = _scan_solver(coarse, axes, min(pixels.min(), 1e-4) / 1000)
        return evaluate(problem.system, stay, columns, finer)["stay"].values[0] / end.e_folding_time

    found, coarse = Connections(), _scan_solver(solver or Solver(), axes, pixels.min())
    section = Grid(grid.axes, problem.fixed)
    # The windows move with a parameter, so only a coordinate can be probed along.
    adaptive = len(axes) > len(problem.parameters)
    found.scan = scan(
        problem.system, section, indicators, solver=coarse, progress=progress, adaptive=adaptive
    )
    images = [np.nan_to_num(found.scan[end.manifold].values) for end in problem.ends]
    is_plain = len(axes) == 2 and not problem.parameters
    if len(meetings := crossings(images, sample if is_plain else None)) > _MOST_CANDIDATES:
        raise InputError(
            f"the ridges meet in {len(meetings):,} places, past the limit of {_MOST_CANDIDATES:,}. "
            "Lower the time, or search a smaller region."
        )

    # float64 goes first, unless its noise is as wide as a pixel.
    is_fine = pixels.min() < NOISE_MARGIN**2 * problem.narrow.resolution(samples).max()
    stages = [problem] if is_fine or problem.limbs == 1 else [problem.narrow, problem]
    reach = max(_REACH * pixels.max(), 1e-8 * problem.radius)
    points, resolution = from_limbs(_between(axes, meetings)), pixels.min() / 100
    visits = all_visits(stages[0].rough(min(1e-10, 1e-3 * resolution)), points, np.array(deadline))
    visits = combinations(visits[visits.closest < 1.5 * _WIDENING * problem.radius], len(images))
    steps = np.linalg.norm(newton_steps(visits), axis=1)
    visits = visits[np.argsort(steps)[: np.count_nonzero(steps < reach)]].view(np.recarray)
    points = points[visits.start[:, 0].astype(int)]
    logger.info("Refining %d candidates.", len(points))
    probes = Candidates(points, visits, reach)
    candidates = probes.restarted(rows := probes.probe(stages[0], resolution))
    candidates.method = choose_method(method, optimizer, problem, candidates.points)
    rows, kept = np.arange(len(rows)), {}
    for stage in stages if len(rows) else ():
        candidates.refine(stage, rows)
        results = dict(zip(rows.tolist(), verdicts(stage, candidates, rows, np.inf), strict=True))
        kept = _distinct(problem, results, grid, is_last=stage is problem)
        rows = np.array([*kept], int)
    found += sorted(kept.values(), key=lambda one: [*one.exact_point.values()])
    return found


def _section(grid: Grid | GridEntries, has_both_ends: bool) -> Grid:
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
    tolerance = np.clip(pixel / 100, 10 * solver.arithmetic.finest_tolerance, 1e-6)
    return replace(solver, tolerance=float(tolerance))


def _between(axes: list[Axis], pixels: np.ndarray) -> np.ndarray:
    """Positions in pixels, `(N, axes)`, as two limbs of the coordinates."""
    return np.stack([axis.between(at) for axis, at in zip(axes, pixels.T, strict=True)], axis=-1)


def _distinct(
    problem: Problem, results: dict[int, Connection], grid: Grid, is_last: bool
) -> dict[int, Connection]:
    """The connections within the grid, each once. Before the last stage, near misses count too."""
    inside = {
        row: one
        for row, one in results.items()
        if all(
            max(axis.min - x, x - axis.max) <= (one.error or 0)
            for axis, x in zip(grid.axes.values(), one.exact_point.values(), strict=True)
        )
    }
    if count := sum(one.status == "tangent" for one in inside.values()):
        logger.warning("%d candidates are left out: the manifolds touch or coincide there.", count)
    wanted = ("converged",) if is_last else ("converged", "misses")
    angles = problem.system.periods_among(problem.free)
    kept: dict[int, Connection] = {}
    offsets = np.zeros((0, len(problem.free)))
    for row, one in sorted(inside.items(), key=lambda pair: pair[1].error or 0):
        # From the grid's corner, so that float64 resolves whatever the grid does.
        offset = np.array([float(one.exact_point[n] - axis.min) for n, axis in grid.axes.items()])
        # Two runs to one point end within their errors of each other.
        slack = 4 * (one.error or 0) + 4 * np.spacing(offset.max())
        gaps = np.linalg.norm(short_way(offsets - offset, angles), axis=1)
        if one.status in wanted and np.all(gaps > slack):
            kept[row], offsets = one, np.vstack([offsets, offset])
    return kept
