"""The double gyre, the usual test flow for Lagrangian coherent structures."""

import jax.numpy as jnp
from jax import Array

from jaxfli.declaration import built_in
from jaxfli.systems.hamiltonian import Canonical
from jaxfli.systems.tracing import exact
from jaxfli.types import Parameter, Setting


@built_in
class DoubleGyre(Canonical):
    """`dx/dt = -d psi / dy`, `dy/dt = d psi / dx` on [0, 2] x [0, 1], with the stream function
    `psi = A sin(pi f) sin(pi y)` and `f = x + eps sin(omega t) x (x - 2)`.

    The flow of Shadden, Lekien & Marsden (2005).
    """

    name = "double-gyre"
    coordinates = ("x", "y")

    def __init__(
        self,
        A: Parameter = "0.1",
        eps: Parameter = "0.25",
        omega: Parameter = "pi/5",
        *,
        start_time: Setting = 0,
    ) -> None:
        params = {"A": A, "eps": eps, "omega": omega}
        super().__init__(self.coordinates, params, start_time=start_time)

    def hamiltonian(self, t: Array, z: Array) -> Array:
        (x, y), pi = z, exact("pi")
        f = x + self.params["eps"] * jnp.sin(self.params["omega"] * t) * x * (x - 2)
        return -self.params["A"] * jnp.sin(pi * f) * jnp.sin(pi * y)
