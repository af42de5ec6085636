"""A periodic orbit, as the solvers return it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from jaxfli.indicators.targets import PIECES, Curve, PointSet, even_places
from jaxfli.numbers import decimal_string
from jaxfli.solver import PRECISIONS
from jaxfli.systems.base import System

# Below this size rounding hides a curve's shape, and it might as well be a point.
_SMALLEST_CURVE = 1e-10
# The multipliers that a symmetry puts at 1 come out split by about this much.
NEUTRAL = 1e-3


@dataclass(frozen=True, eq=False)
class PeriodicOrbit:
    """A periodic orbit, a fixed point or an equilibrium.

    Attributes:
        exact_state: One state on it by coordinate, with every digit that was computed.
        exact_period: Its period; for a map in iterates, and 0 for an equilibrium.
        multipliers: The eigenvalues of the monodromy matrix, largest modulus first. For an
            equilibrium, those over one unit of time.
        points: States along it, a row each: every point of a map's orbit, or even samples.
    """

    name: str
    system: System = field(repr=False)
    exact_state: dict[str, Fraction] = field(repr=False)
    exact_period: Fraction = field(repr=False)
    multipliers: np.ndarray
    points: np.ndarray = field(repr=False)
    precision: str = field(repr=False)

    @property
    def state(self) -> np.ndarray:
        return np.array([float(value) for value in self.exact_state.values()])

    @property
    def period(self) -> float:
        return float(self.exact_period)

    @property
    def multiplier(self) -> float:
        """The largest modulus among the multipliers."""
        return float(np.abs(self.multipliers[0]))

    @property
    def hyperbolic(self) -> bool:
        """Whether it has both a stable and an unstable manifold."""
        return bool(self.multiplier > 1 + NEUTRAL and np.abs(self.multipliers[-1]) < 1 - NEUTRAL)

    @cached_property
    def target(self) -> PointSet | Curve:
        angles = self.system.angle_indices
        if self.system.discrete:
            return PointSet(self.points, angles)  # type: ignore[arg-type]
        if np.ptp(self.points, axis=0).max() < _SMALLEST_CURVE:
            return PointSet(self.points[:1], angles)  # type: ignore[arg-type]
        return Curve.through(self.points, angles)

    def as_dict(self) -> dict[str, Any]:
        """JSON data, with the state and the period as decimal strings."""
        digits = PRECISIONS[self.precision].digits
        return {
            "name": self.name,
            "state": {name: decimal_string(x, digits) for name, x in self.exact_state.items()},
            "period": decimal_string(self.exact_period, digits),
            "multiplier": self.multiplier,
            "multipliers": [[m.real, m.imag] for m in self.multipliers.tolist()],
        }


def sorted_multipliers(monodromy: np.ndarray) -> np.ndarray:
    multipliers = np.linalg.eigvals(monodromy).astype(complex)
    return multipliers[np.argsort(-np.abs(multipliers), kind="stable")]


def even_samples(
    states_at: Callable[[np.ndarray], np.ndarray], period: float, angles: tuple[int, ...]
) -> np.ndarray:
    """States evenly spaced along a closed orbit, given its states as a function of time."""

    def states(times: np.ndarray) -> np.ndarray:
        # Errors grow along an unstable orbit, so the far half is reached backwards.
        return states_at(np.where(times > period / 2, times - period, times))

    times = np.arange(PIECES) * (period / PIECES)
    points = states(times)
    for _ in range(2 if np.ptp(points, axis=0).max() >= _SMALLEST_CURVE else 0):
        times = even_places(points, np.append(times, period), angles)
        points = states(times)
    return points
