"""A pendulum with a periodic torque."""

from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array

from jaxfli.systems.base import System


class ForcedPendulum(System):
    """`theta' = p`, `p' = -sin(theta) - damping p + amplitude cos(omega t)`."""

    name: ClassVar[str] = "forced-pendulum"

    def __init__(
        self, amplitude: Any, omega: Any = 1, damping: Any = 0, *, start_time: Any = 0
    ) -> None:
        params = {"amplitude": amplitude, "omega": omega, "damping": damping}
        super().__init__(("theta", "p"), params, angles=("theta",), start_time=start_time)

    def rule(self, t: Array, y: Array) -> Array:
        torque = self.params["amplitude"] * jnp.cos(self.params["omega"] * t)
        return jnp.stack([y[1], torque - jnp.sin(y[0]) - self.params["damping"] * y[1]])
