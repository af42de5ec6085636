"""A system together with the derivative of its motion."""

from collections.abc import Callable, Mapping, Sequence

import jax
import jax.numpy as jnp
from jax import Array

from jaxfli.systems.base import System


class Variational(System):
    """`base` with a displacement `d_<name>` of each number that its start is given by.

    For an autonomous flow, `d_time` displaces the time at which it ends. The final displacement
    is in the coordinates of `base` and in physical time, whatever variables `base` is stepped in.
    Being part of the state, it is under error control.
    """

    base: System

    def __init__(self, base: System, names: Sequence[str]) -> None:
        displacements = [f"d_{name}" for name in (*names, "time")]
        super().__init__([*names, *displacements], start_time=base.start_time)
        self.base = base

    @property
    def name(self) -> str:  # type: ignore[override]
        return self.base.name

    @property
    def discrete(self) -> bool:  # type: ignore[override]
        return self.base.discrete

    # The variables are those of `base` and the time, then the displacements of both.
    def start(self, given: Mapping[str, Array]) -> tuple[Array, Array]:
        names = self.coordinates[: self.dimension // 2]
        start, displacement = ({n: given[prefix + n] for n in names} for prefix in ("", "d_"))
        y, dy, allowed = jax.jvp(self.base.start, (start,), (displacement,), has_aux=True)
        clock = jnp.zeros_like(y[0]) + self.start_time
        # To start earlier is to run for longer.
        return jnp.hstack([y, clock, dy, -given["d_time"]]), allowed

    def wrap(self, z: Array) -> Array:
        return self.base.wrap(z)

    def magnitudes(self, y: Array) -> Array:
        # A displacement's small entries carry the rounding of its large ones.
        x, dx = jnp.split(y, 2)
        return jnp.concatenate([x, jnp.full_like(dx, jnp.max(jnp.abs(dx)))])

    def project(self, y: Array) -> Array:
        x, dx = jnp.split(y, 2)
        dy = dx[:-1]
        if not self.discrete:
            dy = dy - self.base.rule(x[-1], x[:-1]) * (dx[-1] / self.pace(y))
        return jnp.concatenate(jax.jvp(self.base.project, (x[:-1],), (dy,)))

    def rule(self, t: Array, y: Array) -> Array:
        def motion(x: Array) -> Array:
            clock = x[-1] + 1 if self.discrete else self.base.pace(x[:-1])
            return jnp.append(self.base.rule(x[-1], x[:-1]), clock)

        return _with_derivative(motion, y)

    def inverse_rule(self, t: Array, y: Array) -> Array:
        def motion(x: Array) -> Array:
            return jnp.append(self.base.inverse_rule(x[-1] - 1, x[:-1]), x[-1] - 1)

        return _with_derivative(motion, y)

    def pace(self, y: Array) -> Array:
        return self.base.pace(y[: len(y) // 2 - 1])

    def fate(self, y: Array) -> Array:
        return self.base.fate(y[: len(y) // 2 - 1])


def _with_derivative(function: Callable[[Array], Array], y: Array) -> Array:
    x, dx = jnp.split(y, 2)
    return jnp.concatenate(jax.jvp(function, (x,), (dx,)))
