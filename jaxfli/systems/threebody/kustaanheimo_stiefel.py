"""The chart that regularizes collisions with the secondary in space."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array

from jaxfli.systems.threebody.regularizing import (
    Entries,
    Regularizing,
    dot,
    less_along,
    principal_root,
)


@dataclass(frozen=True)
class KustaanheimoStiefel(Regularizing):
    """Four variables `u` for the three of the offset (Kustaanheimo & Stiefel 1965), with

               | u1 -u2 -u3  u4 |
        L(u) = | u2  u1 -u4 -u3 |
               | u3  u4  u1  u2 |

    With `J u = (u4, -u3, u2, -u1)`, a move along the gauge `(J u, J u')` leaves the state as it
    is, and real motions obey the constraint `J u . u' = 0`. The gauge and the constraint's
    gradient are at right angles, and do not vanish even at a collision. A tangent vector is
    measured by its part at right angles to both: eight components, in six dimensions.

    At `z = vz = 0`, `u3 = u4 = 0` and all of this is `LeviCivita`.
    """

    @property
    def size(self) -> int:
        return 8

    @property
    def positions(self) -> int:
        return 3

    def offset(self, u: Entries) -> list[Array]:
        u1, u2, u3, u4 = u
        xi = (u1 * u1 + u4 * u4) - (u2 * u2 + u3 * u3)
        return [xi, 2 * (u1 * u2 - u3 * u4), 2 * (u1 * u3 + u2 * u4)]

    def lower(self, u: Entries, w: Entries) -> list[Array]:
        (u1, u2, u3, u4), (w1, w2, w3, w4) = u, w
        return [
            u1 * w1 - u2 * w2 - u3 * w3 + u4 * w4,
            u2 * w1 + u1 * w2 - u4 * w3 - u3 * w4,
            u3 * w1 + u4 * w2 + u1 * w3 + u2 * w4,
        ]

    def lift(self, u: Entries, p: Entries) -> list[Array]:
        (u1, u2, u3, u4), (px, py, pz) = u, p
        return [
            u1 * px + u2 * py + u3 * pz,
            u1 * py - u2 * px + u4 * pz,
            u1 * pz - u3 * px - u4 * py,
            u4 * px - u3 * py + u2 * pz,
        ]

    def acceleration(
        self, u: Entries, rate: Entries, spring: Array, half_r: Array, force: Entries
    ) -> list[Array]:
        (gx, gy, gz), (px, py, _) = force, self.lower(u, rate)
        pushed = self.lift(u, [half_r * gx + 2 * py, half_r * gy - 2 * px, half_r * gz])
        return [spring * a + b for a, b in zip(u, pushed, strict=True)]

    def variables(self, z: Array) -> list[Array]:
        x, y, height, *velocity = z
        xi = (x - 1) + self.mu
        # The gauge with u4 = 0 beyond the secondary, and with u3 = 0 before it.
        u1, u2 = principal_root(xi, y, jnp.sqrt(xi * xi + y * y + height * height))
        larger = jnp.where(xi >= 0, u1, u2)
        third = height / (2 * jnp.where(larger == 0, 1, larger))
        u = [u1, u2, jnp.where(xi >= 0, third, 0), jnp.where(xi >= 0, 0, third)]
        return [*u, *(p / 2 for p in self.lift(u, velocity))]

    def state(self, y: Array) -> Array:
        u, rate = self.halves(list(y[:8]))
        (xi, *others), scale = self.offset(u), 2 / self.time_scale(y)
        return jnp.stack([(xi - self.mu) + 1, *others, *(scale * p for p in self.lower(u, rate))])

    def time_scale(self, y: Array) -> Array:
        u1, u2, u3, u4 = y[:4]
        return (u1 * u1 + u4 * u4) + (u2 * u2 + u3 * u3)  # These sums serve `offset` too.

    def components(self, y: Array, displacements: Array) -> Array:
        gauge = _gauge(y)
        return less_along(less_along(displacements[..., :8], gauge), _turned(gauge))

    def without_gauge(self, y: Array, displacements: Array) -> Array:
        return jnp.concatenate([self.components(y, displacements), displacements[..., 8:]], -1)

    def regular_components(self, y: Array, displacements: Array) -> Array:
        return displacements[..., :8]

    def displacements(self, y: Array, components: Array) -> Array:
        """Six numbers stand for `(u1, u2, z, u1', u2', vz)`, with `u1`, `u2` Levi-Civita's.

        They are laid out along axes at right angles to `J u`, in `u` and in `u'` alike. A
        reflection then takes those to the space at right angles to the gauge and the constraint.
        """
        u, _ = self.halves(list(y[:8]))
        cosine, sine = _half_longitude(self.offset(u))
        length = jnp.sqrt(self.time_scale(y))
        unit = [a / length for a in u]

        def laid_out(row: Array) -> Array:
            a1, a2, a3, b1, b2, b3 = row
            # Once around the z axis, Levi-Civita's axes change sign. Turning the pair out of the
            # plane with them changes its sign too, so that an FLI has no jump there.
            a = [cosine * a1 - sine * a2, sine * a1 + cosine * a2, cosine * a3 - sine * b3]
            b = [cosine * b1 - sine * b2, sine * b1 + cosine * b2, sine * a3 + cosine * b3]
            return jnp.stack([*self.lift(unit, a), *self.lift(unit, b)])

        gauge = _gauge(y)
        left_out = jnp.concatenate([gauge[:4], jnp.zeros_like(gauge[:4])]) / length
        # The unit vector nearest to it in the plane of the gauge and the constraint's gradient.
        nearest = left_out - self.components(y, left_out)
        mirror = left_out + nearest / jnp.sqrt(jnp.sum(nearest * nearest))
        rows = less_along(less_along(jax.vmap(laid_out)(components), mirror, 2), _turned(mirror), 2)
        return jnp.pad(rows, ((0, 0), (0, len(y) - 8)))


def _gauge(y: Array) -> Array:
    u1, u2, u3, u4, v1, v2, v3, v4 = y[:8]
    return jnp.stack([u4, -u3, u2, -u1, v4, -v3, v2, -v1])


def _turned(vector: Array) -> Array:
    """`(a, b)` becomes `(-b, a)`, which takes the gauge to the constraint's gradient."""
    return jnp.concatenate([-vector[4:], vector[:4]])


def _half_longitude(offset: Entries) -> tuple[Array, Array]:
    """The cosine and sine of half the angle about the z axis, which is 0 on that axis."""
    xi, y, _ = offset
    xi = jnp.where(dot((xi, y), (xi, y)) > 0, xi, 1)
    distance = jnp.sqrt(xi * xi + y * y)
    return principal_root(xi / distance, y / distance, jnp.ones_like(distance))
