"""A pendulum with a periodic torque."""

import jax.numpy as jnp
from jax import Array

from jaxfli.declaration import built_in
from jaxfli.systems.base import System
from jaxfli.types import Parameter, Setting


@built_in
class ForcedPendulum(System):
    """`dtheta/dt = p`, `dp/dt = -sin(theta) - damping p + amplitude cos(omega t)`."""

    name = "forced-pendulum"
    coordinates = ("theta", "p")

    def __init__(
        self,
        amplitude: Parameter,
        omega: Parameter = 1,
        damping: Parameter = 0,
        *,
        start_time: Setting = 0,
    ) -> None:
        params = {"amplitude": amplitude, "omega": omega, "damping": damping}
        super().__init__(self.coordinates, params, angles=("theta",), start_time=start_time)

    def rule(self, t: Array, y: Array) -> Array:
        torque = self.params["amplitude"] * jnp.cos(self.params["omega"] * t)
        return jnp.stack([y[1], torque - jnp.sin(y[0]) - self.params["damping"] * y[1]])
