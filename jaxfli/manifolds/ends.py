"""The hyperbolic orbits that a connection runs from and to."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jaxfli.errors import ComputationError, InputError
from jaxfli.orbits.neighbourhood import Neighbourhood
from jaxfli.orbits.periodic_orbit import PeriodicOrbit, growth_rates
from jaxfli.orbits.rough import Target, distances, orbit_of
from jaxfli.solver import Solver
from jaxfli.systems.base import System

# The usual window's radius is this share of the length over which motion near an end is linear.
WINDOW_SHARE = 0.1
# In radii: the edge of the widest window, which is four times the usual one.
WIDEST = 6


@dataclass(frozen=True)
class End:
    """One end of a connection: "from" is reached backwards in time, and "to" forwards."""

    name: str
    orbit: PeriodicOrbit
    radius: float = 0.0

    def __post_init__(self) -> None:
        place = f"the orbit through {(np.round(self.orbit.state, 6) + 0.0).tolist()}"
        if not self.orbit.hyperbolic:
            moduli = ", ".join(f"{modulus:.4g}" for modulus in np.abs(self.orbit.multipliers))
            raise InputError(
                f"{self.name}: {place} is not hyperbolic (its multipliers have the moduli "
                f"{moduli}), so no orbit both comes from it and goes to it. Choose a saddle, or "
                "change the parameters."
            )
        if (count := np.sum(self.sign * growth_rates(self.orbit) > 0)) > 1:
            raise InputError(
                f"{self.name}: the {self.manifold} manifold of {place} has codimension {count}. "
                "Only one of codimension 1 is a ridge that can be climbed."
            )

    @property
    def sign(self) -> int:
        return -1 if self.name == "from" else 1

    @property
    def manifold(self) -> str:
        return "stable" if self.sign > 0 else "unstable"

    @cached_property
    def e_folding_time(self) -> float:
        """How long a departure from the orbit takes to grow by the factor e."""
        return float(1 / np.max(self.sign * growth_rates(self.orbit)))

    def duration(self, e_folds: float) -> float:
        """So many e-folding times; for a map, in whole iterates."""
        time = e_folds * self.e_folding_time
        return float(np.ceil(time) if self.orbit.system.discrete else time)

    @cached_property
    def neighbourhood(self) -> Neighbourhood:
        """In the coordinate that grows on the way to this end, and is 0 on its manifold."""
        return Neighbourhood(self.orbit, 0 if self.sign > 0 else -1, WIDEST * self.radius)


def find_end(system: System, name: str, target: Target, solver: Solver) -> End:
    try:
        orbit = orbit_of(system, target, solver)
    except ComputationError as failure:
        raise InputError(f"{name}: {failure}") from None
    if orbit.system.coordinates != system.coordinates:
        raise InputError(f"{name}: that orbit belongs to {orbit.system.name}, not {system.name}.")
    return End(name, orbit)


def natural_radius(system: System, ends: tuple[End, ...], states: np.ndarray) -> float:
    """The usual radius of the windows, for a search near these states."""
    if system.natural_length:
        # An orbit that ranges far beyond that length needs windows to match its own size.
        sizes = [np.ptp(end.orbit.points[:, : system.chart.positions], axis=0) for end in ends]
        return WINDOW_SHARE * np.max(np.divide(sizes, 20), initial=system.natural_length).item()
    # Without angles, only the distance to the ends tells the units of the coordinates.
    gaps = [distances(system, states, end.orbit.points).min(axis=1) for end in ends]
    two_radians = float(min(system.angle_periods, default=0)) / np.pi
    length = two_radians or float(np.median(np.max(gaps, axis=0))) or 1.0
    for end in ends if system.discrete else ():
        apart = distances(system, end.orbit.points, end.orbit.points)
        length = apart[apart > 1e-9 * length].min(initial=length)
    return WINDOW_SHARE * length
