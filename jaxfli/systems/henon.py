"""The Hénon map."""

from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array

from jaxfli.systems.base import System


class Henon(System):
    """`x' = 1 - a x^2 + y`, `y' = b x`."""

    name: ClassVar[str] = "henon"
    discrete: ClassVar[bool] = True

    def __init__(self, a: Any = "1.4", b: Any = "0.3", *, escape_radius: Any = 100) -> None:
        super().__init__(("x", "y"), {"a": a, "b": b}, escape_radius=escape_radius)

    def _fold(self, x: Array) -> Array:
        return 1 - self.params["a"] * x * x

    def rule(self, t: Array, y: Array) -> Array:
        return jnp.stack([self._fold(y[0]) + y[1], self.params["b"] * y[0]])

    def inverse_rule(self, t: Array, y: Array) -> Array:
        x = y[1] / self.params["b"]
        return jnp.stack([x, y[0] - self._fold(x)])
