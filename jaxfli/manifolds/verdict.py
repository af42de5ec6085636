"""The check of a refined point, which owes nothing to the FLI or to the optimizer."""

from dataclasses import replace
from fractions import Fraction

import numpy as np

from jaxfli.manifolds.candidates import Candidates, Stage
from jaxfli.manifolds.connection import Connection
from jaxfli.manifolds.problem import Problem
from jaxfli.manifolds.visits import newton_steps, same_visits
from jaxfli.orbits.rough import distances
from jaxfli.solvers.newton import NOISE_MARGIN

# In radii. A start this close to every end is one of their own points.
_ON_END = 1e-6


def verdicts(
    problem: Problem, candidates: Candidates, rows: np.ndarray, reach: float
) -> list[Connection]:
    """Follow each orbit both ways once more, with other step sizes, and say what it is.

    The error is twice Newton's step, plus the noise of the manifolds over the least singular value
    of their normals. That noise is what rounding every number of the start and the system does,
    twice over; or in a flight of `n > 100` steps, whose own roundings add up, `sqrt(n / 25)` times.
    """
    points, visits, free = candidates.points[rows], candidates.visits[rows], len(problem.free)
    other = replace(problem.solver, tolerance=problem.solver.step_tolerance / 4)
    again = same_visits(replace(problem, solver=other), points, visits, list(problem.constants))
    candidates.orbits[rows] += len(problem.ends)
    # Where the orbit goes elsewhere on other steps, nothing is known of the constants' rounding.
    lost = np.isnan(again.distance)
    again.distance[lost], again.normal[lost] = visits.distance[lost], 0
    again.normal[lost, :free] = visits.normal[lost]
    rerun = visits.copy()
    rerun.distance = again.distance

    given = problem.starts(points).values()
    sizes = np.abs(np.column_stack(np.broadcast_arrays(*map(np.array, given))))
    noise = np.einsum("pen,pn->pe", np.abs(again.normal), sizes.astype(float))
    noise = np.maximum(problem.epsilon * noise, problem.resolution(points)[:, None])
    noise *= np.sqrt(np.maximum(visits.steps / 25, 4))
    gaps = np.max([np.abs(visits.distance), np.abs(again.distance), visits.doubt], axis=0)
    steps = np.linalg.norm([newton_steps(visits), newton_steps(rerun)], axis=-1).max(axis=0)
    least = np.maximum(np.linalg.svd(visits.normal, compute_uv=False)[:, -1], np.finfo(float).eps)
    errors = 2 * np.maximum(steps, gaps.max(axis=1)) + np.linalg.norm(noise, axis=1) / least
    left_over = np.where(gaps > NOISE_MARGIN * noise, gaps, 0).max(axis=1)

    results, states, motions = [], problem.states(points), _central_motions(problem, points, visits)
    for i, (row, moved) in enumerate(zip(rows, candidates.travelled(rows), strict=True)):
        found = replace(
            unjudged(problem, points[i], visits[i], candidates.histories[row]),
            error=float(errors[i]),
            angle=_angle(problem, again.normal[i]),
            evaluations=int(candidates.evaluations[row]),
            orbits=int(candidates.orbits[row]),
            central_motion=motions[i],
        )
        status, message = _status(problem, found, states[i], moved, reach, left_over[i])
        results.append(replace(found, status=status, message=message))
    return results


def _central_motions(
    problem: Problem, points: np.ndarray, visits: np.recarray
) -> list[dict[str, dict[str, float]]]:
    motions: list[dict[str, dict[str, float]]] = [{} for _ in points]
    for rows, index, end in problem.by_end(points):
        starts, arrivals = problem.starts(points[rows]), visits.entry_time[rows, index]
        for row, one in zip(
            rows, end.central_motions(starts, arrivals, problem.solver), strict=False
        ):
            motions[row][end.name] = one
    return motions


def _status(
    problem: Problem, found: Connection, state: np.ndarray, moved: float, reach: float, gap: float
) -> tuple[str, str]:
    """`gap` is the distance to the farther manifold, or 0 if that is within the noise."""
    system, radius, angle = problem.system, problem.radius, found.angle
    if moved > reach:
        return "far", (
            f"the search led {moved:.2g} away from the guess, beyond its reach of {reach:.2g}, "
            "so this may be another lobe. Give a closer guess, or raise reach."
        )
    ends = problem.ends_at(found.exact_point[name] for name in problem.parameters)
    from_ends = [distances(system, state[None], end.points).min() for end in ends]
    if max(from_ends) < _ON_END * radius:
        return "trivial", "this is the target itself. Give a guess farther from it."
    # At a lesser angle, curves that touch and curves that cross differ by less than the noise.
    if angle is not None and angle < np.degrees(NOISE_MARGIN * np.sqrt(problem.epsilon)):
        return "tangent", (
            f"the manifolds meet at {angle:.1g} degrees: they touch or coincide, or "
            f"{problem.solver.precision} cannot tell, so the point is not fixed along them."
        )
    if gap:
        cause = "Try a closer guess, or a smaller radius."
        if len(problem.ends) > len(problem.free):
            cause = "The manifolds do not meet on this line: free one more coordinate."
        elif angle is not None and angle < 3:
            cause = "The manifolds are nearly tangent here, and may not cross."
        return "stalled", f"the search stalled {gap:.1e} from a manifold. {cause}"
    for end in ends:
        if why := end.miss(closest := found.closest[end.name]):
            return "misses", f"the orbit comes no closer than {closest:.1e} to its target. {why}"
    return "converged", "converged."


def _angle(problem: Problem, normals: np.ndarray) -> float | None:
    """In degrees, between two manifolds: in the free coordinates, or in the plane of a map."""
    in_plane = problem.system.discrete and problem.system.dimension == 2
    names = problem.system.coordinates if in_plane else problem.free
    if len(normals) < 2 or len(names) < 2:
        return None
    own = normals[:, [[*problem.free, *problem.constants].index(name) for name in names]]
    a, b = own / np.linalg.norm(own, axis=1, keepdims=True)
    return float(np.degrees(np.arctan2(np.linalg.norm(a - (a @ b) * b), abs(a @ b))))


def unjudged(
    problem: Problem, point: np.ndarray, visits: np.recarray, history: list[Stage]
) -> Connection:
    """What is known of one point before any verdict, as a result with the status "flat"."""

    def by_end(values: np.ndarray, signed: bool = True) -> dict[str, float]:
        pairs = zip(problem.ends, values.tolist(), strict=True)
        return {e.name: x * (e.sign if signed else 1) + 0.0 for e, x in pairs if np.isfinite(x)}

    def by_name(point: np.ndarray) -> dict[str, Fraction]:
        return dict(zip(problem.free, point, strict=True))

    parameters = {name: by_name(point)[name] for name in problem.parameters}
    entries = np.ceil(visits.entry_time) if problem.system.discrete else visits.entry_time
    return Connection(
        exact_point=by_name(point),
        status="flat",
        message="",
        error=None,
        angle=None,
        closest=by_end(visits.closest, signed=False),
        closest_time=by_end(visits.closest_time),
        flight_time=by_end(entries),
        evaluations=0,
        orbits=0,
        radius=problem.radius,
        precision=problem.solver.precision,
        history=[
            s._asdict() | {"point": by_name(s.point), "time": by_end(s.time)} for s in history
        ],
        fixed=problem.fixed,
        system=problem.system.replace(**parameters) if parameters else problem.system,
        ends={end.name: end.orbit for end in problem.ends_at([*parameters.values()])},
    )
