"""The orbit itself, as an indicator."""

import jax.numpy as jnp
from jax import Array

from jaxfli.indicators.base import Indicator
from jaxfli.indicators.instant import Instant


class FinalState(Indicator):
    """The state at the end."""

    kind = "state"

    def value(self, end: Instant) -> Array:
        return end.z


class Restart(Indicator):
    """The state at the end, and then the time there: all that another orbit needs to go on."""

    kind = "restart"

    def value(self, end: Instant) -> Array:
        return jnp.append(end.z, end.system.start_time + end.goal)
