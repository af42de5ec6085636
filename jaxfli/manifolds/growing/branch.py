"""One branch of a manifold, as the family of orbits that start on a fundamental domain."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from jaxfli.errors import ComputationError
from jaxfli.indicators.targets import short_way
from jaxfli.orbits.neighbourhood import Neighbourhood
from jaxfli.orbits.periodic_orbit import PeriodicOrbit, growth_rates
from jaxfli.orbits.propagation import Steps, linearize, record_steps, starts_at
from jaxfli.solver import Solver

# The even places on a domain that a curve begins with, and whose times of leaving are computed.
FIRST_PLACES = np.linspace(0, 1, 257)
# In e-folding times: how much longer than the linear motion an orbit may take to leave, and the
# longest step while it does.
_LINGERING, _STEP = 8, 1 / 16
# Standard deviations of that noise. Halving still finds the middle of so wide an interval.
_NOISE_MARGIN = 50


@dataclass(frozen=True)
class Branch:
    """The half of a manifold that lies on one `side` of its orbit.

    The domain runs along the eigenvector from a point `a` to its image `b` after one `cycle`. The
    orbit of the place `s`, from 0 to 1, starts at `a + (b - a) (m^s - 1) / (m - 1)`, for the growth
    `m` in a cycle. So the orbits of 0 and of 1 are the same one (Hobson 1993).

    Attributes:
        sign: 1 for the unstable manifold, which is grown forwards, and -1 for the stable one.
        offset: Of `b` from the orbit. The manifold is about its square from the eigenvector there.
    """

    orbit: PeriodicOrbit
    sign: int
    side: int
    radius: float
    offset: float
    solver: Solver

    @property
    def _index(self) -> int:
        return 0 if self.sign > 0 else -1

    @property
    def rate(self) -> float:
        return float(self.sign * growth_rates(self.orbit)[self._index])

    @property
    def is_twisted(self) -> bool:
        """Whether each period takes one side to the other, so that the two are one branch."""
        return bool(self.orbit.period and self.orbit.multipliers[self._index].real < 0)

    @property
    def cycle(self) -> float:
        return self.orbit.period * (1 + self.is_twisted) or 1 / self.rate

    def starts(self, places: np.ndarray) -> np.ndarray:
        first, chord = self._domain
        growth = self.rate * self.cycle
        return first + np.outer(np.expm1(growth * places) / np.expm1(growth), chord)

    def leaving(self, places: np.ndarray) -> np.ndarray:
        """When their orbits are first `radius` from the periodic one. Times have no sign."""
        return np.interp(places, FIRST_PLACES, self._leaving)

    def steps(self, places: np.ndarray, durations: np.ndarray | float, solver: Solver) -> Steps:
        system = self.orbit.system
        starts = starts_at(system, self.starts(places), np.zeros(len(places)))
        return record_steps(system, starts, self.sign * durations, solver)

    @property
    def resolution(self) -> float:
        """How far apart places must be for rounding to leave their orbits in order."""
        system, places = self.orbit.system, np.append(0.001, np.arange(32) * 1e-9)
        starts = starts_at(system, self.starts(places), np.zeros(len(places)))
        ends = linearize(system, starts, self.sign * self.cycle, (), self.solver, recorded=True)
        moves = short_way(
            ends.states[:, : system.dimension] - ends.states[1, : system.dimension], system.periods
        )
        seen = places[0] * (moves[1:] @ moves[0]) / (moves[0] @ moves[0])
        return max(_NOISE_MARGIN * float(np.std(seen - places[1:])), 1e-10)

    @cached_property
    def _domain(self) -> tuple[np.ndarray, np.ndarray]:
        system, vector = self.orbit.system, self.orbit.eigenvectors[0, :, self._index]
        vector = (vector / vector[np.argmax(np.abs(vector))]).real
        vector *= self.side * self.offset * np.exp(-self.rate * self.cycle) / np.linalg.norm(vector)
        first = self.orbit.points[:1] + vector
        starts = starts_at(system, first, np.zeros(1))
        image = linearize(system, starts, self.sign * self.cycle, (), self.solver, recorded=True)
        chord = short_way(image.states[:, : system.dimension] - first, system.periods)[0]
        expected = vector * np.expm1(self.rate * self.cycle)
        if not np.linalg.norm(chord - expected) < np.linalg.norm(expected) / 2:
            raise ComputationError(
                f"this orbit stretches by {np.exp(self.rate * self.cycle):.1e} in a period, so "
                "float64 cannot place a start near enough to it. Raise radius or tolerance."
            )
        return first[0], chord

    @cached_property
    def _leaving(self) -> np.ndarray:
        system, radius, solver = self.orbit.system, self.radius, self.solver
        span = self.cycle + (np.log(radius / self.offset) + _LINGERING) / self.rate
        if not system.discrete:
            solver = replace(solver, max_step=min(_STEP / self.rate, solver.max_step or np.inf))
        steps = self.steps(FIRST_PLACES, np.ceil(span) if system.discrete else span, solver)
        near = Neighbourhood(self.orbit, self._index, 100 * radius)
        gaps = np.linalg.norm(near.locate(steps.states, steps.time)[0], axis=1)
        outside = np.flatnonzero(~(gaps < radius))
        left, firsts = np.unique(steps.orbit[outside], return_index=True)
        if len(left) < len(FIRST_PLACES):
            raise ComputationError(
                f"the manifold does not get as far as radius = {radius:g} from its orbit. "
                "Lower radius."
            )
        after, times = outside[firsts], np.abs(steps.elapsed)
        # The distance grows about exponentially within a step.
        share = np.log(radius / gaps[after - 1]) / np.log(gaps[after] / gaps[after - 1])
        return times[after - 1] + np.nan_to_num(share) * (times[after] - times[after - 1])
