"""The orthogonal Fast Lyapunov Indicator."""

from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from jaxfli.errors import InputError
from jaxfli.indicators.base import Indicator, Instant
from jaxfli.indicators.growth import Growth
from jaxfli.indicators.tangents import log_length
from jaxfli.systems.base import System


class OFLI(Growth):
    """`log` of the part of a tangent vector that is at right angles to the flow.

    It stays bounded on a stable periodic orbit, which the FLI cannot tell from a torus
    (Fouchard et al. 2002). The arguments are those of `FLI`.
    """

    kind: ClassVar[str] = "ofli"

    def for_system(self, system: System) -> Indicator:
        if system.discrete:
            raise InputError("the OFLI needs a flow's direction, which a map lacks. Use the FLI.")
        return super().for_system(system)

    def log_size(self, now: Instant) -> Array:
        w, flow = now.w[0], now.y_rate[: now.system.dimension]
        square = jnp.sum(flow * flow)
        along = jnp.sum(w * flow) / jnp.where(square > 0, square, 1)
        return log_length(w - along * flow, now.doublings[0])
