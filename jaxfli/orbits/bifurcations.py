"""Tests for the bifurcations that multipliers show."""

from abc import abstractmethod
from collections.abc import Callable
from fractions import Fraction
from functools import reduce
from typing import Self

import numpy as np

from jaxfli.orbits.floquet import Floquet
from jaxfli.orbits.periodic_orbit import PeriodicOrbit
from jaxfli.solver import Solver
from jaxfli.solvers.branch import Watched
from jaxfli.solvers.continuation import Test, logarithm
from jaxfli.solvers.newton import Corrected, Residual
from jaxfli.systems.base import System

# A product of matrices keeps eight digits of the eigenvalues that are within this of its norm.
_WORST_CONDITION = 1e8
# A factor of a test that stays below this along a whole arc is 0 by a symmetry.
_ALWAYS_ZERO = 1e-6
# Where two multipliers collide, each is known only to the root of the error.
_ON_CIRCLE = 1e-4


class Orbits(Watched):
    """The equations of a family of periodic orbits or equilibria, in the parameter `vary`."""

    system: System
    vary: str
    sizes: np.ndarray  # The scale of each coordinate.

    @abstractmethod
    def critical_multipliers(self, residual: Residual) -> np.ndarray:
        """A row for each point, without those that are 1 by the flow or the energy."""

    @abstractmethod
    def multipliers(self, residual: Residual) -> np.ndarray:
        """A row for each point, as `PeriodicOrbit` has them, in any order."""

    @abstractmethod
    def recut(self, point: np.ndarray) -> tuple[Self, np.ndarray]:
        """The equations that suit the neighbours of `point`, and that point as their unknowns."""

    @abstractmethod
    def growth(
        self, unknowns: np.ndarray, residual: Residual, sign: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """At each orbit's first node, the left eigenvector that grows fastest in this direction of
        time, and its rate."""

    @abstractmethod
    def closures(self, residual: Residual) -> np.ndarray: ...

    @abstractmethod
    def orbit(
        self, point: np.ndarray, closure: float, name: str, solver: Solver
    ) -> PeriodicOrbit: ...

    def pinned(self, point: np.ndarray) -> np.ndarray:
        """Without the rounding of what is known exactly."""
        return point

    def periods(self, unknowns: np.ndarray) -> np.ndarray:
        return np.zeros(len(unknowns), int)

    def traces(self, unknowns: np.ndarray, count: int) -> np.ndarray:
        """`(points, at most count, coordinates)`: states at even times along each orbit."""
        return unknowns[:, None, : self.system.dimension]

    def level(self, parameter: Fraction) -> Fraction | None:
        """The energy of the orbit at this parameter, if that is known without computing it."""
        return None

    def tests(self, samples: Corrected) -> dict[str, Test]:
        """`prod (1 + m_i)` for a period doubling, and `prod (m_i m_j - 1)` for a torus.

        The multipliers of a Hamiltonian come in reciprocal pairs, whose factors are left out. The
        rest then change sign where two pairs collide and leave the unit circle.
        """
        at_samples = self.critical_multipliers(samples.residual)

        def multipliers(points: Corrected) -> np.ndarray:
            return at_samples if points is samples else self.critical_multipliers(points.residual)

        def torus(points: Corrected) -> np.ndarray:
            return logarithm(_pair_factors(multipliers(points))[:, pairs:]).sum(axis=1)

        factors = _pair_factors(at_samples)
        pairs = np.sum(np.abs(factors) < _ALWAYS_ZERO, axis=1).min()
        is_complex = np.abs(at_samples.imag).max(initial=0) > 0
        tests: dict[str, Test] = {"torus": torus} if is_complex and pairs < factors.shape[1] else {}
        if np.abs(1 + at_samples).min(axis=1, initial=np.inf).max() > _ALWAYS_ZERO:
            tests["period-doubling"] = lambda points: logarithm(1 + multipliers(points)).sum(axis=1)
        return tests

    def confirms(self, kind: str, point: np.ndarray) -> bool:
        """Two real multipliers may also have the product 1, and that changes nothing."""
        if kind != "torus":
            return True
        (multipliers,) = self.critical_multipliers(self(point[None]))
        is_near = np.abs(np.abs(multipliers) - 1) < _ON_CIRCLE
        angles = np.sort(np.angle(multipliers[is_near & (multipliers.imag > _ON_CIRCLE)]))
        moduli = np.sort(np.abs(multipliers))
        if len(moduli) > 2 and np.allclose(moduli * moduli[::-1], 1, atol=_ON_CIRCLE):
            return bool(np.any(np.diff(angles) < _ON_CIRCLE))
        return len(angles) > 0


def product_eigenvalues(factors: np.ndarray) -> np.ndarray:
    """Those of `A_K ... A_1` for each row of matrices `(A_1, ..., A_K)`."""
    size = factors.shape[-1]
    with np.errstate(over="ignore", invalid="ignore"):
        products = reduce(np.matmul, factors.swapaxes(0, 1)[::-1])
        norms = np.abs(products).max(axis=(1, 2), initial=0)
    is_plain = np.isfinite(norms)
    values = np.linalg.eigvals(np.where(is_plain[:, None, None], products, 0)).astype(complex)
    values = np.take_along_axis(values, np.argsort(np.abs(values), axis=1), axis=1)
    if size > 1:
        is_plain &= norms < _WORST_CONDITION * np.abs(values[:, 1])
        # The determinant gives the least one, which the product has rounded away.
        rows = is_plain & (np.abs(values[:, 0]) < np.abs(values[:, 1]) / 2)
        determinants = np.linalg.det(factors[rows]).prod(axis=1)
        values[rows, 0] = determinants / values[rows, 1:].prod(axis=1).real
    for row in np.flatnonzero(~is_plain):
        values[row] = Floquet.scaled(factors[row], np.ones(size)).multipliers
    return values


def dominant(
    matrices: np.ndarray, size: Callable[[np.ndarray], np.ndarray] = np.abs
) -> tuple[np.ndarray, np.ndarray]:
    """Of each matrix, the real unit eigenvector of the largest eigenvalue, and that eigenvalue."""
    values, vectors = np.linalg.eig(matrices)
    rows, largest = np.arange(len(matrices)), size(values).argmax(axis=1)
    return vectors[rows, :, largest].real, values[rows, largest]


def _pair_factors(multipliers: np.ndarray) -> np.ndarray:
    """`m_i m_j - 1` for `i < j`, the smallest first."""
    i, j = np.triu_indices(multipliers.shape[1], 1)
    factors = multipliers[:, i] * multipliers[:, j] - 1
    return np.take_along_axis(factors, np.argsort(np.abs(factors), axis=1), axis=1)
