"""The chart that regularizes collisions with the secondary in the plane."""

from dataclasses import dataclass
from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from jaxfli.systems.chart import Chart
from jaxfli.types import Scalar


@dataclass(frozen=True)
class LeviCivita(Chart):
    """`x - (1 - mu) + i y = u^2` and `dt = |u|^2 ds` (Levi-Civita 1920).

    The variables begin with `(u1, u2, u1', u2')`, where a prime is `d/ds`, so that
    `vx + i vy = 2 u' / conj(u)`. Tangent vectors are measured in these four, as in Guzzo & Lega
    (2014), and start with no displacement of any that follow.
    """

    mu: Scalar

    positions: ClassVar[int] = 2

    def variables(self, z: Array) -> list[Array]:
        x, y, vx, vy = z
        xi = (x - 1) + self.mu
        # The principal root of xi + i y, from whichever of its parts does not cancel.
        larger = jnp.sqrt((jnp.sqrt(xi * xi + y * y) + jnp.abs(xi)) / 2)
        smaller = y / (2 * jnp.where(larger > 0, larger, 1))
        side = jnp.where(y < 0, -1, 1)
        u1 = jnp.where(xi >= 0, larger, side * smaller)
        u2 = jnp.where(xi >= 0, smaller, side * larger)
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
