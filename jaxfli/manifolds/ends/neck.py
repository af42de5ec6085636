"""An end that is a whole neck.

A polynomial places the neck's centre manifold to within a thousandth or so. That is enough for
every digit of a connection: it tells on which side an orbit leaves, and the later the orbit leaves,
the less that error means at its start.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.interpolate import CubicHermiteSpline

from jaxfli.manifolds.ends.base import WIDEST, End, Located
from jaxfli.manifolds.ends.periodic import NEAR_CURVE
from jaxfli.orbits.neck import Neck, covectors_at, quiet_neck
from jaxfli.orbits.propagation import Numbers, record_steps
from jaxfli.solver import Solver
from jaxfli.systems.base import System

# In e-folding times after its arrival, an orbit's hyperbolic motion is below 1% of the radius.
_SETTLING = 5
# The central motion is measured over so many periods of a small oscillation, since larger and
# vertical ones take longer, and at so many times.
_PERIODS, _SAMPLES = 1.25, 1024
# States are located in blocks whose terms fit the processor's cache.
_BLOCK = 1024


@dataclass(frozen=True)
class NeckEnd(End):
    orbit: Neck

    @property
    def e_folding_time(self) -> float:
        return 1 / self.orbit.growth_rate

    @property
    def points(self) -> np.ndarray:
        return self.orbit.state[None]

    def locate(self, states: np.ndarray, times: np.ndarray) -> Located:
        target, growing = self.orbit.target, int(self.sign < 0)
        (gaps, departures), covectors = np.full((2, len(states)), np.nan), states * np.nan
        finite = np.flatnonzero(np.isfinite(states).all(axis=1))
        for rows in np.split(finite, range(_BLOCK, len(finite), _BLOCK)):
            offsets = target.offsets(states[rows].T, times[rows])
            lengths = np.linalg.norm(offsets, axis=0)
            rows = rows[is_near := lengths < WIDEST * self.radius]
            gaps[rows], departures[rows] = lengths[is_near], offsets[growing, is_near]
            covectors[rows] = covectors_at(target, states[rows].T, times[rows])[:, growing]
        return Located(gaps, departures, covectors)

    def moved(self, system: System, solver: Solver) -> Self:
        return replace(self, orbit=quiet_neck(system, self.orbit.name))

    def miss(self, closest: float) -> str | None:
        if not closest > NEAR_CURVE * self.radius:
            return None
        return "Its energy may be too high for the neck, or the flight too long for this precision."

    def depths(
        self, gaps: np.ndarray, times: np.ndarray, visits: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Deep in a visit the gap shows only the polynomial's error. The length of the stay tells
        the true distance, which falls exponentially from the start and rises so to the end."""
        first = np.searchsorted(visits, visits)
        last = np.searchsorted(visits, visits, "right") - 1
        falling, rising = (
            gaps[edge] * np.exp(-np.abs(times - times[edge]) / self.e_folding_time)
            for edge in (first, last)
        )
        logarithms = np.bincount(visits, np.log(gaps + 1e-300)) / np.bincount(visits)
        return np.minimum(gaps, np.hypot(falling, rising)), np.exp(logarithms)[visits]

    def central_motions(
        self, starts: Mapping[str, Numbers], arrivals: np.ndarray, solver: Solver
    ) -> list[dict[str, float]]:
        """The largest `|y|` and `|z|` in the first turn after each orbit has settled."""
        turn = np.linspace(0, _PERIODS * self.orbit.central_period, _SAMPLES)
        settled, motions = arrivals + self.duration(_SETTLING), []
        steps = record_steps(self.orbit.system, starts, self.sign * (settled + turn[-1]), solver)
        edges = np.searchsorted(steps.orbit, np.arange(1, len(arrivals)))
        orbits = np.split(np.abs(steps.elapsed), edges), np.split(steps.states, edges), settled
        for elapsed, states, first in zip(*orbits, strict=True):
            times, rows = np.unique(elapsed, return_index=True)
            positions, velocities = np.hsplit(states[rows], 2)
            path = CubicHermiteSpline(times, positions, self.sign * velocities)
            _, y, *z = np.abs(path((first + turn).clip(max=times[-1]))).max(axis=0).tolist()
            motions.append({"in_plane": y, "out_of_plane": sum(z, 0.0)})
        return motions

    def review(self, starts: Mapping[str, np.ndarray]) -> None:
        self.orbit.review(starts)
