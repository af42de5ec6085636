"""The double gyre, the usual test flow for Lagrangian coherent structures."""

from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array

from jaxfli.systems.hamiltonian import Canonical
from jaxfli.systems.tracing import exact


class DoubleGyre(Canonical):
    """`x' = -d psi / dy`, `y' = d psi / dx` on [0, 2] x [0, 1], with the stream function
    `psi = A sin(pi f) sin(pi y)` and `f = x + eps sin(omega t) x (x - 2)`."""

    name: ClassVar[str] = "double-gyre"
    derived: ClassVar[tuple[str, ...]] = ()  # type: ignore[assignment]
    level: ClassVar[str] = ""

    def __init__(
        self, A: Any = "0.1", eps: Any = "0.25", omega: Any = "pi/5", *, start_time: Any = 0
    ) -> None:
        super().__init__(("x", "y"), {"A": A, "eps": eps, "omega": omega}, start_time=start_time)

    def hamiltonian(self, t: Array, z: Array) -> Array:
        (x, y), pi = z, exact("pi")
        f = x + self.params["eps"] * jnp.sin(self.params["omega"] * t) * x * (x - 2)
        return -self.params["A"] * jnp.sin(pi * f) * jnp.sin(pi * y)
