"""Froeschlé's four-dimensional symplectic map."""

from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array

from jaxfli.systems.base import System


class FroeschleMap(System):
    """Two coupled standard maps: `pi' = pi + ki sin(thetai) + coupling sin(theta1 + theta2)`,
    `thetai' = thetai + pi'`."""

    name: ClassVar[str] = "froeschle"
    discrete: ClassVar[bool] = True

    def __init__(self, k1: Any, k2: Any, coupling: Any) -> None:
        angles = ("theta1", "theta2")
        params = {"k1": k1, "k2": k2, "coupling": coupling}
        super().__init__((*angles, "p1", "p2"), params, angles=angles)

    def _kick(self, theta: Array) -> Array:
        strengths = jnp.stack([self.params["k1"], self.params["k2"]])
        return strengths * jnp.sin(theta) + self.params["coupling"] * jnp.sin(theta[0] + theta[1])

    def rule(self, t: Array, y: Array) -> Array:
        p = y[2:] + self._kick(y[:2])
        return jnp.concatenate([y[:2] + p, p])

    def inverse_rule(self, t: Array, y: Array) -> Array:
        theta = y[:2] - y[2:]
        return jnp.concatenate([theta, y[2:] - self._kick(theta)])
