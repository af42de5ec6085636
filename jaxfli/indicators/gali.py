"""The Generalized Alignment Index."""

from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from jaxfli.indicators.base import Instant
from jaxfli.indicators.growth import TangentIndicator
from jaxfli.indicators.tangents import Tangents, directions, orthonormalize
from jaxfli.numbers import whole_number
from jaxfli.systems.base import System


class GALI(TangentIndicator):
    """The volume spanned by the directions of `k` tangent vectors that start at right angles.

    It falls exponentially on a chaotic orbit. On a torus of N dimensions it stays level for
    `k <= N`, and else falls as `t^(-2 (k - N))` (Skokos et al. 2007). See also `FLI`.
    """

    k: int = eqx.field(static=True)

    kind: ClassVar[str] = "gali"

    def __init__(self, time: Any, k: int = 2, vector: Any = None) -> None:
        super().__init__(time, vector)
        self.k = whole_number(k, "k", least=2)

    def tangents(self, system: System) -> Tangents:
        return Tangents(self.vector, self.k)

    def value(self, end: Instant) -> Array:
        return jnp.prod(orthonormalize(directions(end.w[: self.k]), end.system.dimension)[1])
