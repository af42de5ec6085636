"""The Hénon-Heiles Hamiltonian."""

from jax import Array

from jaxfli.declaration import built_in
from jaxfli.systems.hamiltonian import Canonical
from jaxfli.types import Parameter, Positive, Sign


@built_in
class HenonHeiles(Canonical):
    """`H = (px^2 + py^2 + x^2 + y^2) / 2 + x^2 y - y^3 / 3`.

    The Hamiltonian of Hénon & Heiles (1964). Above `H = 1/6` orbits can escape. A momentum that
    is left out of a start follows from `energy`, with the sign of `root`.
    """

    name = "henon-heiles"
    coordinates = ("x", "y", "px", "py")
    derived = ("px", "py")
    level = "energy"

    def __init__(
        self,
        energy: Parameter | None = None,
        *,
        root: Sign = 1,
        escape_radius: Positive | None = 10,
    ) -> None:
        super().__init__(
            self.coordinates, {"energy": energy}, root=root, escape_radius=escape_radius
        )

    def hamiltonian(self, t: Array, z: Array) -> Array:
        x, y, px, py = z
        return (px**2 + py**2 + x**2 + y**2) / 2 + x**2 * y - y**3 / 3
