"""The elliptic restricted three-body problem."""

from fractions import Fraction
from typing import Annotated, ClassVar, Unpack

import jax.numpy as jnp
from jax import Array

from jaxfli.declaration import Range, built_in
from jaxfli.numbers import TURN
from jaxfli.systems.threebody.model import Options, Potential, ThreeBody
from jaxfli.systems.threebody.regularizing import Entries
from jaxfli.types import Parameter


@built_in
class ER3BP(ThreeBody):
    """The elliptic restricted three-body problem, in the frame that turns and pulsates with the
    bodies. Time is their true anomaly `f`, and the potential `(U - e cos(f) z^2 / 2) /
    (1 + e cos f)`, with `U` that of `cr3bp`.

    See Szebehely (1967), chapter 10. The other arguments are those of `CR3BP`. Its `jacobi` is not
    conserved here, and only completes a start.

    Args:
        e: The eccentricity of the bodies' orbit. They are closest at time 0.
    """

    name = "er3bp"
    is_forced: ClassVar[bool] = True

    def __init__(
        self,
        mu: Annotated[Parameter, Range(above=0, at_most="1/2", hint="It is m2 / (m1 + m2).")],
        e: Annotated[Parameter, Range(at_least=0, below=1)],
        *,
        jacobi: Parameter | None = None,
        **options: Unpack[Options],
    ) -> None:
        super().__init__(mu, jacobi, **options)
        self.params = self._with_own(e=e)

    @property
    def forcing_period(self) -> Fraction:
        return TURN

    @property
    def eccentricity(self) -> float:
        return float(self.params["e"])

    def forced(self, t: Array, offset: Entries, circular: Potential) -> Potential:
        swing = self.params["e"] * jnp.cos(t)
        strength = 1 / (1 + swing)
        outer, (gx, gy, *gz) = circular.outer, circular.force
        if self.spatial:
            outer, gz = outer - swing * (offset[2] * offset[2]), [gz[0] - swing * offset[2]]
        return Potential(strength * outer, [strength * g for g in (gx, gy, *gz)], strength)
