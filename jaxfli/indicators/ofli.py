"""The orthogonal Fast Lyapunov Indicator."""

import jax.numpy as jnp
from jax import Array

from jaxfli.declaration import built_in
from jaxfli.errors import InputError
from jaxfli.indicators.base import Indicator
from jaxfli.indicators.growth import Growth
from jaxfli.indicators.instant import Instant
from jaxfli.indicators.tangents import log_length
from jaxfli.systems.base import System
from jaxfli.types import Direction, Duration, Transient


@built_in
class OFLI(Growth):
    """`log` of the part of `w` at right angles to the flow. Not for maps.

    That is `log |w - (w . f) f / |f|^2|`, for the vector field `f`. It stays bounded on a stable
    periodic orbit, which the FLI cannot tell from a torus (Fouchard et al. 2002). The arguments
    are those of `FLI`.
    """

    kind = "ofli"

    def __init__(
        self,
        time: Duration,
        vector: Direction | None = None,
        *,
        running_max: bool = False,
        transient: Transient = 0,
    ) -> None:
        super().__init__(time, vector, running_max=running_max, transient=transient)

    def for_system(self, system: System) -> Indicator:
        if system.discrete:
            raise InputError("the OFLI needs a flow's direction, which a map lacks. Use the FLI.")
        return super().for_system(system)

    def log_size(self, now: Instant) -> Array:
        w, flow = now.w[0], now.system.chart.flow_components(now.y, now.y_rate)
        square = jnp.sum(flow * flow)
        along = jnp.sum(w * flow) / jnp.where(square > 0, square, 1)
        return log_length(w - along * flow, now.doublings[0])
