"""The Hénon-Heiles Hamiltonian."""

from typing import Any, ClassVar

from jax import Array

from jaxfli.systems.hamiltonian import Canonical


class HenonHeiles(Canonical):
    """`H = (px^2 + py^2 + x^2 + y^2) / 2 + x^2 y - y^3 / 3`. Above `H = 1/6` orbits can escape.

    A momentum that is left out of a start follows from `energy`, with the sign of `root`.
    """

    name: ClassVar[str] = "henon-heiles"

    def __init__(self, energy: Any = None, *, root: int = 1, escape_radius: Any = 10) -> None:
        super().__init__(
            ("x", "y", "px", "py"), {"energy": energy}, root=root, escape_radius=escape_radius
        )

    def hamiltonian(self, t: Array, z: Array) -> Array:
        x, y, px, py = z
        return (px**2 + py**2 + x**2 + y**2) / 2 + x**2 * y - y**3 / 3
