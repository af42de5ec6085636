"""Froeschlé's four-dimensional symplectic map."""

import jax.numpy as jnp
from jax import Array

from jaxfli.declaration import built_in
from jaxfli.systems.base import System
from jaxfli.types import Parameter


@built_in
class FroeschleMap(System):
    """`p_i' = p_i + k_i sin(theta_i) + coupling sin(theta1 + theta2)`, `theta_i' = theta_i + p_i'`.

    Two coupled standard maps, after Froeschlé (1972).
    """

    name = "froeschle"
    discrete = True
    coordinates = ("theta1", "theta2", "p1", "p2")
    may_be_symmetric = True

    def __init__(self, k1: Parameter, k2: Parameter, coupling: Parameter) -> None:
        params = {"k1": k1, "k2": k2, "coupling": coupling}
        super().__init__(self.coordinates, params, angles=self.coordinates[:2])

    def _kick(self, theta: Array) -> Array:
        strengths = jnp.stack([self.params["k1"], self.params["k2"]])
        return strengths * jnp.sin(theta) + self.params["coupling"] * jnp.sin(theta[0] + theta[1])

    def rule(self, t: Array, y: Array) -> Array:
        p = y[2:] + self._kick(y[:2])
        return jnp.concatenate([y[:2] + p, p])

    def inverse_rule(self, t: Array, y: Array) -> Array:
        theta = y[:2] - y[2:]
        return jnp.concatenate([theta, y[2:] - self._kick(theta)])
