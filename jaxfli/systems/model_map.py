"""The map on which Guzzo & Lega show why the FLI needs a window."""

from typing import Annotated

import jax.numpy as jnp
from jax import Array

from jaxfli.declaration import Range, built_in
from jaxfli.systems.base import System
from jaxfli.types import Parameter


@built_in
class ModelMap(System):
    """`phi' = phi + I`, `I' = I + sin(phi') / (sigma cos(phi') + 2)^2`.

    The map of Guzzo & Lega (2014). The plain FLI finds the manifolds of its saddle (0, 0) for
    `sigma = -1`, but not for `+1`.
    """

    name = "model-map"
    discrete = True
    coordinates = ("phi", "I")

    def __init__(
        self,
        sigma: Annotated[
            Parameter,
            Range(
                above=-2,
                below=2,
                refusal="sigma = {:g} makes the map singular. Use -2 < sigma < 2.",
            ),
        ],
    ) -> None:
        super().__init__(self.coordinates, {"sigma": sigma}, angles=("phi",))

    def _kick(self, phi: Array) -> Array:
        return jnp.sin(phi) / (self.params["sigma"] * jnp.cos(phi) + 2) ** 2

    def rule(self, t: Array, y: Array) -> Array:
        phi = y[0] + y[1]
        return jnp.stack([phi, y[1] + self._kick(phi)])

    def inverse_rule(self, t: Array, y: Array) -> Array:
        action = y[1] - self._kick(y[0])
        return jnp.stack([y[0] - action, action])
