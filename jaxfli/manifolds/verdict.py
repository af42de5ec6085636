"""The check of a refined point, which owes nothing to the FLI or to the optimizer."""

from dataclasses import replace

import numpy as np

from jaxfli.manifolds.approach import SHALLOW, Passes, follow, step_to_ridges
from jaxfli.manifolds.climb import Climb, Stage
from jaxfli.manifolds.connection import Connection
from jaxfli.manifolds.ends import distances
from jaxfli.manifolds.problem import Problem

# In roundings of the start: what the rounding of all the steps along an orbit may add.
_ROUNDINGS = 2
# Within this many times the noise, a place is as near as the precision can tell.
_SETTLED = 100
# In radii. A true connection comes far closer, to about the root of the precision.
_NEAR_CURVE, _NEAR_POINT = 0.02, 0.1


def judge(problem: Problem, climb: Climb, rows: np.ndarray, reach: float) -> list[Connection]:
    """Follow each orbit both ways once more, with other step sizes, and say what it is."""
    places, passes = climb.places[rows], climb.passes.rows(rows)
    constants = problem.constants
    names = [*problem.free, *constants]
    other = replace(problem.solver, tolerance=problem.solver.step_tolerance / 4)
    again = follow(replace(problem, solver=other), places, passes.exit_time, by=names)
    climb.orbits[rows] += len(problem.ends)
    sizes = np.abs(
        np.hstack([places, np.tile([*constants.values()], (len(rows), 1))]), dtype=object
    )
    starts = problem.narrow.states(places)
    return [
        _verdict(problem, climb, row, reach, again.rows([i]), sizes[i].astype(float), starts[i])
        for i, row in enumerate(rows)
    ]


def _verdict(
    problem: Problem,
    climb: Climb,
    row: int,
    reach: float,
    again: Passes,
    sizes: np.ndarray,
    state: np.ndarray,
) -> Connection:
    passes, free = climb.passes.rows([row]), len(problem.free)
    if not again.seen[0]:
        # On other steps the orbit stays for good, or goes elsewhere; nothing is known of rounding.
        spare = np.zeros((1, len(problem.ends), len(sizes) - free))
        again = passes._replace(pulls=np.concatenate([passes.pulls, spare], axis=-1))
    rerun = again._replace(pulls=again.pulls[..., :free])
    misses = np.maximum(passes.misses, rerun.misses)[0]
    # How far each manifold moves when every number of the start and the system is rounded.
    noise = problem.solver.arithmetic.epsilon * (np.abs(again.pulls[0]) @ sizes) * rerun.misses[0]
    noise = np.maximum(noise, problem.resolution(climb.places[[row]]))
    newton = max(np.linalg.norm(step_to_ridges(p.pulls)) for p in (passes, rerun))
    error = 2 * max(newton, misses.max()) + np.linalg.norm(_ROUNDINGS * noise) / passes.firmness[0]
    angle = _angle(problem, again.pulls[0])

    system, travelled = problem.system, climb.travelled[row]
    limits = [
        _NEAR_CURVE if e.orbit.period and not system.discrete else _NEAR_POINT for e in problem.ends
    ]
    on_ends = [distances(system, state[None], e.orbit.points).min() for e in problem.ends]
    if travelled > reach:
        status = "far"
        message = (
            f"the search led {travelled:.2g} away from the guess, beyond its reach of {reach:.2g}, "
            "so this may be another lobe. Give a closer guess, or raise reach."
        )
    elif max(on_ends) < 1e-6 * problem.radius:
        status, message = "trivial", "this is the target itself. Give a guess farther from it."
    elif angle is not None and angle < 100 * problem.solver.arithmetic.epsilon**0.5:
        status = "tangent"
        message = (
            f"the manifolds meet at {np.degrees(angle):.1g} degrees: they touch or coincide, or "
            f"{problem.solver.precision} cannot tell, so the point is not fixed along them."
        )
    elif np.any(misses > _SETTLED * _ROUNDINGS * noise):
        status = "stalled"
        if len(problem.ends) > free:
            cause = "The manifolds do not meet on this line: free one more coordinate."
        elif angle is not None and angle < 2 * SHALLOW:
            cause = "The manifolds are nearly tangent here, and may not cross."
        else:
            cause = "Try a closer guess, or a smaller radius."
        message = f"the search stalled {misses.max():.1e} from a manifold. {cause}"
    elif np.any(passes.closest[0] > problem.radius * np.array(limits)):
        status = "misses"
        message = (
            f"the orbit comes no closer than {passes.closest.max():.1e} to its target. Its energy "
            "may differ from the target's, or the flight may be too long for this precision."
        )
    else:
        status, message = "converged", "converged."
    return report(
        problem,
        climb.places[row],
        passes,
        climb.histories[row],
        status=status,
        message=message,
        error=float(error),
        angle=None if angle is None else float(np.degrees(angle)),
        evaluations=int(climb.evaluations[row]),
        orbits=int(climb.orbits[row]),
    )


def _angle(problem: Problem, pulls: np.ndarray) -> float | None:
    """In radians, between two manifolds: in the free coordinates, or in the plane of a map."""
    in_plane = problem.system.discrete and problem.system.dimension == 2
    size = 2 if in_plane else len(problem.free)
    if len(pulls) < 2 or size < 2:
        return None
    a, b = pulls[:, :size] / np.linalg.norm(pulls[:, :size], axis=1, keepdims=True)
    return float(np.arctan2(np.linalg.norm(a - (a @ b) * b), abs(a @ b)))


def report(
    problem: Problem, place: np.ndarray, passes: Passes, history: list[Stage], **findings: object
) -> Connection:
    """The result for one place, whose orbit makes `passes`."""

    def by_end(values: np.ndarray, signed: bool = True) -> dict[str, float]:
        return {
            end.name: float(value * (end.sign if signed else 1)) + 0.0
            for end, value in zip(problem.ends, values, strict=True)
            if np.isfinite(value)
        }

    entries = np.ceil(passes.entry_time) if problem.system.discrete else passes.entry_time
    stages = [
        {
            "point": dict(zip(problem.free, stage.place, strict=True)),
            **{
                k: getattr(stage, k)
                for k in ("error", "evaluations", "orbits", "step", "precision")
            },
            "time": by_end(stage.times),
        }
        for stage in history
    ]
    return Connection(
        exact_point=dict(zip(problem.free, place, strict=True)),
        closest=by_end(passes.closest[0], signed=False),
        closest_time=by_end(passes.closest_time[0]),
        flight_time=by_end(entries[0]),
        radius=problem.radius,
        precision=problem.solver.precision,
        history=stages,
        fixed=problem.fixed,
        system=problem.system,
        ends={end.name: end.orbit for end in problem.ends},
        **findings,  # type: ignore[arg-type]
    )
