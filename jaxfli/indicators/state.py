"""The orbit itself, as an indicator."""

from typing import ClassVar

from jax import Array

from jaxfli.indicators.base import Indicator, Instant


class FinalState(Indicator):
    """The state at the end."""

    kind: ClassVar[str] = "state"

    def value(self, end: Instant) -> Array:
        return end.z
