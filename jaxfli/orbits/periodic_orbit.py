"""A periodic orbit, as the solvers return it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property

import numpy as np

from jaxfli.indicators.targets import PIECES, Curve, PointSet, even_places
from jaxfli.json_data import Record
from jaxfli.numbers import decimal_string
from jaxfli.orbits.floquet import Floquet
from jaxfli.orbits.propagation import finest, linearize
from jaxfli.solver import PRECISIONS, Solver
from jaxfli.systems.base import System
from jaxfli.systems.variational import StateFunction, level
from jaxfli.types import Periods

# Below this share of its coordinates' sizes, rounding hides a curve's shape.
_SMALLEST_CURVE = 1e-10
# Multipliers that symmetries put at 1 come out split by the root of their error. So do the
# eigenvalues of an equilibrium at 0, whose error is that of one rounding.
_NEUTRAL, _NEUTRAL_AT_REST = 1e-3, 1e-7


@dataclass(frozen=True, eq=False)
class PeriodicOrbit:
    """A periodic orbit, a fixed point or an equilibrium.

    Attributes:
        exact_state: One state on it by coordinate, with every digit that was computed.
        exact_period: Its period; for a map in iterates, and 0 for an equilibrium.
        multipliers: The eigenvalues of `monodromy`, largest modulus first. Small ones keep their
            relative accuracy, which they would not if they were taken from that matrix.
        points: States along it, a row each: every point of a map's orbit, or even samples.
        times: At which it passes them, from 0 at `state`.
        closure: The largest gap, in any coordinate, between the segments that it was computed in.
            For an equilibrium, how far it would drift in the shortest of its time scales.
        monodromy: The derivative of the state after one period by `state`. For an equilibrium,
            after one unit of time.
    """

    name: str
    system: System = field(repr=False)
    exact_state: dict[str, Fraction] = field(repr=False)
    exact_period: Fraction = field(repr=False)
    multipliers: np.ndarray
    points: np.ndarray = field(repr=False)
    precision: str = field(repr=False)
    times: np.ndarray = field(repr=False)
    closure: float = field(repr=False)
    monodromy: np.ndarray = field(repr=False)
    # Over the time `_span`: the period, or the shortest time scale of an equilibrium.
    _floquet: Floquet = field(repr=False)
    _span: float = field(repr=False)
    _is_point: bool = field(repr=False)
    _is_forced: bool = field(repr=False)
    _level: Fraction | None = field(repr=False)
    # The coordinates that chose `state` among the orbit's points.
    _held: tuple[str, ...] = field(default=(), repr=False)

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
    def stability_index(self) -> float:
        """`(m + 1 / m) / 2` for the largest modulus `m`: 1 for a stable orbit of a Hamiltonian."""
        return stability_index(self.multiplier)

    @property
    def eigenvectors(self) -> np.ndarray:
        """`eigenvectors[i, :, j]` is the unit eigenvector of `multipliers[j]` at `points[i]`.

        The array is complex, and each vector's sign or phase is arbitrary.
        """
        return self._floquet.eigenvectors

    @property
    def hyperbolic(self) -> bool:
        """Whether it has both a stable and an unstable manifold."""
        rates = growth_rates(self)
        return bool(rates[0] > 0 > rates[-1])

    @cached_property
    def target(self) -> PointSet | Curve:
        angles = self.system.periods
        if self.system.discrete:
            return PointSet(self.points, angles)  # type: ignore[arg-type]
        if self._is_point:
            return PointSet(self.points[:1], angles)  # type: ignore[arg-type]
        return Curve.through(self.points, angles)

    def as_dict(self) -> Record:
        """JSON data, with the state, the period and any energy as decimal strings."""
        energy = self._level
        if energy is None and self.system.level:
            energy = level_at(self.system, self.exact_state, self.precision)
        levels = {} if energy is None else {self.system.level: energy}
        exact = {"period": self.exact_period, **levels}
        return orbit_record(
            self.name, self.exact_state, exact, self.multipliers, self.closure, self.precision
        )


def orbit_record(
    name: str,
    state: Mapping[str, Fraction],
    exact: Mapping[str, Fraction],
    multipliers: np.ndarray,
    closure: float,
    precision: str,
) -> Record:
    """An orbit as JSON data. `exact` has its period, and other numbers that keep every digit."""
    digits, largest = PRECISIONS[precision].digits, float(abs(multipliers[0]))

    def finite(value: float) -> float | None:
        return value if np.isfinite(value) else None

    return {
        "name": name,
        "state": {key: decimal_string(x, digits) for key, x in state.items()},
        **{key: decimal_string(x, digits) for key, x in exact.items()},
        "multiplier": finite(largest),
        "multipliers": [[finite(m.real), finite(m.imag)] for m in multipliers.tolist()],
        "stability_index": finite(stability_index(largest)),
        "closure": closure,
    }


def stability_index(multiplier: float) -> float:
    return (multiplier + 1 / multiplier) / 2 if multiplier else np.inf


def growth_rates(orbit: PeriodicOrbit) -> np.ndarray:
    """The real parts of the Floquet exponents, largest first, with the neutral ones exactly 0."""
    logs = orbit._floquet.log_moduli
    neutral = _NEUTRAL if orbit.exact_period else _NEUTRAL_AT_REST
    return np.where(np.abs(logs) > neutral, logs, 0) / orbit._span


def left_eigenvectors(orbit: PeriodicOrbit) -> np.ndarray:
    """Like `orbit.eigenvectors`. Each is normal to the eigenvectors of the other multipliers."""
    return orbit._floquet.left_eigenvectors


def level_at(system: System, state: dict[str, Fraction], precision: str) -> Fraction:
    solver = finest(Solver(precision=precision))
    return linearize(StateFunction(system, level), state, 0.0, (), solver).exact_states[0, 0]


def is_point(points: np.ndarray, scales: np.ndarray) -> bool:
    """Whether a closed curve is so small that it might as well be a point."""
    return bool(np.all(np.ptp(points, axis=0) < _SMALLEST_CURVE * scales))


def even_times(
    states_at: Callable[[np.ndarray], np.ndarray],
    period: float,
    angles: Periods,
    scales: np.ndarray,
) -> np.ndarray:
    """The times of `PIECES` states that are evenly spaced along a closed orbit."""
    times = np.arange(PIECES) * (period / PIECES)
    # The second pass resolves what the first one went through too quickly.
    for _ in range(2):
        if is_point(points := states_at(times), scales):
            break
        times = even_places(points, np.append(times, period), angles)
    return times
