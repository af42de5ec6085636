"""What a search for a periodic orbit or an equilibrium starts from, and how it fails."""

from collections.abc import Mapping
from fractions import Fraction
from typing import NamedTuple, TypeAlias

import numpy as np

from jaxfli.errors import ComputationError, InputError, suggest
from jaxfli.numbers import fraction
from jaxfli.orbits.propagation import linearize
from jaxfli.solver import Solver
from jaxfli.solvers.newton import Corrected
from jaxfli.systems.base import System
from jaxfli.types import StateLike

State: TypeAlias = StateLike


def state_by_name(system: System, state: State, what: str) -> dict[str, Fraction]:
    """A user's state, given as a sequence or by name, as exact numbers by name."""
    if not isinstance(state, Mapping):
        values = np.ravel(np.asarray(state, dtype=object)).tolist()
        names = system.coordinates or [f"z{i}" for i in range(len(values))]
        if len(values) != len(names):
            raise InputError(
                f"{what} has {len(values)} numbers, but {system.name} needs {len(names)}: "
                f"{', '.join(names)}."
            )
        state = dict(zip(names, values, strict=True))
    for key in state:
        if system.coordinates and key not in system.coordinates:
            raise InputError(
                f"{what}: {key!r} is no coordinate. {suggest(key, system.coordinates)}"
            )
    return {key: fraction(value, f"{what}: {key}") for key, value in state.items()}


class Guess(NamedTuple):
    """The state that the user gave, of which some coordinates are held and one may be left out."""

    system: System
    given: dict[str, Fraction]
    free: list[str]

    @property
    def values(self) -> np.ndarray:
        return np.array([self.given[key] for key in self.free], object)

    @property
    def indices(self) -> list[int]:
        return [self.system.coordinates.index(key) for key in self.free]

    @property
    def level(self) -> Fraction | None:
        """The system's energy, if a momentum follows from it."""
        is_full = len(self.given) == self.system.dimension
        return None if is_full else fraction(self.system.parameters()[self.system.level])

    def moved(self, values: np.ndarray) -> "Guess":
        return self._replace(given=self.given | dict(zip(self.free, values, strict=True)))

    def state(self, values: np.ndarray, solver: Solver) -> tuple[np.ndarray, np.ndarray] | None:
        """The full state with these free values and its derivative by them, unless forbidden."""
        system, given = self.system, self.moved(values).given
        state = np.array([given.get(key) for key in system.coordinates])
        if self.level is None:
            return state, np.eye(system.dimension)[:, self.indices]
        completed = linearize(system, given, 0.0, self.free, solver)
        if completed.status.any():
            return None
        missing = [key not in given for key in system.coordinates]
        jacobian = completed.jacobians[0, :, : len(self.free)]
        return np.where(missing, completed.exact_states[0], state), jacobian


def typical_sizes(system: System, sizes: np.ndarray, coupling: np.ndarray) -> np.ndarray:
    """The typical size of each coordinate, in whatever units it has.

    One that is small at the guess, such as a velocity at rest, is as large as the others can make
    it in the motion's own time: `s <- max(s, C s / rho(C))`, for `C = |Df|`.
    """
    scales = sizes.copy()
    for index, period in system.periods:
        scales[index] = period / 2
    if rate := spectral_radius(coupling):
        for _ in scales:
            scales = np.maximum(scales, coupling @ scales / rate)
    return np.where(scales > 0, scales, scales.max() or 1.0)


def spectral_radius(matrix: np.ndarray) -> float:
    return float(np.abs(np.linalg.eigvals(matrix)).max())


def require_root(result: Corrected | None, what: str) -> Corrected:
    if result is None:
        raise not_found("its own orbit escapes, collides or cannot be followed for a period")
    if not result.converged:
        raise not_found(
            f"the best attempt misses {what} {np.abs(result.residual.values).max():.1e}"
        )
    return result


def not_found(cause: str) -> ComputationError:
    return ComputationError(
        f"no periodic orbit was found near the guess: {cause}. Try a closer guess or period."
    )
