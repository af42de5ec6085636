"""Tangent vectors that are stepped in regularized variables, and measured in the coordinates."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import jax
import jax.numpy as jnp
from jax import Array

from jaxfli.systems.chart import Chart
from jaxfli.systems.threebody.regularizing import Regularizing, less_along


@dataclass(frozen=True)
class CartesianTangents(Chart):
    """The variables of `regular`, then the Jacobi constant and the time.

    A displacement `d` joins two orbits at equal fictitious time, when their physical times differ
    by `d_t`. At equal physical time their states differ by `Dz (d - f d_t / r)`, for the field `f`
    of the variables. So `f` is one more gauge, and the energy's relation one more constraint.

    Attributes:
        motion: The field `f`.
        defect: What the energy's relation sets to 0. Its slope in the Jacobi constant is `-r`.
    """

    regular: Regularizing
    motion: Callable[[Array], Array]
    defect: Callable[[Array], Array]

    is_singular: ClassVar[bool] = True

    @property
    def positions(self) -> int:
        return self.regular.positions

    def variables(self, z: Array) -> Sequence[Array] | Array:
        return self.regular.variables(z)

    def state(self, y: Array) -> Array:
        return self.regular.state(y)

    def time_scale(self, y: Array) -> Array:
        return self.regular.time_scale(y)

    def components(self, y: Array, displacements: Array) -> Array:
        lag = displacements[..., -1:] / self.time_scale(y)
        one = partial(self.flow_components, y)
        return (one if displacements.ndim == 1 else jax.vmap(one))(
            displacements - lag * self.motion(y)
        )

    def flow_components(self, y: Array, rate: Array) -> Array:
        return jax.jvp(self.state, (y,), (rate,))[1]

    def regular_components(self, y: Array, displacements: Array) -> Array:
        return displacements

    def displacements(self, y: Array, components: Array) -> Array:
        """`du = L^T dx / (2 r)`, the derivative of `u' = L(u)^T v / 2`, and the change of the
        Jacobi constant that keeps the energy's relation."""
        chart, n, r = self.regular, self.positions, self.time_scale(y)
        u, velocity = chart.halves(list(y))[0], list(self.state(y)[n:])

        def displacement(row: Array) -> Array:
            du = [p / (2 * r) for p in chart.lift(u, list(row[:n]))]
            terms = zip(chart.lift(du, velocity), chart.lift(u, list(row[n:])), strict=True)
            moved, zero = [*du, *((a + b) / 2 for a, b in terms)], jnp.zeros_like(du[0])
            excess = jax.jvp(self.defect, (y,), (jnp.stack([*moved, zero, zero]),))[1]
            return jnp.stack([*moved, excess / r, zero])

        return jax.vmap(displacement)(components.astype(y.dtype))

    def without_gauge(self, y: Array, displacements: Array) -> Array:
        # The flow keeps both constraints and the defect ignores the gauge, so that these two are
        # at right angles without it.
        rows = jnp.vstack([self.motion(y), jax.grad(self.defect)(y), displacements])
        rows = self.regular.without_gauge(y, rows)
        return less_along(less_along(rows[2:], rows[0]), rows[1])
