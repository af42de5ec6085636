"""The chart that regularizes collisions with the secondary in the plane."""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array

from jaxfli.systems.threebody.regularizing import Entries, Regularizing, principal_root


@dataclass(frozen=True)
class LeviCivita(Regularizing):
    """`x - (1 - mu) + i y = u^2` and `dt = |u|^2 ds` (Levi-Civita 1920).

    The variables begin with `(u1, u2, u1', u2')`, where a prime is `d/ds`, so that
    `vx + i vy = 2 u' / conj(u)`. Tangent vectors are measured in these four, as in Guzzo & Lega
    (2014), and start with no displacement of any that follow.
    """

    @property
    def size(self) -> int:
        return 4

    @property
    def positions(self) -> int:
        return 2

    def offset(self, u: Entries) -> list[Array]:
        u1, u2 = u
        return [u1 * u1 - u2 * u2, (u1 + u1) * u2]

    def lower(self, u: Entries, w: Entries) -> list[Array]:
        return [u[0] * w[0] - u[1] * w[1], u[0] * w[1] + u[1] * w[0]]

    def lift(self, u: Entries, p: Entries) -> list[Array]:
        return [u[0] * p[0] + u[1] * p[1], u[0] * p[1] - u[1] * p[0]]

    # A store of a perturbed problem holds a digest of the operations in the next three methods, in
    # their order. So they spell out what `lower` and `lift` would do in another.
    def acceleration(
        self, u: Entries, rate: Entries, spring: Array, half_r: Array, force: Entries
    ) -> list[Array]:
        """Here the Coriolis term is just `-2 i r u'`."""
        (u1, u2), (v1, v2), (gx, gy) = u, rate, force
        return [
            spring * u1 + half_r * (gx * u1 + gy * u2 + 4 * v2),
            spring * u2 + half_r * (gy * u1 - gx * u2 - 4 * v1),
        ]

    def variables(self, z: Array) -> list[Array]:
        x, y, vx, vy = z
        xi = (x - 1) + self.mu
        u1, u2 = principal_root(xi, y, jnp.sqrt(xi * xi + y * y))
        return [u1, u2, (u1 * vx + u2 * vy) / 2, (u1 * vy - u2 * vx) / 2]

    def state(self, y: Array) -> Array:
        u1, u2, v1, v2 = y[:4]
        scale = 2 / self.time_scale(y)
        x = (u1 * u1 - u2 * u2 - self.mu) + 1
        return jnp.stack([x, 2 * u1 * u2, scale * (u1 * v1 - u2 * v2), scale * (u1 * v2 + u2 * v1)])

    def time_scale(self, y: Array) -> Array:
        return y[0] * y[0] + y[1] * y[1]

    def components(self, y: Array, displacements: Array) -> Array:
        return displacements[..., :4]

    def displacements(self, y: Array, components: Array) -> Array:
        return jnp.pad(components, ((0, 0), (0, len(y) - 4)))
