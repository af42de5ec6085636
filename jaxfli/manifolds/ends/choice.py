"""The end that a target stands for, and the radius that suits it."""

import numpy as np

from jaxfli.errors import ComputationError, InputError
from jaxfli.manifolds.ends.base import WINDOW_SHARE, End
from jaxfli.manifolds.ends.neck import NeckEnd
from jaxfli.manifolds.ends.periodic import PeriodicEnd
from jaxfli.orbits.neck import Neck, quiet_neck, stands_for_neck
from jaxfli.orbits.rough import Target, distances, orbit_of
from jaxfli.solver import Solver
from jaxfli.systems.base import System

EndTarget = Target | Neck


def find_end(system: System, name: str, target: EndTarget, solver: Solver) -> End:
    if isinstance(target, str) and stands_for_neck(system, target):
        target = quiet_neck(system, target)
    try:
        orbit = target if isinstance(target, Neck) else orbit_of(system, target, solver)
    except ComputationError as failure:
        raise InputError(f"{name}: {failure}") from None
    if orbit.system.coordinates != system.coordinates:
        raise InputError(f"{name}: that orbit belongs to {orbit.system.name}, not {system.name}.")
    return NeckEnd(name, orbit) if isinstance(orbit, Neck) else PeriodicEnd(name, orbit)


def natural_radius(system: System, ends: tuple[End, ...], states: np.ndarray) -> float:
    """The usual radius of the windows, for a search near these states."""
    if system.natural_length:
        # An orbit that ranges far beyond that length needs windows to match its own size.
        sizes = [np.ptp(end.points[:, : system.chart.positions], axis=0) for end in ends]
        return WINDOW_SHARE * np.max(np.divide(sizes, 20), initial=system.natural_length).item()
    # Without angles, only the distance to the ends tells the units of the coordinates.
    gaps = [distances(system, states, end.points).min(axis=1) for end in ends]
    two_radians = float(min(system.angle_periods, default=0)) / np.pi
    length = two_radians or float(np.median(np.max(gaps, axis=0))) or 1.0
    for end in ends if system.discrete else ():
        apart = distances(system, end.points, end.points)
        length = apart[apart > 1e-9 * length].min(initial=length)
    return WINDOW_SHARE * length
