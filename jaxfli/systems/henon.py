"""The Hénon map."""

import jax.numpy as jnp
from jax import Array

from jaxfli.declaration import built_in
from jaxfli.systems.base import System
from jaxfli.types import Parameter, Positive


@built_in
class Henon(System):
    """`x' = 1 - a x^2 + y`, `y' = b x`.

    The map of Hénon (1976). Its default parameters give his strange attractor.
    """

    name = "henon"
    discrete = True
    coordinates = ("x", "y")

    def __init__(
        self, a: Parameter = "1.4", b: Parameter = "0.3", *, escape_radius: Positive | None = 100
    ) -> None:
        super().__init__(self.coordinates, {"a": a, "b": b}, escape_radius=escape_radius)

    def _fold(self, x: Array) -> Array:
        return 1 - self.params["a"] * x * x

    def rule(self, t: Array, y: Array) -> Array:
        return jnp.stack([self._fold(y[0]) + y[1], self.params["b"] * y[0]])

    def inverse_rule(self, t: Array, y: Array) -> Array:
        x = y[1] / self.params["b"]
        return jnp.stack([x, y[0] - self._fold(x)])
