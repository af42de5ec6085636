"""The equations of a family of equilibria."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from jaxfli.numbers import from_limbs
from jaxfli.orbits.bifurcations import Orbits, dominant
from jaxfli.orbits.equilibrium import equilibrium
from jaxfli.orbits.guess import Guess, spectral_radius
from jaxfli.orbits.periodic_orbit import PeriodicOrbit
from jaxfli.orbits.segments import Segments
from jaxfli.solver import Solver
from jaxfli.solvers.branch import SAME, Mark, parameter_scale
from jaxfli.solvers.continuation import Test
from jaxfli.solvers.newton import Corrected, Residual
from jaxfli.systems.base import System


@dataclass(frozen=True, eq=False)
class RestPoint(Orbits):
    """`f(z; p) = 0`, in the unknowns `z` and `p`.

    Attributes:
        sizes: The scale of each coordinate, and `span` the range of the parameter.
        origin: A value of the parameter nearby.
        rate: The fastest rate of the linearized motion so far.
    """

    segments: Segments
    sizes: np.ndarray
    span: float
    origin: float
    rate: float

    @property
    def system(self) -> System:  # type: ignore[override]
        return self.segments.system

    @property
    def vary(self) -> str:  # type: ignore[override]
        return self.segments.vary

    @cached_property
    def scales(self) -> np.ndarray:  # type: ignore[override]
        return np.append(self.sizes, parameter_scale(self.span, self.origin))

    @property
    def equation_scales(self) -> np.ndarray:  # type: ignore[override]
        return self.rate * self.sizes

    def __call__(self, unknowns: np.ndarray) -> Residual:
        size, zero = self.system.dimension, np.zeros(1, unknowns.dtype)
        ends = self.segments(unknowns[:, :-1], zero, zero, unknowns[:, -1])
        jacobian = np.concatenate([ends.by_start, ends.by_parameter[..., None]], axis=-1)[:, size:]
        magnitudes = np.maximum(self.scales, np.abs(unknowns.astype(float)))
        noise = np.einsum("pij,pj->pi", np.abs(jacobian), magnitudes) + self.equation_scales
        values = ends.outputs[:, size:].astype(float)
        return Residual(values, jacobian, self.segments.tolerance(unknowns) * noise)

    def around(self, point: np.ndarray, slope: np.ndarray) -> tuple[Self, np.ndarray, np.ndarray]:
        rest, point = self.recut(point)
        return rest, point, slope / rest.scales**2

    def recut(self, point: np.ndarray) -> tuple[Self, np.ndarray]:
        rate = spectral_radius(self(point[None]).jacobian[0, :, :-1])
        sizes = np.maximum(self.sizes, np.abs(point[:-1]))
        sizes[list(self.system.angle_indices)] = self.sizes[list(self.system.angle_indices)]
        return replace(self, sizes=sizes, origin=point[-1], rate=max(self.rate, rate)), point

    def growth(
        self, unknowns: np.ndarray, residual: Residual, sign: int
    ) -> tuple[np.ndarray, np.ndarray]:
        matrices = np.nan_to_num(residual.jacobian[..., :-1]) * self.sizes / self.sizes[:, None]
        vectors, values = dominant(sign * matrices.mT, np.real)
        return vectors / self.sizes, values.real

    def critical_multipliers(self, residual: Residual) -> np.ndarray:
        return np.exp(self._eigenvalues(residual) / self.rate)

    def multipliers(self, residual: Residual) -> np.ndarray:
        with np.errstate(over="ignore", invalid="ignore"):
            return np.exp(self._eigenvalues(residual))

    def _eigenvalues(self, residual: Residual) -> np.ndarray:
        return np.linalg.eigvals(residual.jacobian[:, : len(self.sizes), :-1]).astype(complex)

    def tests(self, samples: Corrected) -> dict[str, Test]:
        """An equilibrium has no period to double."""
        return {kind: test for kind, test in super().tests(samples).items() if kind == "torus"}

    def is_same(self, point: np.ndarray, other: Mark) -> bool:
        gaps = self.segments.gaps(point[:-1], other.unknowns[:-1])
        return bool(np.abs(gaps / self.sizes).max() < SAME)

    def closures(self, residual: Residual) -> np.ndarray:
        return np.abs(residual.values[:, : len(self.sizes)]).max(axis=1) / self.rate

    def orbit(self, point: np.ndarray, closure: float, name: str, solver: Solver) -> PeriodicOrbit:
        *state, parameter = point if point.dtype == object else from_limbs(point[None])
        system = self.system.replace(**{self.vary: parameter})
        first = Guess(
            system, dict(zip(system.coordinates, state, strict=True)), [*system.coordinates]
        )
        return equilibrium(first, np.array(state, float), name, solver)
