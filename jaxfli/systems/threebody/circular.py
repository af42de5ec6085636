"""The circular restricted three-body problem."""

from dataclasses import astuple
from typing import TYPE_CHECKING, Unpack

from jaxfli.declaration import built_in
from jaxfli.systems.threebody.model import Options, ThreeBody
from jaxfli.types import Parameter


@built_in
class CR3BP(ThreeBody):
    """The circular restricted three-body problem in the rotating frame, with the bodies at
    `x = -mu` and `x = 1 - mu`, and the potential `U = (x^2 + y^2) / 2 + (1 - mu) / r1 + mu / r2`.

    Orbits are stepped in Levi-Civita's variables, or in space Kustaanheimo and Stiefel's, and in
    the fictitious time `ds = dt / r2`. So they pass through the secondary unharmed.
    """

    name = "cr3bp"
    named_orbits = ("L1", "L2", "L3")

    if TYPE_CHECKING:  # Checkers would make up an `__init__` from the fields of this dataclass.

        def __init__(
            self, mu: Parameter, jacobi: Parameter | None = None, **options: Unpack[Options]
        ) -> None: ...


def circular_part(system: ThreeBody, spatial: bool | None = None) -> CR3BP:
    """The unperturbed circular problem with the same bodies, Jacobi constant and units."""
    length, time, primary, secondary = astuple(system.units)
    return CR3BP(
        system.mu,
        system.jacobi,
        spatial=system.spatial if spatial is None else spatial,
        root=system.root,  # type: ignore[arg-type]
        primary_radius=system.params["primary_radius"],
        secondary_radius=system.params["secondary_radius"],
        escape_radius=system.escape_radius,
        length_unit=length,
        time_unit=time,
        primary_radius_km=primary,
        secondary_radius_km=secondary,
    )
