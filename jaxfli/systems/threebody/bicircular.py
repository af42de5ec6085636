"""The bicircular problem: the circular one, with a distant third body."""

from collections.abc import Mapping
from fractions import Fraction
from typing import Annotated, ClassVar, Unpack

import jax.numpy as jnp
from jax import Array

from jaxfli.declaration import Range, built_in
from jaxfli.numbers import TURN, fraction
from jaxfli.systems.threebody.model import Options, Potential, ThreeBody
from jaxfli.systems.threebody.presets import WITH_THE_SUN
from jaxfli.systems.threebody.regularizing import Entries, dot
from jaxfli.systems.tracing import inverse_sqrt
from jaxfli.types import Parameter


@built_in
class Bicircular(ThreeBody):
    """`cr3bp` with a Sun of mass `m` at `d (cos a, sin a, 0)`, where `a = sun_phase - sun_rate t`.
    It adds `m / r_sun - m (x cos a + y sin a) / d^2` to the potential.

    The defaults are those of the Earth, the Moon and the Sun. The other arguments are those of
    `CR3BP`. Its `jacobi` is not conserved here, and only completes a start.

    Args:
        sun_mass: In units of the two bodies' mass.
        sun_distance: From their centre of mass.
        sun_rate: The Sun's angular speed in the rotating frame, clockwise.
        sun_phase: Its angle from the x axis at time 0.
    """

    name = "bicircular"
    presets: ClassVar[Mapping[str, Mapping[str, str]]] = WITH_THE_SUN
    is_forced: ClassVar[bool] = True

    def __init__(
        self,
        mu: Annotated[
            Parameter, Range(above=0, at_most="1/2", hint="It is m2 / (m1 + m2).")
        ] = "0.0121505816",
        sun_mass: Annotated[Parameter, Range(at_least=0)] = "328900.5423094043",
        sun_distance: Annotated[Parameter, Range(above=0)] = "388.8111430233511",
        sun_rate: Parameter = "0.925195985520347",
        sun_phase: Parameter = 0,
        *,
        jacobi: Parameter | None = None,
        **options: Unpack[Options],
    ) -> None:
        super().__init__(mu, jacobi, **options)
        self.params = self._with_own(
            sun_mass=sun_mass, sun_distance=sun_distance, sun_rate=sun_rate, sun_phase=sun_phase
        )

    @property
    def forcing_period(self) -> Fraction | None:
        rate = abs(fraction(self.params["sun_rate"]))
        return TURN / rate if rate else None

    def forced(self, t: Array, offset: Entries, circular: Potential) -> Potential:
        """The Sun's terms nearly cancel, so they are written in `r_sun / d = s = sqrt(1 + q)` and
        `s - 1 = q / (1 + s)`, as in Encke's method (Battin 1999, section 8.3).

        Less its constant `m / d`, the Sun's potential is then `(m / 2 d) ((s - 1)^2 (s + 2) / s -
        |p|^2)`, for the position `p` in units of `d`.
        """
        nearness = 1 / self.params["sun_distance"]
        depth = self.params["sun_mass"] * nearness
        angle = self.params["sun_phase"] - self.params["sun_rate"] * t
        towards_sun = [jnp.cos(angle), jnp.sin(angle)]
        place = [x * nearness for x in (offset[0] + (1 - self.mu), *offset[1:])]
        square = dot(place, place)
        q = square - 2 * dot(place, towards_sun)
        inverse = inverse_sqrt(1 + q)
        s = (1 + q) * inverse
        excess = q / (1 + s)
        tide = depth * (excess * excess * (1 + 2 * inverse) - square)
        pull, cube_less_1 = (depth * nearness) * (inverse * inverse * inverse), excess * (2 + q + s)
        away = [p + cube_less_1 * n for p, n in zip(place, towards_sun, strict=False)] + place[2:]
        force = [g - pull * a for g, a in zip(circular.force, away, strict=True)]
        return Potential(circular.outer + tide, force, jnp.ones_like(tide))
