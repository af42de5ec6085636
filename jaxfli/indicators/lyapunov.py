"""The spectrum of Lyapunov exponents."""

from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from jaxfli.indicators.base import Instant
from jaxfli.indicators.growth import TangentIndicator
from jaxfli.indicators.tangents import Tangents
from jaxfli.numbers import whole_number
from jaxfli.systems.base import System


class Lyapunov(TangentIndicator):
    """The mean growth rates of tangent vectors that are kept orthonormal, largest first.

    Each is within about `1 / time` of its limit, and all of them sum exactly to the mean growth
    rate of volume (Benettin et al. 1980). `k` asks for only so many. See also `FLI`.
    """

    k: int | None = eqx.field(static=True)

    kind: ClassVar[str] = "lyapunov"

    def __init__(self, time: Any, k: int | None = None, vector: Any = None) -> None:
        super().__init__(time, vector)
        self.k = None if k is None else whole_number(k, "k", least=1)

    def tangents(self, system: System) -> Tangents:
        return Tangents(self.vector, self.k or system.dimension, orthogonal=True)

    def value(self, end: Instant) -> Array:
        rates = list(end.log_lengths[: self.k] / jnp.abs(end.elapsed))
        # A vector that starts in an invariant subspace stays there, and so out of order.
        for last in range(len(rates), 1, -1):
            for i in range(1, last):
                a, b = rates[i - 1 : i + 1]
                rates[i - 1 : i + 1] = jnp.maximum(a, b), jnp.minimum(a, b)
        return jnp.stack(rates)
