"""The Lorenz equations."""

from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array

from jaxfli.systems.base import System


class Lorenz(System):
    """`x' = sigma (y - x)`, `y' = x (rho - z) - y`, `z' = x y - beta z`."""

    name: ClassVar[str] = "lorenz"

    # Backwards, orbits leave the attractor and spin ever faster; the radius ends them.
    def __init__(
        self, sigma: Any = 10, rho: Any = 28, beta: Any = "8/3", *, escape_radius: Any = 10_000
    ) -> None:
        params = {"sigma": sigma, "rho": rho, "beta": beta}
        super().__init__(("x", "y", "z"), params, escape_radius=escape_radius)

    def rule(self, t: Array, state: Array) -> Array:
        (x, y, z), p = state, self.params
        return jnp.stack([p["sigma"] * (y - x), x * (p["rho"] - z) - y, x * y - p["beta"] * z])
