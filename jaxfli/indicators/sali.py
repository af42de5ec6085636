"""The Smaller Alignment Index."""

from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from jaxfli.indicators.base import Instant
from jaxfli.indicators.growth import TangentIndicator
from jaxfli.indicators.tangents import Tangents, directions
from jaxfli.systems.base import System


class SALI(TangentIndicator):
    """`min(|a + b|, |a - b|)` for the directions of two tangent vectors that start at right angles.

    It falls exponentially on a chaotic orbit, down to rounding. On a regular one it stays away
    from 0, except in a 2D map, where it falls as `n^-2` (Skokos 2001). See `FLI` for the arguments.
    """

    kind: ClassVar[str] = "sali"

    def tangents(self, system: System) -> Tangents:
        return Tangents(self.vector, 2)

    def value(self, end: Instant) -> Array:
        a, b = directions(end.w[:2])
        return jnp.sqrt(jnp.minimum(jnp.sum((a + b) ** 2), jnp.sum((a - b) ** 2)))
