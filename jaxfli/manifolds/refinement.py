"""One point of a manifold, or of two, from a guess."""

import logging
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from jaxfli.errors import InputError
from jaxfli.manifolds.approach import CLOSEST, FIRST, LIKELIEST, Passes, follow
from jaxfli.manifolds.climb import Climb, choose_method
from jaxfli.manifolds.connection import Connection
from jaxfli.manifolds.ends import natural_radius
from jaxfli.manifolds.problem import Problem, length
from jaxfli.manifolds.verdict import judge, report
from jaxfli.numbers import fraction
from jaxfli.solver import Solver
from jaxfli.systems.base import System

logger = logging.getLogger("jaxfli")

# In e-folding times of the target: how long an orbit may take to get there.
_HORIZON = 50
_RINGS, _RAYS, _NEARBY_TRIES = 7, 12, 2
# Those of float64 that a wider precision may yet settle.
_PROMISING = ("converged", "tangent", "misses")
_WORST_LAST = ("converged", "tangent", "misses", "far", "trivial", "stalled")


def refine(
    system: System,
    guess: Mapping[str, Any],
    *,
    from_: Any = None,
    to: Any = None,
    fixed: Mapping[str, Any] | None = None,
    method: str = "gradient",
    optimizer: Any = None,
    radius: Any = None,
    reach: Any = None,
    solver: Solver | None = None,
) -> Connection:
    """The point near `guess` whose orbit comes from `from_` and goes to `to`.

    It climbs the modified FLI of each end, with times and radii of its own choice, and then checks
    the orbit. A failure is returned, not raised: see `converged` and `message`.

    Args:
        guess: The free coordinates, by name. Text and decimals keep all their digits.
        from_: A hyperbolic `PeriodicOrbit`, "L1" to "L3", or a rough periodic point or orbit.
        to: The same. With only one of the two, the result is a point of that one's manifold.
        fixed: The other coordinates, less a momentum that follows from the energy.
        method: "gradient", or "zoom" for nested grids.
        optimizer: Any from optax; by default `optax.chain(scale_by_ridges(), optax.sgd(0.7))`.
            Where its step leads away from the manifolds, or it stalls, Newton's is taken.
        radius: Of the windows. By default a tenth of the system's natural length, up to which a
            smaller one widens if the guess's orbit misses it.
        reach: How far from the guess the point may be. By default, that same tenth.
        solver: Its precision is reached by way of float64. Its tolerance is not used.
    """
    if not isinstance(guess, Mapping) or not guess:
        raise InputError('guess must name the free coordinates, as {"x": 1.04, "vx": 0.046}.')
    start = np.array([[fraction(value, f"guess: {name}") for name, value in guess.items()]])
    targets = {"from": from_, "to": to}
    problem = Problem.pose(system, list(guess), fixed or {}, targets, start, solver, radius)
    narrow, only = problem.narrow, np.array([0])
    if not np.isfinite(narrow.states(start)).all():
        raise InputError(
            f"the guess lies in the region that {system.level} forbids, where there is no "
            f"velocity to start with. Move it out, or change {system.level}."
        )
    natural = natural_radius(problem.system, problem.ends, narrow.states(start))
    reach = length(max(problem.radius, natural) if reach is None else reach, "reach")
    choose_method(method, optimizer, start)
    spent = {"evaluations": 0, "orbits": 0}
    while (
        narrow.radius < natural and not follow(narrow, start, _horizons(narrow), LIKELIEST).seen[0]
    ):
        spent["orbits"] += len(problem.ends)
        problem = replace(problem, radius=min(4 * problem.radius, natural))
        narrow = problem.narrow

    attempts: list[tuple[Connection, Climb]] = []
    for place, passes in _beginnings(narrow, start, reach, spent):
        climb = Climb(place, passes, choose_method(method, optimizer, place), 2 * reach)
        climb.starts = start
        climb.evaluations[0], climb.orbits[0] = spent.values()
        climb.run(narrow, only)
        attempts.append((judge(narrow, climb, only, reach)[0], climb))
        spent.update(evaluations=int(climb.evaluations[0]), orbits=int(climb.orbits[0]))
        if attempts[-1][0].status in ("converged", "tangent"):
            break
    if not attempts:
        return _flat(problem, start, reach, spent)
    result, climb = min(attempts, key=lambda attempt: _WORST_LAST.index(attempt[0].status))
    if problem.limbs == 1 or result.status not in _PROMISING:
        return replace(result, **spent)  # type: ignore[arg-type]
    logger.info("Within %.0e in float64; going on in %s.", result.error, problem.solver.precision)
    climb.evaluations[0], climb.orbits[0] = spent.values()
    climb.run(problem, only)
    return judge(problem, climb, only, reach)[0]


def _horizons(problem: Problem) -> np.ndarray:
    return np.array([[end.duration(_HORIZON) for end in problem.ends]])


def _last_digit(place: np.ndarray) -> float:
    """The unit of the finest decimal that the guess is written to."""
    decimals = (n for n in range(17) if all((x * 10**n).denominator == 1 for x in place))
    return 10.0 ** -next(decimals, 17)


def _beginnings(
    problem: Problem, start: np.ndarray, reach: float, spent: dict[str, int]
) -> Iterator[tuple[np.ndarray, Passes]]:
    """Places to climb from, each with the visits to follow, the likeliest first."""
    waits = (FIRST, LIKELIEST, 3 * LIKELIEST, CLOSEST)
    first, likeliest, later, closest = (
        follow(problem, start, _horizons(problem), w) for w in waits
    )
    spent["orbits"] += len(waits) * len(problem.ends)
    digit = _last_digit(start[0])
    # A visit whose manifold is much farther than the guess's digits suggest yields to a later one.
    poor = likeliest.misses > np.maximum(max(3 * digit, problem.radius / 10), 5 * later.misses)
    likeliest.assign(poor, later.rows(poor))
    # A first visit that explains the guess to its last digit needs no later one.
    likeliest.assign(enough := first.misses < digit, first.rows(enough))
    tried: list[np.ndarray] = []
    for passes in (likeliest, first, closest):
        if passes.seen[0] and not any(np.array_equal(passes.exit_time, t) for t in tried):
            tried.append(passes.exit_time.copy())
            yield start, passes

    directions = np.random.default_rng(0).normal(size=(_RINGS, _RAYS, len(problem.free)))
    directions /= np.linalg.norm(directions, axis=-1, keepdims=True)
    offsets = directions * reach * 2.0 ** -np.arange(_RINGS)[:, None, None]
    offsets = np.unique(offsets.reshape(-1, len(problem.free)), axis=0)
    places = problem.moved(start, offsets)
    passes = follow(problem, places, _horizons(problem), LIKELIEST)
    spent["orbits"] += len(places) * len(problem.ends)
    # Long flights are everywhere, so the short ones go first; then those nearest the guess.
    flights = np.max(passes.closest_time / _horizons(problem), axis=1)
    costs = np.where(passes.seen, 10 * flights + np.linalg.norm(offsets, axis=1) / reach, np.inf)
    for row in np.argsort(costs)[:_NEARBY_TRIES]:
        if passes.seen[row]:
            yield places[[row]], passes.rows([row])


def _flat(problem: Problem, start: np.ndarray, reach: float, spent: dict[str, int]) -> Connection:
    passes = follow(problem.narrow, start, _horizons(problem))
    lacking = [
        end.name for end, miss in zip(problem.ends, passes.misses[0], strict=True) if np.isnan(miss)
    ]
    message = (
        f"the modified FLI of {' and '.join(map(repr, lacking))} is flat at the guess, and no "
        f"orbit within {reach:.2g} of it visits every end. Guess from a scan, or raise reach."
    )
    unknown = {"error": None, "angle": None}
    return report(problem, start[0], passes, [], status="flat", message=message, **unknown, **spent)
