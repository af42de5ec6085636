"""The loop that carries a batch of places to their manifolds."""

from dataclasses import replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from jaxfli.errors import InputError, suggest
from jaxfli.manifolds.approach import SHALLOW, Passes, follow, step_to_ridges
from jaxfli.manifolds.problem import Problem

METHODS = ("gradient", "zoom")
# Steps in one precision. They gain about half a digit each.
_MOST_STEPS = 74
# Steps allowed without halving the distance: in general, and within `_NOISY` roundings.
_PATIENCE, _PATIENCE_IN_NOISE, _NOISY = 12, 3, 300
_MOST_RETREATS = 6


class Method(Protocol):
    name: str

    def cost(self, problem: Problem) -> int: ...
    def propose(
        self, problem: Problem, rows: np.ndarray, places: np.ndarray, passes: Passes
    ) -> np.ndarray: ...


class Stage(NamedTuple):
    """One place on the way. `error` is Newton's estimate, and the counts are totals so far."""

    place: np.ndarray
    error: float
    evaluations: int
    orbits: int
    step: str  # What led here: "start", "gradient", "zoom" or "newton".
    precision: str
    times: np.ndarray  # The FLIs' times here, without sign.


def choose_method(name: str, optimizer: Any, places: np.ndarray) -> Method:
    if name not in METHODS:
        raise InputError(f"unknown method {name!r}. {suggest(name, METHODS)}")
    if name == "gradient":
        from jaxfli.manifolds.ascent import Ascent

        return Ascent(optimizer, places)
    if optimizer is not None:
        raise InputError('zooming uses no optimizer. Leave it out, or set method = "gradient".')
    from jaxfli.manifolds.zoom import Zoom

    return Zoom()


class Climb:
    """Places whose orbits all visit their ends, and what is known of each.

    A place that strays farther than `leash` from its start is left there.
    """

    def __init__(self, places: np.ndarray, passes: Passes, method: Method, leash: float) -> None:
        self.starts, self.places, self.passes = places, places.copy(), passes
        self.method, self.leash = method, leash
        self.evaluations, self.orbits = np.zeros((2, len(places)), int)
        self.histories: list[list[Stage]] = [[] for _ in places]

    @property
    def travelled(self) -> np.ndarray:
        return np.linalg.norm((self.places - self.starts).astype(float), axis=1)

    def run(self, problem: Problem, rows: np.ndarray) -> None:
        """Move these rows as near as the problem's precision can tell, and keep the best."""
        self._try(problem, rows, np.zeros(self.places[rows].shape), np.full(len(rows), "start"))
        best_places, best_passes = self.places.copy(), self.passes.rows(np.arange(len(self.places)))
        best = self.passes.misses.max(axis=1)
        milestone, idle, every = best.copy(), np.zeros(len(best), int), rows
        floor = problem.resolution(self.places)
        for _ in range(_MOST_STEPS):
            patience = np.where(best < _NOISY * floor, _PATIENCE_IN_NOISE, _PATIENCE)
            going = (best > floor) & (idle < patience) & (self.travelled < self.leash)
            if not len(rows := rows[going[rows]]):
                break
            # A method that has stopped gaining gives way to Newton's.
            rows = rows[self._step(problem, rows, stalled=idle[rows] >= patience[rows] // 2 + 1)]
            misses = self.passes.misses.max(axis=1)
            better = rows[misses[rows] < best[rows]]
            best[better], best_places[better] = misses[better], self.places[better]
            best_passes.assign(better, self.passes.rows(better))
            halved = best < milestone / 2
            milestone, idle = np.where(halved, best, milestone), np.where(halved, 0, idle + 1)
        self.places[every] = best_places[every]
        self.passes.assign(every, best_passes.rows(every))

    def _step(self, problem: Problem, rows: np.ndarray, stalled: np.ndarray) -> np.ndarray:
        """Take one step. Tells which rows could."""
        longest = self.leash / 8
        steps = np.full(self.places[rows].shape, np.nan)
        # A method gives way at a shallow crossing, until the manifolds are as good as straight.
        passes = self.passes.rows(rows)
        is_curved = passes.misses.max(axis=1) > passes.firmness**2 * problem.radius / 10
        stalled = stalled | ((passes.firmness < SHALLOW) & is_curved)
        if len(asked := rows[~stalled]):
            # The slope of an FLI needs few digits, but its orbit must keep to the same manifold.
            misses = self.passes.misses[asked]
            tolerance = max(problem.solver.step_tolerance, min(1e-4 * misses.min(), 1e-10))
            rough = replace(problem, solver=replace(problem.solver, tolerance=tolerance))
            steps[~stalled] = self.method.propose(
                rough, asked, self.places[asked], self.passes.rows(asked)
            )
            self.evaluations[asked] += self.method.cost(problem)
            self.orbits[asked] += self.method.cost(problem)
        usable = np.linalg.norm(steps, axis=1) <= longest
        steps[~usable] = step_to_ridges(self.passes.pulls[rows[~usable]], longest)
        kinds = np.where(usable, self.method.name, "newton")
        pending = np.arange(len(rows))
        for retreats in range(_MOST_RETREATS):
            taken = self._try(problem, rows[pending], steps[pending] / 2**retreats, kinds[pending])
            if not len(pending := pending[~taken]):
                break
        return ~np.isin(np.arange(len(rows)), pending)

    def _try(
        self, problem: Problem, rows: np.ndarray, steps: np.ndarray, kinds: np.ndarray
    ) -> np.ndarray:
        """Move those rows whose orbits still visit their ends afterwards, and tell which."""
        places = problem.moved(self.places[rows], steps)
        passes = follow(problem, places, self.passes.exit_time[rows])
        self.orbits[rows] += len(problem.ends)
        taken = passes.seen
        rows, passes = rows[taken], passes.rows(taken)
        self.places[rows] = places[taken]
        self.passes.assign(rows, passes)
        errors = np.linalg.norm(step_to_ridges(passes.pulls), axis=1)
        errors = np.maximum(errors, passes.misses.max(axis=1))
        for row, error, kind, times in zip(
            rows, errors.tolist(), kinds[taken].tolist(), passes.exit_time, strict=True
        ):
            counts = int(self.evaluations[row]), int(self.orbits[row])
            self.histories[row].append(
                Stage(
                    self.places[row].copy(), error, *counts, kind, problem.solver.precision, times
                )
            )
        return taken
