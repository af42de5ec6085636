"""How a leg of a followed connection ends in a neck."""

from dataclasses import dataclass, replace

import numpy as np

from jaxfli.manifolds.ends.base import WINDOW_SHARE
from jaxfli.orbits.neck import Neck, covectors_at, quiet_neck
from jaxfli.orbits.segments import Segments
from jaxfli.solvers.branch import parameter_scale
from jaxfli.solvers.newton import Residual

# In e-folding times: how long a leg stays in the neck, and by how much that may be off. The stay
# shrinks the error of the neck's polynomial, a thousandth or so, to rounding at the point.
_STAY, _SLACK = 26, 2
# An orbit is looked at so often in an e-folding time, and is in the neck within so many radii.
_LOOKS, _WITHIN = 4, 3


@dataclass(frozen=True)
class NeckBoundary:
    """The equation `u = 0` for the state in which a leg ends, at `elapsed` from its start.

    Its unknowns are that state and the parameter. It stands where a periodic end has the equations
    of its orbit.
    """

    neck: Neck
    vary: str
    span: float
    elapsed: float

    @property
    def sizes(self) -> np.ndarray:
        target = self.neck.target
        return np.repeat(target.sizes[:2], target.dimension // 2)

    @property
    def scales(self) -> np.ndarray:
        value = self.neck.system.parameters()[self.vary]
        return np.append(self.sizes, parameter_scale(self.span, float(value or 0)))

    @property
    def equation_scales(self) -> np.ndarray:
        return self.sizes[:1]

    def __call__(self, unknowns: np.ndarray) -> Residual:
        states, growing = unknowns[:, :-1].T, int(self.elapsed < 0)
        times = np.full(len(unknowns), self.neck.system.start_time + self.elapsed)
        covectors = covectors_at(self.neck.target, states, times)[:, [growing]]
        values = self.neck.target.offsets(states, times)[[growing]].T
        noise = np.finfo(float).eps * np.abs(covectors).sum(axis=-1)
        return Residual(values, np.pad(covectors, [(0, 0), (0, 0), (0, 1)]), noise)

    def growth(
        self, unknowns: np.ndarray, residual: Residual, sign: int
    ) -> tuple[np.ndarray, np.ndarray]:
        return residual.jacobian[:, 0, :-1], np.full(len(unknowns), self.neck.growth_rate)

    def holds(self, point: np.ndarray) -> bool:
        """Whether that end of a leg is still in the neck."""
        return bool(self._is_within(point[None, :-1], np.array([self.elapsed]))[0])

    def at(self, parameter: float) -> Neck:
        system = self.neck.system.replace(**{self.vary: parameter})
        return replace(quiet_neck(system, self.neck.name), _is_tested=True)

    def chained(
        self, segments: Segments, starts: np.ndarray, durations: np.ndarray, parameter: float
    ) -> tuple["NeckBoundary", np.ndarray, np.ndarray, np.ndarray]:
        """The boundary at this parameter, its unknowns, and a chain of segments that leads there:
        the given one, cut short or prolonged until it stays long enough."""
        moved, sign = replace(self, neck=self.at(parameter)), np.sign(self.elapsed)
        step, parameters = sign / moved.neck.growth_rate, np.array([parameter])
        total = durations.sum()
        shares = np.linspace(0, 1, int(_LOOKS * total / step) + 2)
        states = segments.sampled(starts[None], durations[None], parameters, shares)[0]
        arrival = total * shares[~moved._is_within(states, total * shares)].max(initial=0)
        wanted = arrival + _STAY * step
        if (total - wanted) / step > _SLACK:
            kept = sign * (begins := np.cumsum(durations) - durations) < sign * (wanted - step)
            starts, durations = starts[kept], np.diff(begins[kept], append=wanted)
        while True:
            total = durations.sum()
            last = segments.states(starts[-1:], total - durations[-1:], durations[-1:], parameters)
            moved, point = replace(moved, elapsed=total), np.append(last, parameter)
            if not (wanted - total) / step > _SLACK:
                return moved, point, starts, durations
            # Back onto the manifold, or the orbit would soon leave.
            target = moved.neck.target
            departure = moved(point[None]).values[0, 0] * np.eye(2)[int(sign < 0)]
            last[0, target.across] -= np.linalg.solve(target.hyperbolic, departure)
            starts, durations = np.vstack([starts, last]), np.append(durations, step)

    def _is_within(self, states: np.ndarray, elapsed: np.ndarray) -> np.ndarray:
        system = self.neck.system
        offsets = self.neck.target.offsets(states.T, system.start_time + elapsed)
        return np.linalg.norm(offsets, axis=0) < _WITHIN * WINDOW_SHARE * system.natural_length
