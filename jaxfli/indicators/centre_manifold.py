"""The target of a window around a neck: the centre manifold of L1 or L2, and the distance to it."""

from dataclasses import replace
from functools import cache
from itertools import product
from typing import TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfli.indicators.instant import Clearance, Instant
from jaxfli.indicators.targets import Nearest
from jaxfli.types import Scalar

# The corrector works on recorded states in NumPy, and windows in JAX.
Rows = TypeVar("Rows", np.ndarray, Array)

# Each degree gains a factor of 3 or so in accuracy, and nearly doubles the number of terms.
_DEGREE = 5
# Terms that are odd in `z`, or depend on time, come only from small forces.
_MINOR_DEGREE, _HARMONICS = 2, 2
# The neck ends at this length of the central coordinates, where 1 is an amplitude of about the
# point's distance from the secondary. Beyond it the polynomials mean nothing.
LARGEST = 1.8
# An orbit can near only the part whose energy it has. That part's length is within this many times
# the root of its energy above the point's, in units of speed. Up to the length 1 all is kept, since
# a forcing or a perturbation changes the energy.
_PER_ENERGY = 1.7
# The neck also ends at this share of the point's distance from the secondary, and so steeply that
# even a wide window stays clear of the body.
_KEEP_OUT, _STEEPNESS = 0.3, 16


@cache
def exponents(count: int, is_forced: bool) -> np.ndarray:
    """A row for each term: its powers of `count` central coordinates, then its place among the
    waves `1, cos(w t), sin(w t), cos(2 w t), ...`."""
    rows = []
    for powers in product(range(_DEGREE + 1), repeat=count):
        is_even, is_minor = sum(powers[2:]) % 2 == 0, sum(powers) <= _MINOR_DEGREE
        if is_minor or (is_even and sum(powers) <= _DEGREE):
            waves = 1 + 2 * _HARMONICS * (is_forced and is_even and is_minor)
            rows += [(*powers, wave) for wave in range(waves)]
    return np.array(rows)


class CentreManifold(eqx.Module):
    """The orbits that stay in a neck for ever, at all energies, as a graph over the central
    coordinates `c`, which are `(y, vy, z, vz)` in units of `sizes`:

        (u, s) = hyperbolic @ (x - point, vx) - coefficients @ terms(c, t) = 0.

    To first order, `u` and `s` are the components of the offset from it along the unit eigenvectors
    that grow and that shrink. The distance is their norm, so it ignores the central motion.

    Attributes:
        point, secondary: The `x` of the Lagrange point and of the body.
        frequency: Of the forcing, or None without any.
        jacobi: The point's Jacobi constant.
        time, largest: When `nearest` and `clearances` take the manifold, and how much of it.
    """

    point: Scalar
    secondary: Scalar
    jacobi: Scalar
    sizes: np.ndarray
    hyperbolic: np.ndarray
    coefficients: np.ndarray
    frequency: Scalar | None
    name: str = eqx.field(static=True)
    time: Scalar = 0.0
    largest: Scalar = LARGEST

    def seen_from(self, now: Instant) -> "CentreManifold":
        """Where it is at that time, and the part that an orbit of that energy can come near."""
        energy = (self.jacobi - now.system.level_at(now.z)) * (_PER_ENERGY / self.sizes[1]) ** 2
        largest = jnp.sqrt(jnp.where(energy > 1, jnp.minimum(energy, LARGEST**2), 1))
        return replace(self, time=now.system.start_time + now.elapsed, largest=largest)

    @property
    def dimension(self) -> int:
        return len(self.sizes) + 2

    @property
    def across(self) -> list[int]:
        """The places of `x` and `vx` in a state."""
        return [0, self.dimension // 2]

    @property
    def central(self) -> list[int]:
        """Those of the central coordinates."""
        return [1, 3] if self.dimension == 4 else [1, 4, 2, 5]

    @property
    def exponents(self) -> np.ndarray:
        return exponents(len(self.sizes), self.frequency is not None)

    def waves(self, t: Rows | Scalar, like: Rows) -> list[Rows]:
        xp = like.__array_namespace__()
        waves = [xp.ones_like(like)]
        if self.frequency is not None:
            angle = self.frequency * t * waves[0]
            cos, sin = xp.cos(angle), xp.sin(angle)
            waves += [cos, sin]
            for _ in range(_HARMONICS - 1):
                waves += [waves[-2] * cos - waves[-1] * sin, waves[-1] * cos + waves[-2] * sin]
        return waves

    def terms(self, c: Rows, t: Rows | Scalar) -> Rows:
        """Along the first axis, as the coordinates are in `c`."""
        xp, factors = c.__array_namespace__(), []
        for coordinate in c:
            factors.append([xp.ones_like(coordinate)])
            for _ in range(_DEGREE):
                factors[-1].append(factors[-1][-1] * coordinate)
        factors.append(self.waves(t, c[0]))
        terms = xp.stack(factors[0])[self.exponents[:, 0]]
        for table, places in zip(factors[1:], self.exponents.T[1:], strict=True):
            terms = terms * xp.stack(table)[places]
        return terms

    def offsets(self, z: Rows, t: Rows | Scalar) -> Rows:
        """`u`, `s`, and how far the state is past the ends of the neck. `z` has a state in each
        column, or is one."""
        xp = z.__array_namespace__()
        c = xp.stack([z[place] / self.sizes[i] for i, place in enumerate(self.central)])
        length = xp.sqrt(xp.maximum(xp.sum(c * c, axis=0), self.largest**2))
        linear = self.hyperbolic @ xp.stack([z[0] - self.point, z[self.across[1]]])
        u, s = linear - self.coefficients @ self.terms(c * (self.largest / length), t)
        beyond, intrusion = (length - self.largest) * self.sizes[1], self._intrusion(z)
        return xp.stack([u, s, beyond + _STEEPNESS * xp.maximum(intrusion, 0)])

    def nearest(self, z: Array, reach: Scalar, exact: bool) -> Nearest:
        squared = jnp.sum(self.offsets(z, self.time) ** 2)
        return Nearest(squared, jnp.zeros_like(z), jnp.zeros_like(squared))

    def clearances(self, z: Array, velocity: Array, room: Array, edge: Scalar) -> list[Clearance]:
        """For a state that is `room` from a window, whose own edge is `edge` from the manifold."""
        closing = jax.jvp(lambda z: self.offsets(z, self.time), (z,), (velocity,))[1]
        # Near a collision the velocities race, but the position is enough to go by.
        depth = jnp.maximum(self._intrusion(z) - edge / _STEEPNESS, 0)
        speed = jnp.linalg.norm(velocity[: self.dimension // 2])
        # The central motion does not close the gap, for as long as the manifold is flat.
        limits = (room, closing), (room + self.sizes[0] / 2, velocity)
        return [
            Clearance(jnp.stack([gap, depth]), jnp.stack([jnp.linalg.norm(rate), speed]))
            for gap, rate in limits
        ]

    def _intrusion(self, z: Rows) -> Rows:
        """How far the position is inside the ball that the neck leaves around the secondary."""
        xp = z.__array_namespace__()
        squared = (z[0] - self.secondary) ** 2 + xp.sum(z[1 : self.dimension // 2] ** 2, axis=0)
        return _KEEP_OUT * self.sizes[0] - xp.sqrt(squared + 1e-30)
