"""The hyperbolic orbits that a connection runs from and to."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxfli.engines.evaluate import evaluate
from jaxfli.errors import ComputationError, InputError
from jaxfli.indicators.state import FinalState
from jaxfli.indicators.targets import closed_steps
from jaxfli.indicators.window import Window
from jaxfli.numbers import to_limbs
from jaxfli.orbits.guess import state_by_name
from jaxfli.orbits.lyapunov import lyapunov_orbit
from jaxfli.orbits.periodic_orbit import PeriodicOrbit
from jaxfli.orbits.shooting import periodic_orbit
from jaxfli.solver import Solver
from jaxfli.systems.base import System
from jaxfli.systems.threebody.circular import CR3BP

_LONGEST_GUESSED_PERIOD = 12
# How far a roughly given point of a map may be from the periodic point that it stands for.
_ROUGHNESS = 0.3
_MOMENT = 1e-4


@dataclass(frozen=True)
class End:
    """One end of a connection: "from" is reached backwards in time, and "to" forwards."""

    name: str
    orbit: PeriodicOrbit

    @property
    def sign(self) -> int:
        return -1 if self.name == "from" else 1

    @property
    def growths(self) -> np.ndarray:
        """By how much each direction grows in a period, going the way of this end."""
        return np.abs(self.orbit.multipliers) ** self.sign

    @property
    def e_folding_time(self) -> float:
        """How long a departure from the orbit takes to grow by the factor e."""
        return (self.orbit.period or 1) / math.log(self.growths.max())

    def duration(self, e_folds: float) -> Any:
        """So many e-folding times; for a map, in whole iterates."""
        time = e_folds * self.e_folding_time
        return np.ceil(time) if self.orbit.system.discrete else time

    def window(self, radius: float) -> Window:
        return Window(self.orbit, radius)


def find_end(system: System, name: str, target: Any, solver: Solver) -> End:
    """`target` is a `PeriodicOrbit`, a Lagrange point's name, or one or more rough states."""
    try:
        end = End(name, _polished(system, target, solver))
    except ComputationError as failure:
        raise InputError(f"{name}: {failure}") from None
    orbit = end.orbit
    if orbit.system.coordinates != system.coordinates:
        raise InputError(f"{name}: that orbit belongs to {orbit.system.name}, not {system.name}.")
    place = f"the orbit through {(np.round(orbit.state, 6) + 0.0).tolist()}"
    if not orbit.hyperbolic:
        moduli = ", ".join(f"{modulus:.4g}" for modulus in np.abs(orbit.multipliers))
        raise InputError(
            f"{name}: {place} is not hyperbolic (its multipliers have the moduli {moduli}), so no "
            "orbit both comes from it and goes to it. Choose a saddle, or change the parameters."
        )
    if (count := np.sum(end.growths > 1.001)) > 1:
        raise InputError(
            f"{name}: the {'stable' if end.sign > 0 else 'unstable'} manifold of {place} has "
            f"codimension {count}. Only one of codimension 1 is a ridge that can be climbed."
        )
    return end


def distances(system: System, states: np.ndarray, points: np.ndarray) -> np.ndarray:
    """From each of `states` to each of `points`, both in rows, the short way round angles."""
    offsets = states[:, None] - points[None]
    angles = list(system.angle_indices)
    offsets[..., angles] = (offsets[..., angles] + np.pi) % (2 * np.pi) - np.pi
    return np.linalg.norm(offsets, axis=-1)


def natural_radius(system: System, ends: tuple[End, ...], states: np.ndarray) -> float:
    """A tenth of the length over which the motion near the ends stops being linear."""
    if isinstance(system, CR3BP):
        return 0.1 * float(system.mu) ** (1 / 3)
    if system.angles:
        length = 2.0
    else:
        # Nothing else tells the units of the coordinates.
        gaps = [distances(system, states, end.orbit.points[::16]).min(axis=1) for end in ends]
        length = float(np.median(np.max(gaps, axis=0))) or 1.0
    for end in ends:
        if system.discrete and len(points := end.orbit.points) > 1:
            apart = distances(system, points, points)
            length = min(length, apart[apart > 1e-9].min(initial=length))
    return 0.1 * length


def _polished(system: System, target: Any, solver: Solver) -> PeriodicOrbit:
    if isinstance(target, PeriodicOrbit):
        return target
    if isinstance(target, str):
        return lyapunov_orbit(system, target, solver=solver)  # type: ignore[arg-type]
    rows = list(target) if np.ndim(target) == 2 else [target]
    starts = [state_by_name(system, row, "the target") for row in rows]
    if len(starts) == 1:
        search = _periodic_point if system.discrete else periodic_orbit
        return search(system, starts[0], solver=solver)
    if system.discrete:
        return periodic_orbit(system, starts[0], len(starts), solver=solver)
    return _closed_orbit(system, np.array([list(s.values()) for s in starts], float), solver)


def _periodic_point(system: System, start: dict[str, Any], solver: Solver) -> PeriodicOrbit:
    """The periodic point of the shortest period that is near `start`."""
    given = np.array([[start[name] for name in system.coordinates]], float)
    for period in range(1, _LONGEST_GUESSED_PERIOD + 1):
        try:
            orbit = periodic_orbit(system, start, period, solver=solver)
        except ComputationError:
            continue
        if distances(system, given, orbit.points).min() < _ROUGHNESS:
            return orbit
    raise ComputationError(
        f"no point of a period up to {_LONGEST_GUESSED_PERIOD} was found near "
        f"{given[0].tolist()}. Give a closer one, or list every point of the orbit."
    )


def _closed_orbit(system: System, rows: np.ndarray, solver: Solver) -> PeriodicOrbit:
    """The periodic orbit of a flow that `rows` roughly trace."""
    points = {name: to_limbs(rows[:, i], 1) for i, name in enumerate(system.coordinates)}
    moved = evaluate(system, {"end": FinalState(_MOMENT)}, points, solver)["end"].values[0].T
    speeds = np.diagonal(distances(system, moved, rows)) / _MOMENT
    lengths = np.linalg.norm(closed_steps(rows, system.angle_indices), axis=1)
    period = np.sum(2 * lengths / (speeds + np.roll(speeds, -1)))
    start = dict(zip(system.coordinates, rows[0].tolist(), strict=True))
    if system.level and system.parameters()[system.level] is not None:
        # The system's energy picks the orbit from its family, if the momentum has the right sign.
        row = int(np.argmax(system.root * rows[:, system.coordinates.index(system.derived[-1])]))
        start = dict(zip(system.coordinates, rows[row].tolist(), strict=True))
        del start[system.derived[-1]]
    return periodic_orbit(system, start, float(period), solver=solver)
