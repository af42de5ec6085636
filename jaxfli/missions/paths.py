"""The states that a periodic orbit, a connection or a manifold passes, with their times."""

from functools import lru_cache
from typing import NamedTuple, TypeAlias

import numpy as np

from jaxfli.manifolds.connection import Connection, leg_duration
from jaxfli.manifolds.growing.along import along_orbits
from jaxfli.manifolds.growing.manifold import Manifolds
from jaxfli.orbits.periodic_orbit import PeriodicOrbit
from jaxfli.orbits.propagation import finest, record_steps
from jaxfli.systems.base import System

Result: TypeAlias = PeriodicOrbit | Connection | Manifolds

# How far a chord between two rows of a connection may be from its orbit: as for a manifold.
_TOLERANCE = 1e-6


class Path(NamedTuple):
    """States in rows, at the system's own times. Those of a single orbit ascend.

    Attributes:
        labels: Which curve of a manifold it is.
    """

    times: np.ndarray
    states: np.ndarray
    labels: dict[str, str | int]


def system_of(result: Result) -> System:
    return (result.orbit if isinstance(result, Manifolds) else result).system


def paths_of(result: Result) -> list[Path]:
    if isinstance(result, Manifolds):
        return [path for name in result for path in curves_of(result, name)]
    return [_one_period(result) if isinstance(result, PeriodicOrbit) else _flight(result)]


def curves_of(found: Manifolds, name: str) -> list[Path]:
    # A stable manifold's orbits were followed backwards.
    order = slice(None, None, -1 if name == "stable" and found.plane is None else 1)
    return [
        Path(times[order], curve[order, :-1], {"manifold": name, "curve": number})
        for number, (curve, times) in enumerate(zip(found[name], found._clocks[name], strict=True))
    ]


def _one_period(orbit: PeriodicOrbit) -> Path:
    start = float(orbit.system.start_time)
    if not orbit.period:
        return Path(np.array([start]), orbit.state[None], {})
    times = start + np.append(orbit.times, orbit.period)
    return Path(times, np.vstack([orbit.points, orbit.points[0]]), {})


@lru_cache(maxsize=1)  # A command asks for it twice: for its summary, and for the file.
def _flight(one: Connection) -> Path:
    system, solver = one.system, finest(None)
    given = one.exact_point | one.fixed
    start = {name: given[name] for name in system.coordinates if name in given}
    times, states = [], []
    for name, sign in (("from", -1), ("to", 1)):
        span = leg_duration(one, name) if name in one.ends else 0.0
        steps = record_steps(system, start, sign * span, solver)
        times.append(steps.elapsed[:1])
        states.append(steps.states[:1])
        if span:
            ends = np.array([0.0]), np.array([span])
            for _, elapsed, rows in along_orbits(system, steps, sign, *ends, _TOLERANCE, solver):
                times.append(sign * elapsed)
                states.append(rows)
    elapsed, first = np.unique(np.concatenate(times) + 0.0, return_index=True)
    return Path(float(system.start_time) + elapsed, np.vstack(states)[first], {})
