"""The neck at L1 or L2: every orbit that stays there for ever, taken as one target."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import jax
import numpy as np
from jax import Array
from scipy.special import ndtri

from jaxfli.errors import InputError, suggest
from jaxfli.indicators.centre_manifold import LARGEST, CentreManifold
from jaxfli.numbers import fraction
from jaxfli.orbits.propagation import finest, linearize, starts_at
from jaxfli.solvers.newton import Residual, correct
from jaxfli.systems.base import System
from jaxfli.systems.threebody.lagrange import NECKS, collinear_point
from jaxfli.systems.threebody.model import ThreeBody

logger = logging.getLogger("jaxfli")

# The equations are fitted at so many points for each coefficient, within the ball `|c| <= 1`.
_POINTS_PER_TERM = 6
# The test of a divide: so many pairs of orbits start this share of the natural length to either
# side of the manifold, as far as the usual window reaches, and run for so many e-folding times.
_PAIRS, _ASIDE, _E_FOLDS = 64, 0.1, 2
_BISECTIONS, _MOST_KEPT = 20, 256

# By the system's description, less what a neck does not depend on.
_fitted: dict[tuple[str, str], tuple[CentreManifold, float]] = {}


@dataclass(frozen=True, eq=False)
class Neck:
    """The centre manifold of L1 or L2: its Lyapunov, halo, vertical and quasi-periodic orbits of
    all energies. Its stable and unstable manifolds divide the orbits that pass the neck from those
    that turn back.

    Attributes:
        growth_rate: Of a departure from the Lagrange point.
    """

    name: str
    system: ThreeBody = field(repr=False)
    growth_rate: float
    target: CentreManifold = field(repr=False)
    _is_tested: bool = field(default=False, repr=False)

    @property
    def state(self) -> np.ndarray:
        """The Lagrange point of the circular problem."""
        return self.system.lagrange_point(self.name)

    @property
    def central_period(self) -> float:
        """Of a small oscillation in the plane."""
        return float(2 * np.pi * self.target.sizes[0] / self.target.sizes[1])

    @cached_property
    def _directions(self) -> np.ndarray:
        return _spread(_PAIRS, len(self.target.sizes))[0]

    def states_at(self, jacobi: float) -> np.ndarray:
        """Some of its states with this Jacobi constant at time 0, a row each; or, where it holds
        none, the nearest that it does."""
        low, high = np.zeros(_PAIRS), np.full(_PAIRS, LARGEST)
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            states = _on(self.target, middle * self._directions, 0.0).T
            with jax.enable_x64(True):
                is_within = np.asarray(_levels(self.system, states)) > jacobi
            low, high = np.where(is_within, middle, low), np.where(is_within, high, middle)
        return states

    def review(self, starts: Mapping[str, np.ndarray]) -> None:
        """Test it at the energy of these starts, which are a column of values for each name: at
        the highest that they name, or else at the median of their own."""
        if self._is_tested:
            return
        system = self.system
        if all(name in starts for name in system.coordinates):
            columns = np.broadcast_arrays(*(starts[name] for name in system.coordinates))
            with jax.enable_x64(True):
                jacobi = np.median(np.asarray(_levels(system, np.column_stack(columns))))
        else:
            jacobi = np.min(np.asarray(starts.get("jacobi", system.jacobi), float))
        self.warn_unless_clean(float(jacobi))

    def warn_unless_clean(self, jacobi: float) -> None:
        """Start orbits to either side of the manifold, and warn if some do not part from it on
        their own side, both forwards and backwards in time."""
        target, states = self.target, self.states_at(jacobi)
        lengths = np.linalg.norm(states[:, target.central] / target.sizes, axis=1)
        if lengths.max() <= 1:  # Where it was fitted.
            return
        aside = _ASIDE * self.system.natural_length
        shifts = np.zeros((2, 2, 1, target.dimension))  # For `u` and `s`, and for each side.
        steps = aside * np.linalg.inv(target.hyperbolic).T[:, None] * np.array([[1], [-1]])
        shifts[..., 0, target.across] = steps
        starts = (states + shifts).reshape(-1, target.dimension)
        times = np.repeat([1, -1], 2 * _PAIRS) * _E_FOLDS / self.growth_rate
        system = self.system.replace(start_time=0)
        given = starts_at(system, starts, 0 * times)
        ends = linearize(system, given, times, (), finest(None), recorded=True).states
        offsets = target.offsets(ends.T, times).reshape(3, 2, 2, _PAIRS)
        parted = offsets[[0, 1], [0, 1]] * np.array([[1], [-1]]) > aside
        if count := np.sum(~parted.all(axis=(0, 1)) | (lengths > 0.999 * LARGEST)):
            logger.warning(
                f"At jacobi = {jacobi:.6g} the neck at {self.name} is not a clean divide: orbits "
                f"do not part to both sides of it at {count} of {_PAIRS} places. Ridges may have "
                "gaps, and connections may be missed; a converged one is still true. A wider "
                "radius may help."
            )


def neck(system: System, point: str) -> Neck:
    """The whole neck at "L1" or "L2", for a window or for an end of a connection.

    It serves every energy. If the system has a `jacobi` at which test orbits show that the neck is
    no clean divide, a warning says so.
    """
    found = quiet_neck(system, point)
    if found.system.jacobi is None:
        return found
    found.warn_unless_clean(float(found.system.jacobi))
    return replace(found, _is_tested=True)


def quiet_neck(system: System, point: str) -> Neck:
    if not isinstance(system, ThreeBody):
        name = getattr(system, "name", repr(system))
        raise InputError(f"necks belong to the three-body problems, not to {name}.")
    if point not in NECKS:
        raise InputError(f"there is no neck {point!r}. {suggest(str(point), NECKS)}")
    timeless = system.replace(jacobi=None, start_time=0)
    if system.perturbation:  # Its code may change while its description does not.
        target, rate = _fit(timeless, point)
    else:
        if (key := (repr(timeless.describe()), point)) not in _fitted:
            if len(_fitted) >= _MOST_KEPT:
                _fitted.clear()
            _fitted[key] = _fit(timeless, point)
        target, rate = _fitted[key]
    return Neck(point, system, rate, target)


def stands_for_neck(system: System, target: object) -> bool:
    """Whether a name means the neck. In the planar circular problem it is the Lyapunov orbit, which
    is all that the neck holds at one energy."""
    has_necks = isinstance(system, ThreeBody) and (system.spatial or system.is_forced)
    return has_necks and isinstance(target, str) and target in NECKS


def covectors_at(target: CentreManifold, z: np.ndarray, t: np.ndarray) -> np.ndarray:
    """`(states, 2, coordinates)`: the gradients of `u` and `s` at states in columns."""
    c = z[target.central] / target.sizes[:, None]
    covectors = np.zeros((len(t), 2, target.dimension))
    covectors[..., target.across] = target.hyperbolic
    covectors[..., target.central] = -(target.coefficients @ _slopes(target, c, t)).T
    return covectors


def _slopes(target: CentreManifold, c: np.ndarray, t: np.ndarray) -> np.ndarray:
    """`(coordinates, terms, points)`: the derivatives of the terms by `y, vy, z, vz`."""
    c = np.where(np.abs(c) > 1e-30, c, 1e-30)
    by_logarithm = target.exponents.T[:-1, :, None] * target.terms(c, t)
    return by_logarithm / (c.T * target.sizes).T[:, None]


def _fit(system: ThreeBody, point: str) -> tuple[CentreManifold, float]:
    """The graph that is most nearly invariant, and the growth rate.

    Orbits stay on `(u, s) = 0` if `d(u, s)/dt = 0` there. That equation needs only the vector
    field. It is solved by least squares at points all over the neck, which is far more accurate
    than a Taylor series of the same degree.
    """
    flat, rate = _flat(system, point)
    count = len(flat.exponents)
    directions, shares = _spread(_POINTS_PER_TERM * count, len(flat.sizes))
    c = directions * shares[0] ** (1 / 3)
    # A perturbation that has no known period is averaged.
    t = shares[1] * float(system.forcing_period or 2 * np.pi)
    terms, by_central = flat.terms(c, t), _slopes(flat, c, t)
    by_time = flat.terms(c + 0j, t + 1e-30j).imag * 1e30
    # Small orbits are to be as accurate as large ones, relatively.
    weights, basis = 1 / (0.1 + np.sum(c * c, axis=0)), np.linalg.inv(flat.hyperbolic)

    def equations(unknowns: np.ndarray) -> Residual | None:
        target = replace(flat, coefficients=unknowns.reshape(2, count))
        states = _on(target, c, t)
        velocity, matrices = _field(system, t, states.T)
        drift = np.einsum("pi,imp->mp", velocity[:, flat.central], by_central) + by_time
        values = flat.hyperbolic @ velocity[:, flat.across].T - target.coefficients @ drift
        growth = covectors_at(target, states, t) @ matrices[..., flat.across] @ basis
        jacobian = np.einsum("pab,mp->apbm", growth, terms)
        jacobian -= np.einsum("ab,mp->apbm", np.eye(2), drift)
        jacobian = (jacobian * weights[:, None, None]).reshape(values.size, -1)
        if not np.isfinite(values + jacobian.sum()).all():
            return None
        return Residual((values * weights).ravel(), jacobian, np.full(values.size, 1e-16))

    length = flat.sizes[0]
    scales, sizes = np.full(2 * count, length), np.array(rate * length * np.linalg.norm(weights))
    found = correct(equations, flat.coefficients.ravel(), scales, sizes, limbs=1)
    if found is None:
        raise InputError(f"the perturbation is not finite all over the neck at {point}.")
    return replace(flat, coefficients=found.unknowns.reshape(2, count)), rate


def _flat(system: ThreeBody, point: str) -> tuple[CentreManifold, float]:
    """The centre manifold of the circular problem's linearized flow, and its growth rate."""
    state, secondary = system.lagrange_point(point), system.bodies[1][0]
    distances = np.abs(state[0] - np.array(system.bodies)[:, 0])
    # The flow is `x'' - 2 y' = (1 + 2 k) x`, `y'' + 2 x' = (1 - k) y`, `z'' = -k z`.
    k = np.dot([1 - float(system.mu), float(system.mu)], distances**-3)
    planar = np.array([[0, 0, 1, 0], [0, 0, 0, 1], [1 + 2 * k, 0, 0, 2], [0, 1 - k, -2, 0]])
    exponents, vectors = np.linalg.eig(planar)
    pair = [exponents.real.argmax(), exponents.real.argmin()]
    vectors[:, pair] *= np.sign(vectors[0, pair].real)
    covectors = np.linalg.inv(vectors)[pair].real
    rates = [1, exponents.imag.max(), 1, np.sqrt(k)][: system.dimension - 2]
    period, sizes = system.forcing_period, distances[1] * np.array(rates)
    frequency = None if period is None else 2 * np.pi / float(period)
    jacobi = float(collinear_point(fraction(system.mu), point)[1])
    place = float(state[0]), secondary, jacobi
    flat = CentreManifold(*place, sizes, covectors[:, [0, 2]], np.zeros(0), frequency, point)
    coefficients = np.zeros((2, len(flat.exponents)))
    for i, column in enumerate((1, 3)):
        is_linear = (flat.exponents == np.eye(len(sizes) + 1)[i]).all(axis=1)
        coefficients[:, is_linear] = -covectors[:, [column]] * sizes[i]
    return replace(flat, coefficients=coefficients), float(exponents.real.max())


def _on(target: CentreManifold, c: np.ndarray, t: np.ndarray | float) -> np.ndarray:
    """The manifold's states with these central coordinates, a column each."""
    z = np.zeros((target.dimension, c.shape[1]))
    z[target.central] = c * target.sizes[:, None]
    z[target.across] = np.linalg.solve(target.hyperbolic, target.coefficients @ target.terms(c, t))
    z[0] += target.point
    return z


def _spread(count: int, dimension: int) -> tuple[np.ndarray, np.ndarray]:
    """Unit vectors in columns, and two rows of shares from 0 to 1, all evenly spread: Kronecker's
    sequence, with the roots of primes for its steps."""
    steps = np.sqrt([2, 3, 5, 7, 11, 13][: dimension + 2])
    shares = np.outer(steps, np.arange(1, count + 1)) % 1
    directions = ndtri(shares[2:])
    return directions / np.linalg.norm(directions, axis=0), shares[:2]


def _field(system: ThreeBody, t: np.ndarray, states: np.ndarray) -> list[np.ndarray]:
    """`dz/dt` and its derivative by `z`, at states in rows."""
    with jax.enable_x64(True):
        return [np.asarray(part) for part in _field_and_derivative(system, t, states)]


@jax.jit
def _field_and_derivative(system: ThreeBody, t: Array, states: Array) -> tuple[Array, Array]:
    derivative = jax.jacfwd(system.field, argnums=1)
    return jax.vmap(system.field)(t, states), jax.vmap(derivative)(t, states)


@jax.jit
def _levels(system: ThreeBody, states: Array) -> Array:
    return jax.vmap(system.level_at)(states)
