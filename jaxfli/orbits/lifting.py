"""An orbit of the plain circular problem as one of the user's system, which may be spatial."""

from dataclasses import replace
from fractions import Fraction

import numpy as np

from jaxfli.orbits.periodic_orbit import PeriodicOrbit
from jaxfli.orbits.propagation import finest, linearize, starts_at
from jaxfli.systems.threebody.circular import CR3BP, circular_part

_ACROSS = ("z", "vz")


def as_orbit_of(system: CR3BP, orbit: PeriodicOrbit) -> PeriodicOrbit:
    """Along a planar orbit, small motion across the plane is independent of that within it. So it
    only adds a block to the Floquet data."""
    if system.dimension == orbit.system.dimension:
        return replace(orbit, system=system)
    names, plain = system.coordinates, circular_part(system).replace(jacobi=None)
    within, across = ([*map(names.index, keys)] for keys in (orbit.system.coordinates, _ACROSS))
    points = np.zeros((len(orbit.points), len(names)))
    points[:, within] = orbit.points
    starts, durations = (
        starts_at(plain, points, orbit.times),
        np.diff(orbit.times, append=orbit.period),
    )
    pieces = linearize(plain, starts, durations, _ACROSS, finest(None)).jacobians[:, across]
    floquet = orbit._floquet.beside(pieces, np.argsort(within + across))
    return replace(
        orbit,
        system=system,
        exact_state={key: orbit.exact_state.get(key, Fraction(0)) for key in names},
        multipliers=floquet.multipliers,
        points=points,
        monodromy=floquet.monodromy,
        _floquet=floquet,
    )
