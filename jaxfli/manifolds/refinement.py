"""One point of a manifold, or of two, from a guess."""

import logging
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jaxfli.errors import InputError
from jaxfli.manifolds.candidates import Candidates, choose_method
from jaxfli.manifolds.connection import Connection
from jaxfli.manifolds.ends.choice import EndTarget, natural_radius
from jaxfli.manifolds.ends.periodic import NEAR_CURVE
from jaxfli.manifolds.problem import Problem
from jaxfli.manifolds.verdict import unjudged, verdicts
from jaxfli.manifolds.visits import all_visits, combinations, least_of_each, newton_steps, no_visits
from jaxfli.numbers import fraction, positive
from jaxfli.solver import Solver
from jaxfli.solvers.newton import NOISE_MARGIN, displaced
from jaxfli.systems.base import System
from jaxfli.types import ScalarLike

if TYPE_CHECKING:
    from optax import GradientTransformation

logger = logging.getLogger("jaxfli")

# In e-folding times for each float64 of the precision, which is used up in 36: how long an orbit
# may take to reach an end.
_HORIZON = 50
# Below this `_log_chance`, a connection that the guess's own orbit shows needs no rival sought.
_SIGNIFICANT = -2
# Otherwise so many points around the guess are tried. The corrector probes so many of the
# connections that they point to, so many of one kind, and so many of those are refined.
_NEIGHBOURS, _RIVALS, _OF_A_KIND, _ATTEMPTS = 400, 32, 4, 3
# One in so many of those is afforded if each point needs ends of its own, at its parameters.
_SHARE_WITH_PARAMETERS = 25
# A wider precision may yet settle the first three.
_BEST_FIRST = ("converged", "tangent", "misses", "far", "trivial", "stalled")


def refine(
    system: System,
    guess: Mapping[str, ScalarLike],
    *,
    from_: EndTarget | None = None,
    to: EndTarget | None = None,
    fixed: Mapping[str, ScalarLike] | None = None,
    method: str = "gradient",
    optimizer: "GradientTransformation | None" = None,
    radius: ScalarLike | None = None,
    reach: ScalarLike | None = None,
    solver: Solver | None = None,
) -> Connection:
    """The point near `guess` whose orbit comes from `from_` and goes to `to`.

    It climbs the modified FLI of each end, with times and radii of its own choice, and a corrector
    finishes. A failure is returned, not raised: see `converged` and `message`.

    Args:
        guess: The free coordinates or parameters, by name. Text and decimals keep all their digits.
        from_: A hyperbolic `PeriodicOrbit`, a `Neck`, "L1" to "L3", or a rough periodic point or
            orbit. In space and in the forced problems, "L1" and "L2" are the necks.
        to: The same. With only one of the two, the result is a point of that one's manifold.
        fixed: The other coordinates, less a momentum that follows from the energy.
        method: "gradient", "zoom" for nested grids, or "newton" for the corrector alone.
        optimizer: Any from optax; by default `optax.chain(scale_by_ridges(), optax.sgd(0.7))`.
            Where its step leads away from the manifolds, or it stalls, Newton's is taken.
        radius: Of the windows. By default a tenth of the system's natural length, up to which a
            smaller one widens if the guess's orbit misses it.
        reach: How far from the guess the point may be. By default, that same tenth.
        solver: Its precision is reached by way of float64. Its tolerance serves only its method.
    """
    if not isinstance(guess, Mapping) or not guess:
        raise InputError('guess must name the free coordinates, as {"x": 1.04, "vx": 0.046}.')
    start = np.array([[fraction(value, f"guess: {name}") for name, value in guess.items()]])
    targets = {"from": from_, "to": to}
    problem = Problem.pose(system, list(guess), fixed or {}, targets, start, solver, radius)
    if not np.isfinite(problem.states(start)).all():
        raise InputError(
            f"the guess lies in the region that {system.level} forbids, where there is no "
            f"velocity to start with. Move it out, or change {system.level}."
        )
    natural = natural_radius(problem.system, problem.ends, problem.states(start))
    limit = positive(max(problem.radius, natural) if reach is None else reach, "reach")
    choose_method(method, optimizer, problem, start)
    spent = np.zeros(2, int)  # Evaluations and orbits.
    while not len(own := _visits(problem.narrow, start, spent)) and problem.radius < natural:
        problem = problem.with_radius(min(4 * problem.radius, natural))

    def attempt(problem: Problem, one: Candidates) -> tuple[Connection, Candidates]:
        one.method = one.method or choose_method(method, optimizer, problem, one.points)
        one.origins, (one.evaluations[0], one.orbits[0]) = start, spent
        one.refine(problem, np.array([0]))
        (result,) = verdicts(problem, one, np.array([0]), limit)
        spent[:] = result.evaluations, result.orbits
        return result, one

    attempts = []
    for candidate in _beginnings(problem.narrow, start, own, limit, spent):
        attempts.append(attempt(problem.narrow, candidate))
        last = attempts[-1][0]
        # A true connection that is out of reach does not give way to one that is there by chance.
        is_true = max(last.closest.values()) < NEAR_CURVE * last.radius
        if last.status in ("converged", "tangent") or (last.status == "far" and is_true):
            break
    if not attempts:
        return _flat(problem, start, limit, spent)
    result, one = min(attempts, key=lambda pair: _BEST_FIRST.index(pair[0].status))
    if problem.limbs > 1 and result.status in _BEST_FIRST[:3]:
        logger.info("Within %.0e in float64; going on in double-double.", result.error)
        # A guess with more digits than float64 may mean a connection that only they tell apart.
        is_finer = one.travelled(np.array([0]))[0] < NOISE_MARGIN * (result.error or 0)
        if is_finer and len(own := _visits(problem, start, spent)):
            best = _log_chance(problem, newton_steps(own), own).argmin()
            one = Candidates(start, own.take([best], axis=0), 2 * limit)
        result, _ = attempt(problem, one)
    return replace(result, evaluations=int(spent[0]), orbits=int(spent[1]))


def _log_chance(problem: Problem, offsets: np.ndarray, visits: np.recarray) -> np.ndarray:
    """How easily connections with these visits would lie at these offsets from any guess.

    Manifolds that a flight stretches by `G` lie about `radius / G` apart, so one within `D` has the
    chance `D G / radius`. This is the logarithm of that, averaged over the ends, plus an eighth for
    each e-folding time of flight, in which there are ever more occasions for a visit.
    """
    e_folds = visits.entry_time / [end.e_folding_time for end in problem.ends]
    distances = np.linalg.norm(offsets, axis=1) / problem.radius + problem.epsilon
    return np.log(distances) + np.mean(np.log(np.maximum(visits.stretch, 1)) + e_folds / 8, axis=1)


def _visits(problem: Problem, points: np.ndarray, spent: np.ndarray) -> np.recarray:
    """The combinations of visits from these points."""
    spent[1] += len(points) * len(problem.ends)
    deadlines = np.array([end.duration(_HORIZON * problem.limbs) for end in problem.ends])
    return combinations(all_visits(problem, points, deadlines), len(problem.ends))


def _beginnings(
    problem: Problem, start: np.ndarray, own: np.recarray, reach: float, spent: np.ndarray
) -> Iterator[Candidates]:
    """Points to refine from, each with the visits to keep to, the likeliest first."""
    chances = _log_chance(problem, newton_steps(own), own)
    if chances.min(initial=0) < _SIGNIFICANT:
        yield Candidates(start, own.take([chances.argmin()], axis=0), 2 * reach)

    # A lobe may be so thin that the guess's own orbit does not show it. Such lobes are sought at
    # every distance, and then densely where one could still beat the best so far.
    rivals = _rivals(problem, start, np.geomspace(1e-5 * reach, reach, _NEIGHBOURS), reach, spent)
    if rivals and rivals[0].chance > _SIGNIFICANT:
        lengths = min(3 * rivals[0].distance, reach) * np.linspace(0, 1, _NEIGHBOURS + 1)[1:]
        rivals += _rivals(problem, start, lengths, reach, spent)
    for rival in sorted(rivals, key=lambda rival: rival[:2])[:_ATTEMPTS]:
        yield rival.candidate


class _Rival(NamedTuple):
    is_shallow: bool  # Whether its visits have stayed so in the probe, as passing ones do.
    chance: float
    distance: float
    candidate: Candidates


def _rivals(
    problem: Problem, start: np.ndarray, lengths: np.ndarray, reach: float, spent: np.ndarray
) -> list[_Rival]:
    """What the guess shows, and points at these distances from it, the likeliest first."""
    share = _SHARE_WITH_PARAMETERS if problem.parameters else 1
    lengths = lengths[::share]
    offsets = np.random.default_rng(0).normal(size=(len(lengths) + 1, len(problem.free)))
    offsets *= (np.append(0, lengths) / np.linalg.norm(offsets, axis=1))[:, None]
    points = displaced(start, offsets, problem.limbs)
    visits = _visits(problem.rough(1e-12), points, spent)
    offsets = offsets[visits.start[:, 0].astype(int)] + newton_steps(visits)
    # A passing visit points somewhere else from every start. Lest those crowd out the true ones,
    # deep visits are preferred, and only a few stay of those that begin at like times.
    scores = _log_chance(problem, offsets, visits) + 2 * np.log(visits.closest).sum(axis=1)
    times = (visits.first_time / [end.e_folding_time for end in problem.ends]).round()
    places = np.column_stack([times, 2 * np.arcsinh(offsets / lengths[0]), visits.start[:, 0] == 0])
    rows = least_of_each(places.round(), scores)
    rows = rows[least_of_each(times[rows], scores[rows], _OF_A_KIND)]
    rows = rows[np.argsort(scores[rows])[: max(_RIVALS // share, _ATTEMPTS)]]
    visits = visits[rows[np.argsort(visits.start[rows, 0], kind="stable")]]
    probes = Candidates(points[visits.start[:, 0].astype(int)], visits, 2 * reach)
    deep = probes.probe(problem, 1e-4 * reach)
    spent[1] += probes.orbits.sum()
    offsets = (probes.points - start).astype(float)
    chances = _log_chance(problem, offsets, probes.visits)
    distances, rows = np.linalg.norm(offsets, axis=1), deep if len(deep) else np.arange(len(visits))
    return [
        _Rival(not len(deep), chances[row], distances[row], probes.restarted(np.array([row])))
        for row in rows[chances[rows].argsort()]
    ]


def _flat(problem: Problem, start: np.ndarray, reach: float, spent: np.ndarray) -> Connection:
    visits = no_visits(len(problem.ends), len(problem.free))
    seen = all_visits(problem.narrow, start, np.array([e.duration(_HORIZON) for e in problem.ends]))
    closest = least_of_each(seen.end, seen.closest)
    visits[seen.end[closest].astype(int)] = seen[closest]
    lacking = [repr(end.name) for index, end in enumerate(problem.ends) if index not in seen.end]
    message = (
        f"the modified FLI of {' and '.join(lacking)} is flat at the guess, and no orbit within "
        f"{reach:.2g} of it visits every end. Guess from a scan, or raise reach."
    )
    return replace(unjudged(problem, start[0], visits, []), message=message, orbits=int(spent[1]))
