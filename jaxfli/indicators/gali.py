"""The Generalized Alignment Index."""

from typing import Annotated

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from jaxfli.declaration import Range, built_in, ranges
from jaxfli.indicators.growth import TangentIndicator
from jaxfli.indicators.instant import Instant
from jaxfli.indicators.tangents import Tangents, directions, orthonormalize
from jaxfli.numbers import whole_number
from jaxfli.systems.base import System
from jaxfli.types import Direction, Duration, Transient, VectorCount


@built_in
class GALI(TangentIndicator):
    """The volume spanned by the directions of `k` tangent vectors.

    They start at right angles, and the volume is the product of the lengths that Gram-Schmidt
    leaves them. It falls exponentially on a chaotic orbit. On a torus of N dimensions it stays
    level for `k <= N`, and else falls as `t^(-2 (k - N))` (Skokos, Bountis & Antonopoulos 2007).
    The other arguments are those of `FLI`.
    """

    k: int = eqx.field(static=True)

    kind = "gali"

    def __init__(
        self,
        time: Duration,
        k: Annotated[VectorCount, Range(at_least=2)] = 2,
        vector: Direction | None = None,
        *,
        transient: Transient = 0,
    ) -> None:
        super().__init__(time, vector, transient=transient)
        self.k = whole_number(k, "k", least=ranges(GALI)["k"].least_count)

    def tangents(self, system: System) -> Tangents:
        return Tangents(self.first(system), self.k)

    def value(self, end: Instant) -> Array:
        return jnp.prod(orthonormalize(directions(end.w[: self.k]))[1])
