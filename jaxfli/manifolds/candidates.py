"""Points on their way to the manifolds: the FLI's ascent approaches, and the corrector finishes."""

from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jaxfli.errors import InputError, suggest
from jaxfli.manifolds.ends.periodic import NEAR_POINT
from jaxfli.manifolds.problem import Problem
from jaxfli.manifolds.visits import farthest, newton_steps, no_visits, same_visits
from jaxfli.manifolds.zoom import Zoom
from jaxfli.solvers.newton import NOISE_MARGIN, Residual, correct_batch, displaced

if TYPE_CHECKING:
    from optax import GradientTransformation

    from jaxfli.manifolds.ascent import Ascent

METHODS = ("gradient", "zoom", "newton")
# An ascent gains about half a digit in a step, and each precision holds 16 more digits.
_MOST_ASCENT_STEPS = 64
# An ascent has stalled if so many steps do not halve the distance.
_MOST_IDLE_STEPS = 6
# The loosest tolerance for steps that others will follow.
_ROUGH = 1e-10
# From the edge of a window, so many steps of the corrector take a true visit far inside it.
_PROBE_STEPS = 8


def choose_method(
    name: str, optimizer: "GradientTransformation | None", problem: Problem, points: np.ndarray
) -> "Ascent | Zoom | None":
    if name not in METHODS:
        raise InputError(f"unknown method {name!r}. {suggest(name, METHODS)}")
    if name == "gradient":
        from jaxfli.manifolds.ascent import Ascent

        return Ascent(problem, optimizer, points)
    if optimizer is not None:
        raise InputError(f'{name} uses no optimizer. Leave it out, or set method = "gradient".')
    return Zoom(problem) if name == "zoom" else None


class Stage(NamedTuple):
    """One point on the way. `error` is Newton's estimate, and the counts are totals so far."""

    point: np.ndarray
    error: float
    evaluations: int
    orbits: int
    step: str  # What led here: "start", or one of `METHODS`.
    precision: str
    time: np.ndarray  # The FLIs' times here, without sign.


class Candidates:
    """Points, each with one visit to each end. One that gets farther than `reach` from its origin
    moves no more."""

    def __init__(self, points: np.ndarray, visits: np.ndarray, reach: float) -> None:
        self.origins, self.points, self.reach = points, points.copy(), reach
        self.first_visits, self.visits = visits, visits.copy().view(np.recarray)
        self.method: Ascent | Zoom | None = None
        self.probed: tuple[np.ndarray, np.recarray] | None = None
        self.evaluations, self.orbits = np.zeros((2, len(points)), int)
        self.histories: list[list[Stage]] = [[] for _ in points]

    def travelled(self, rows: np.ndarray) -> np.ndarray:
        return np.linalg.norm((self.points[rows] - self.origins[rows]).astype(float), axis=1)

    def probe(self, problem: Problem, resolution: float) -> np.ndarray:
        """Take a few rough steps of the corrector, and give the rows whose visits have deepened, as
        a passing one does not. Of those that meet within `resolution`, only the first is given."""
        rough = problem.rough(min(_ROUGH, 1e-3 * resolution / problem.radius))
        self._correct(rough, np.arange(len(self.points)), _PROBE_STEPS)
        rows = np.flatnonzero(self.visits.closest.max(axis=1) < NEAR_POINT * problem.radius)
        cells = (self.points[rows] - self.points[:1]).astype(float) / resolution
        e_folds = self.visits.entry_time[rows] / [end.e_folding_time for end in problem.ends]
        keys = np.hstack([cells, e_folds]).round()
        return rows[np.sort(np.unique(keys, axis=0, return_index=True)[1])]

    def restarted(self, rows: np.ndarray) -> "Candidates":
        """These rows at their origins again, for a method to take where the probe has led."""
        fresh = Candidates(self.origins[rows], self.first_visits[rows], 2 * self.reach)
        fresh.probed = self.points[rows], self.visits[rows]
        return fresh

    def refine(self, problem: Problem, rows: np.ndarray) -> None:
        """Move these rows as near to their manifolds as the problem's precision can tell."""
        visits = self._trial(problem, rows, self.points[rows])
        seen = np.isfinite(farthest(visits))
        self._accept(problem, rows[seen], self.points[rows[seen]], visits[seen], "start")
        if self.method:
            self._ascend(problem, rows[seen], self.method)
        self._correct(problem, rows[seen])
        if self.probed:
            # Where lobes lie close together, other steps than the probe's may end on another one.
            (points, visits), self.probed = self.probed, None
            gaps = np.linalg.norm((self.points - points).astype(float), axis=1)
            lost = np.flatnonzero(gaps > NOISE_MARGIN * (_errors(visits) + _ROUGH))
            self.points[lost], self.visits[lost] = points[lost], visits[lost]
            self.refine(problem, lost)

    def _ascend(self, problem: Problem, rows: np.ndarray, method: "Ascent | Zoom") -> None:
        """Where a step of the method brings a point no nearer, the corrector takes one for it."""
        floor, record = problem.resolution(self.points), farthest(self.visits)
        idle = np.zeros(len(record), int)
        for _ in range(_MOST_ASCENT_STEPS):
            gaps = farthest(self.visits)
            halved = gaps <= record / 2
            record, idle = np.where(halved, gaps, record), np.where(halved, 0, idle + 1)
            going = (gaps > NOISE_MARGIN * floor) & (idle <= _MOST_IDLE_STEPS)
            if not len(rows := rows[going[rows] & (self.travelled(rows) < self.reach)]):
                break
            # The slope of an FLI needs few digits, but its orbit must keep to the same manifold.
            nearest = np.abs(self.visits.distance[rows]).min() / problem.radius
            rough = problem.rough(min(1e-6 * nearest, _ROUGH))
            steps = method.propose(rough, rows, self.points[rows], self.visits[rows])
            self.evaluations[rows] += method.evaluations
            self.orbits[rows] += method.evaluations
            usable = np.linalg.norm(steps, axis=1) < self.reach
            tried = rows[usable]
            points = displaced(self.points[tried], steps[usable], problem.limbs)
            visits = self._trial(problem, tried, points)
            nearer = farthest(visits) < gaps[tried]
            self._accept(problem, tried[nearer], points[nearer], visits[nearer], method.name)
            self._correct(problem, np.setdiff1d(rows, tried[nearer]), most_steps=1)

    def _correct(self, problem: Problem, rows: np.ndarray, most_steps: int = 40) -> None:
        trials: list[tuple[np.ndarray, np.ndarray, np.recarray]] = []

        def residual(points: np.ndarray, visits: np.recarray) -> Residual:
            noise = np.broadcast_to(problem.resolution(points)[:, None], visits.shape)
            return Residual(visits.distance, visits.normal, noise)

        def equations(indices: np.ndarray, points: np.ndarray) -> Residual:
            trials.append((rows[indices], points, self._trial(problem, rows[indices], points)))
            return residual(*trials[-1][1:])

        def accept(accepted: np.ndarray) -> None:
            tried, points, visits = trials.pop()
            self._accept(problem, tried[accepted], points[accepted], visits[accepted], "newton")

        first = residual(self.points[rows], self.visits[rows])
        scales = np.full(len(problem.free), problem.radius), np.array(problem.radius)
        # Nothing is gained below the error of one step of the integrator.
        enough = problem.solver.step_tolerance / problem.epsilon * first.noise.min(initial=1)
        solve = partial(correct_batch, limbs=problem.limbs, most_steps=most_steps, on_accept=accept)
        solve(equations, self.points[rows], first, *scales, enough=enough / problem.radius)

    def _trial(self, problem: Problem, rows: np.ndarray, points: np.ndarray) -> np.recarray:
        visits = no_visits(self.visits[rows].shape, len(problem.free))
        moving = self.travelled(rows) < self.reach
        visits[moving] = same_visits(problem, points[moving], self.visits[rows[moving]])
        self.orbits[rows[moving]] += len(problem.ends)
        return visits

    def _accept(
        self, problem: Problem, rows: np.ndarray, points: np.ndarray, visits: np.recarray, step: str
    ) -> None:
        self.points[rows], self.visits[rows] = points, visits
        errors = _errors(visits)
        for row, point, error, time in zip(rows, points, errors, visits.exit_time, strict=True):
            counts = int(self.evaluations[row]), int(self.orbits[row])
            stage = Stage(point, float(error), *counts, step, problem.solver.precision, time)
            self.histories[row].append(stage)


def _errors(visits: np.recarray) -> np.ndarray:
    return np.maximum(np.linalg.norm(newton_steps(visits), axis=1), farthest(visits))
