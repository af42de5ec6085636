"""Built-in maps."""

from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array

from jaxfli.errors import InputError
from jaxfli.systems.base import System


class StandardMap(System):
    """Chirikov's map on the cylinder: `p' = p + k sin(theta)`, `theta' = theta + p'`."""

    name: ClassVar[str] = "standard-map"
    discrete: ClassVar[bool] = True

    def __init__(self, k: Any) -> None:
        super().__init__(("theta", "p"), {"k": k}, angles=("theta",))

    def _kick(self, theta: Array) -> Array:
        return self.params["k"] * jnp.sin(theta)

    def rule(self, t: Array, y: Array) -> Array:
        p = y[1] + self._kick(y[0])
        return jnp.stack([y[0] + p, p])

    def inverse_rule(self, t: Array, y: Array) -> Array:
        theta = y[0] - y[1]
        return jnp.stack([theta, y[1] - self._kick(theta)])


class ModelMap(System):
    """Guzzo & Lega's map: `phi' = phi + I`, `I' = I + sin(phi') / (sigma cos(phi') + 2)^2`.

    The plain FLI finds the manifolds of its saddle (0, 0) for `sigma = -1`, but not for `+1`.
    """

    name: ClassVar[str] = "model-map"
    discrete: ClassVar[bool] = True

    def __init__(self, sigma: Any) -> None:
        super().__init__(("phi", "I"), {"sigma": sigma}, angles=("phi",))

    def check_parameters(self) -> None:
        sigma = self.params["sigma"]
        if isinstance(sigma, float) and abs(sigma) >= 2:
            raise InputError(f"sigma = {sigma:g} makes the map singular. Use -2 < sigma < 2.")

    def _kick(self, phi: Array) -> Array:
        return jnp.sin(phi) / (self.params["sigma"] * jnp.cos(phi) + 2) ** 2

    def rule(self, t: Array, y: Array) -> Array:
        phi = y[0] + y[1]
        return jnp.stack([phi, y[1] + self._kick(phi)])

    def inverse_rule(self, t: Array, y: Array) -> Array:
        action = y[1] - self._kick(y[0])
        return jnp.stack([y[0] - action, action])
