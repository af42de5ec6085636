"""An end that is one hyperbolic orbit."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from jaxfli.errors import InputError
from jaxfli.manifolds.ends.base import WIDEST, End, Located
from jaxfli.orbits.neighbourhood import Neighbourhood
from jaxfli.orbits.periodic_orbit import PeriodicOrbit, growth_rates
from jaxfli.orbits.rough import orbit_near
from jaxfli.solver import Solver
from jaxfli.systems.base import System

# In radii. A true connection comes far closer to its ends, to about the root of the precision.
NEAR_CURVE, NEAR_POINT = 0.02, 0.1


@dataclass(frozen=True)
class PeriodicEnd(End):
    orbit: PeriodicOrbit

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

    @cached_property
    def e_folding_time(self) -> float:
        return float(1 / np.max(self.sign * growth_rates(self.orbit)))

    @property
    def points(self) -> np.ndarray:
        return self.orbit.points

    @cached_property
    def _neighbourhood(self) -> Neighbourhood:
        return Neighbourhood(self.orbit, 0 if self.sign > 0 else -1, WIDEST * self.radius)

    def locate(self, states: np.ndarray, times: np.ndarray) -> Located:
        offsets, covectors = self._neighbourhood.locate(states, times)
        departures = np.sum(covectors * offsets, axis=1)
        return Located(np.linalg.norm(offsets, axis=1), departures, covectors)

    def moved(self, system: System, solver: Solver) -> Self:
        return replace(self, orbit=orbit_near(system, self.points, self.orbit.period, solver))

    def miss(self, closest: float) -> str | None:
        system = self.orbit.system
        is_curve = self.orbit.period and not system.discrete
        if not closest > (NEAR_CURVE if is_curve else NEAR_POINT) * self.radius:
            return None
        if system.bodies and system.chart.positions == 3:
            return (
                "In space one orbit's manifold is too thin to be met on a slice; the orbit winds "
                'around its target instead. Make the end the whole neck, "L1" or "L2".'
            )
        return (
            "Its energy may differ from the target's, or the flight may be too long for this "
            "precision."
        )
