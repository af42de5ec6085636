"""The periodic orbit that a name, a rough point or a rough trace stands for."""

from collections.abc import Sequence
from contextlib import suppress
from fractions import Fraction

import numpy as np

from jaxfli.errors import ComputationError
from jaxfli.indicators.targets import closed_steps, short_way
from jaxfli.orbits.guess import State, state_by_name
from jaxfli.orbits.lyapunov import lyapunov_orbit
from jaxfli.orbits.periodic_orbit import PeriodicOrbit
from jaxfli.orbits.propagation import finest, linearize, starts_at
from jaxfli.orbits.shooting import periodic_orbit
from jaxfli.solver import Solver
from jaxfli.systems.base import System
from jaxfli.systems.variational import DURATION

Target = PeriodicOrbit | str | State | Sequence[State]

# A rough point of a map stands for a periodic point of up to this period, within this distance.
_LONGEST_GUESSED_PERIOD, _ROUGHNESS = 12, 0.3


def distances(system: System, states: np.ndarray, points: np.ndarray) -> np.ndarray:
    """From each of `states` to each of `points`, both in rows, the short way round angles."""
    return np.linalg.norm(short_way(states[:, None] - points, system.periods), axis=-1)


def orbit_near(
    system: System, rows: np.ndarray, period: float | Fraction, solver: Solver
) -> PeriodicOrbit:
    """The periodic orbit that `rows` roughly trace, on the system's energy if it has one."""
    start = dict(zip(system.coordinates, rows[0].tolist(), strict=True))
    if system.level and period and system.parameters()[system.level] is not None:
        # The momentum that is left out must have the sign of the system's root.
        row = np.argmax(system.root * rows[:, system.coordinates.index(system.derived[-1])])
        start = dict(zip(system.coordinates, rows[row].tolist(), strict=True))
        del start[system.derived[-1]]
    return periodic_orbit(system, start, period or None, solver=solver)


def orbit_of(system: System, target: Target, solver: Solver) -> PeriodicOrbit:
    """`target` is a `PeriodicOrbit`, an orbit's name, or one or more rough states."""
    if isinstance(target, PeriodicOrbit):
        return target
    if isinstance(target, str):
        return lyapunov_orbit(system, target, solver=solver)  # type: ignore[arg-type]
    given = np.asarray(target, object)
    listed = given.tolist() if given.ndim == 2 else [target]
    starts = [state_by_name(system, row, "the target") for row in listed]  # type: ignore[arg-type]
    if len(starts) == 1 and not system.discrete:
        return periodic_orbit(system, starts[0], solver=solver)
    rows = np.array([[start[name] for name in system.coordinates] for start in starts], float)
    if not system.discrete:
        at_rows = starts_at(system, rows, np.zeros(len(rows)))
        velocities = linearize(system, at_rows, 0.0, [DURATION], finest(solver)).jacobians
        speeds = np.linalg.norm(velocities[..., 0], axis=1)
        lengths = np.linalg.norm(closed_steps(rows, system.periods), axis=1)
        return orbit_near(
            system, rows, np.sum(2 * lengths / (speeds + np.roll(speeds, -1))), solver
        )
    if len(rows) > 1:
        return periodic_orbit(system, starts[0], len(rows), solver=solver)
    for period in range(1, _LONGEST_GUESSED_PERIOD + 1):
        with suppress(ComputationError):
            orbit = periodic_orbit(system, starts[0], period, solver=solver)
            if distances(system, rows, orbit.points).min() < _ROUGHNESS:
                return orbit
    raise ComputationError(
        f"no point of a period up to {_LONGEST_GUESSED_PERIOD} was found near "
        f"{rows[0].tolist()}. Give a closer one, or list every point of the orbit."
    )
