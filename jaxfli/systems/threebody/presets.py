"""Named pairs of bodies, and their units. Configs read this before JAX loads, so it imports none.

The mass ratios, the units and the secondaries' radii are those of JPL's catalogue of three-body
periodic orbits (ssd.jpl.nasa.gov/tools/periodic_orbits.html). Sun-Jupiter is not in it: that has
the mass ratio of Guzzo & Lega (2014), the semi-major axis 5.202887 au of JPL's approximate
planetary elements, and the time that Kepler's third law gives with the Sun's `GM`,
1.32712440041e11 km^3/s^2. The other radii are the IAU's equatorial ones (Archinal et al. 2018).
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Units:
    """What a three-body problem's numbers stand for. Each is None if it is not known.

    Attributes:
        length: The distance between the bodies in km; if it varies, their semi-major axis.
        time: Their period over 2 pi, in seconds.
        primary_radius: In km, for pictures and summaries. It ends no orbit.
        secondary_radius: The same for the secondary.
    """

    length: float | None = None
    time: float | None = None
    primary_radius: float | None = None
    secondary_radius: float | None = None


_KEYS = ("mu", "length_unit", "time_unit", "primary_radius_km", "secondary_radius_km")
_ROWS = {
    "sun-jupiter": "0.0009537 778340817 59578793 695700 71492",
    "earth-moon": "1.215058560962404e-2 389703.264829278 382981.289129055 6378.1366 1737.1",
    "sun-earth": "3.0542e-6 149597870.7 5022635.34820215 695700 6378",
    "mars-phobos": "1.611081404409632e-8 9468.25503898377 4451.83899462989 3396.19 11.267",
    "jupiter-europa": "2.52801752854e-5 668518.69872684 48562.3417930319 71492 1560.8",
    "saturn-titan": "2.366393158331484e-4 1195677.15191758 212238.272684231 60268 2574.7",
}
PRESETS = {name: dict(zip(_KEYS, row.split(), strict=True)) for name, row in _ROWS.items()}
# The bicircular problem's Sun has defaults for this pair alone.
WITH_THE_SUN = {"earth-moon": PRESETS["earth-moon"]}
