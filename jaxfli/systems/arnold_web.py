"""The Hamiltonian in which Froeschlé, Guzzo & Lega (2000) drew the Arnold web."""

from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array

from jaxfli.systems.hamiltonian import Canonical


class ArnoldWeb(Canonical):
    """`H = I1^2 / 2 + I2^2 / 2 + I3 + eps / (cos phi1 + cos phi2 + cos phi3 + 4)`.

    An action that is left out of a start follows from `energy`. `I3` affects nothing else.
    """

    name: ClassVar[str] = "arnold-web"

    def __init__(self, eps: Any, energy: Any = None, *, root: int = 1) -> None:
        angles = ("phi1", "phi2", "phi3")
        super().__init__(
            (*angles, "I1", "I2", "I3"), {"eps": eps, "energy": energy}, angles=angles, root=root
        )

    def hamiltonian(self, t: Array, z: Array) -> Array:
        return (z[3] ** 2 + z[4] ** 2) / 2 + z[5] + self.params["eps"] / (jnp.cos(z[:3]).sum() + 4)
