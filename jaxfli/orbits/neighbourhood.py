"""How far states are from a periodic orbit, and how much of that is along one eigenvector."""

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.spatial import KDTree

from jaxfli.indicators.targets import closed_steps, short_way
from jaxfli.orbits.periodic_orbit import PeriodicOrbit
from jaxfli.orbits.propagation import finest, linearize, starts_at

# A curve is searched through at least and at most so many of its points.
_FEWEST_MARKS, _MOST_MARKS = 64, 2**16
# A forced orbit's period is recognized as up to this many periods of its forcing.
_LONGEST_SUBHARMONIC = 12


class Neighbourhood:
    """The states within `reach` of an orbit, in the Floquet coordinate of one real multiplier.

    That coordinate is `u = l(phase) . (z - p(phase))`, for the left eigenvector `l` at the nearest
    point `p`. To first order it is 0 on the span of all the other eigenvectors, however they shear.
    """

    def __init__(self, orbit: PeriodicOrbit, multiplier: int, reach: float) -> None:
        self.orbit, self.reach, self.angles = orbit, reach, orbit.system.periods
        covectors = orbit._floquet.left_eigenvectors[..., multiplier].real
        turns = np.sign(np.sum(covectors[1:] * covectors[:-1], axis=1, keepdims=True))
        covectors[1:] *= np.cumprod(np.where(turns, turns, 1), axis=0)
        self.table = np.hstack([orbit.points, covectors])
        self.is_curve = not orbit.system.discrete and (orbit._is_forced or not orbit._is_point)
        marks, self.spacing = orbit.points, 0.0
        if self.is_curve:
            steps = closed_steps(orbit.points, self.angles)
            path = orbit.points[0] + np.cumsum(steps, axis=0) - steps
            self.spline = make_interp_spline(orbit.times, np.hstack([path, covectors]), k=5)
            length = np.linalg.norm(steps, axis=1).sum()
            count = int(np.clip(12 * length / reach, _FEWEST_MARKS, _MOST_MARKS))
            rows = np.arange(len(path) + 1)
            times = np.append(orbit.times, orbit.period)
            self.phases = np.interp(np.linspace(0, len(path), count + 1), rows, times)
            marks, self.spacing = self._on_curve(self.phases[:-1])[0], length / count
        self.shifts = equivalent_times(orbit) if self.is_curve and orbit._is_forced else None
        self.turns = np.zeros(orbit.system.dimension)
        for index, period in self.angles:
            self.turns[index] = period
        self.tree = KDTree(self._in_box(marks), boxsize=self.turns if self.angles else None)

    def locate(self, states: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each state's offset `z - p`, and `l` there. Both are NaN well beyond `reach`.

        `times` matter only for a forced orbit, whose phase they fix.
        """
        offsets, covectors = np.full((2, *states.shape), np.nan)
        near = np.flatnonzero(np.isfinite(states).all(axis=1))
        bound = self.reach + self.spacing
        gaps, marks = self.tree.query(self._in_box(states[near]), distance_upper_bound=bound)
        near, marks = near[gaps < bound], marks[gaps < bound]
        states = states[near]
        if not self.is_curve:
            feet, covectors[near] = np.hsplit(self.table[marks], 2)
        elif self.shifts is not None:
            phases = times[near] - self.orbit.system.start_time + self.shifts[:, None]
            misses = np.linalg.norm(
                short_way(states - self._on_curve(phases)[0], self.angles), axis=-1
            )
            feet, covectors[near] = self._on_curve(np.choose(misses.argmin(axis=0), phases))
        else:
            phases, longest = self.phases[marks], np.diff(self.phases)[marks]
            # Gauss-Newton. Its error is cubed in each step for a state close to the curve.
            for _ in range(3):
                miss = short_way(states - self._on_curve(phases)[0], self.angles)
                velocity = self._on_curve(phases, 1)[0]
                move = np.sum(miss * velocity, axis=1) / np.sum(velocity**2, axis=1)
                phases = phases + np.clip(move, -longest, longest)
            feet, covectors[near] = self._on_curve(phases)
        offsets[near] = short_way(states - feet, self.angles)
        return offsets, covectors

    def _on_curve(self, phases: np.ndarray, derivative: int = 0) -> list[np.ndarray]:
        return np.split(self.spline(phases % self.orbit.period, derivative), 2, axis=-1)

    def _in_box(self, states: np.ndarray) -> np.ndarray:
        if not self.angles:
            return states
        # Twice, since a tiny negative angle first rounds up to a whole turn.
        turns = np.where(self.turns, self.turns, 1)
        return np.where(self.turns, states % turns % turns, states)


def equivalent_times(orbit: PeriodicOrbit) -> np.ndarray:
    """The shifts of time, within the orbit's period, that leave the forcing as it is."""
    counts = np.arange(1, _LONGEST_SUBHARMONIC + 1)
    starts = starts_at(orbit.system, orbit.points[:1], orbit.period / counts)
    ends = linearize(orbit.system, starts, orbit.period / len(counts), (), finest(None)).states
    is_same = np.abs(ends - ends[0]).max(axis=1) <= 1e-10 * np.abs(ends[0]).max()
    count = counts[is_same].max(initial=1)
    return np.arange(count) * (orbit.period / count)
