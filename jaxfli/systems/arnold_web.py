"""A nearly integrable Hamiltonian whose resonances form the Arnold web."""

import jax.numpy as jnp
from jax import Array

from jaxfli.declaration import built_in
from jaxfli.systems.hamiltonian import Canonical
from jaxfli.types import Parameter, Sign


@built_in
class ArnoldWeb(Canonical):
    """`H = I1^2 / 2 + I2^2 / 2 + I3 + eps / (cos phi1 + cos phi2 + cos phi3 + 4)`.

    The Hamiltonian of Froeschlé, Guzzo & Lega (2000). An action that is left out of a start
    follows from `energy`. `I3` affects nothing else.
    """

    name = "arnold-web"
    coordinates = ("phi1", "phi2", "phi3", "I1", "I2", "I3")
    derived = ("I1", "I2", "I3")
    level = "energy"

    def __init__(self, eps: Parameter, energy: Parameter | None = None, *, root: Sign = 1) -> None:
        params = {"eps": eps, "energy": energy}
        super().__init__(self.coordinates, params, angles=self.coordinates[:3], root=root)

    def hamiltonian(self, t: Array, z: Array) -> Array:
        return (z[3] ** 2 + z[4] ** 2) / 2 + z[5] + self.params["eps"] / (jnp.cos(z[:3]).sum() + 4)
