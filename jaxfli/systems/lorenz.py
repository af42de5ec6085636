"""The Lorenz equations."""

import jax.numpy as jnp
from jax import Array

from jaxfli.declaration import built_in
from jaxfli.systems.base import System
from jaxfli.types import Parameter, Positive


@built_in
class Lorenz(System):
    """`dx/dt = sigma (y - x)`, `dy/dt = x (rho - z) - y`, `dz/dt = x y - beta z`.

    The equations of Lorenz (1963), by default with his parameters. Backwards, orbits leave the
    attractor and spin ever faster, until `escape_radius` ends them.
    """

    name = "lorenz"
    coordinates = ("x", "y", "z")

    def __init__(
        self,
        sigma: Parameter = 10,
        rho: Parameter = 28,
        beta: Parameter = "8/3",
        *,
        escape_radius: Positive | None = 10_000,
    ) -> None:
        params = {"sigma": sigma, "rho": rho, "beta": beta}
        super().__init__(self.coordinates, params, escape_radius=escape_radius)

    def rule(self, t: Array, state: Array) -> Array:
        (x, y, z), p = state, self.params
        return jnp.stack([p["sigma"] * (y - x), x * (p["rho"] - z) - y, x * y - p["beta"] * z])
