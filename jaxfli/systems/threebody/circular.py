"""The circular restricted three-body problem."""

from dataclasses import astuple

from jaxfli.declaration import built_in
from jaxfli.systems.threebody.model import ThreeBody


@built_in
class CR3BP(ThreeBody):
    """The circular restricted three-body problem in the rotating frame, with the bodies at
    `x = -mu` and `x = 1 - mu`, and the potential `U = (x^2 + y^2) / 2 + (1 - mu) / r1 + mu / r2`.

    Orbits are stepped in Levi-Civita's variables, or in space Kustaanheimo and Stiefel's, and in
    the fictitious time `ds = dt / r2`. So they pass through the secondary unharmed.
    """

    name = "cr3bp"
    named_orbits = ("L1", "L2", "L3")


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
