"""The Smaller Alignment Index."""

import jax.numpy as jnp
from jax import Array

from jaxfli.declaration import built_in
from jaxfli.indicators.growth import TangentIndicator
from jaxfli.indicators.instant import Instant
from jaxfli.indicators.tangents import Tangents, directions
from jaxfli.systems.base import System
from jaxfli.types import Direction, Duration, Transient


@built_in
class SALI(TangentIndicator):
    """`min(|a + b|, |a - b|)`, for the directions `a` and `b` of two tangent vectors.

    They start at right angles. It falls exponentially on a chaotic orbit, down to rounding. On a
    regular one it stays away from 0, except in a 2D map, where it falls as `n^-2` (Skokos 2001).
    The arguments are those of `FLI`.
    """

    kind = "sali"

    def __init__(
        self, time: Duration, vector: Direction | None = None, *, transient: Transient = 0
    ) -> None:
        super().__init__(time, vector, transient=transient)

    def tangents(self, system: System) -> Tangents:
        return Tangents(self.first(system), 2)

    def value(self, end: Instant) -> Array:
        a, b = directions(end.w[:2])
        return jnp.sqrt(jnp.minimum(jnp.sum((a + b) ** 2), jnp.sum((a - b) ** 2)))
