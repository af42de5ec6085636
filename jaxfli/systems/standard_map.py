"""The standard map."""

import jax.numpy as jnp
from jax import Array

from jaxfli.declaration import built_in
from jaxfli.systems.base import System
from jaxfli.types import Parameter


@built_in
class StandardMap(System):
    """`p' = p + k sin(theta)`, `theta' = theta + p'`.

    The map of Chirikov (1979), on the cylinder.
    """

    name = "standard-map"
    discrete = True
    coordinates = ("theta", "p")

    def __init__(self, k: Parameter) -> None:
        super().__init__(self.coordinates, {"k": k}, angles=("theta",))

    def _kick(self, theta: Array) -> Array:
        return self.params["k"] * jnp.sin(theta)

    def rule(self, t: Array, y: Array) -> Array:
        p = y[1] + self._kick(y[0])
        return jnp.stack([y[0] + p, p])

    def inverse_rule(self, t: Array, y: Array) -> Array:
        theta = y[0] - y[1]
        return jnp.stack([theta, y[1] - self._kick(theta)])
