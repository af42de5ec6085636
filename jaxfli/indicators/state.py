"""The orbit itself, as an indicator."""

from jax import Array

from jaxfli.indicators.base import Indicator
from jaxfli.indicators.instant import Instant


class FinalState(Indicator):
    """The state at the end."""

    kind = "state"

    def value(self, end: Instant) -> Array:
        return end.z
