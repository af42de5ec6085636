"""A cheap first pass that finds the orbits which come near a window."""

from functools import reduce
from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from jaxfli.indicators.base import Indicator
from jaxfli.indicators.instant import Clearance, Instant
from jaxfli.indicators.window import Window
from jaxfli.types import Duration


class Screen(Indicator):
    """1 if the orbit may enter one of the windows, and 0 if it surely does not.

    It needs neither tangent vectors nor exact distances, and it stops the orbit at the first 1.
    """

    windows: tuple[Window, ...]

    kind: ClassVar[str] = "screen"

    def __init__(self, time: Duration, windows: tuple[Window, ...]) -> None:
        super().__init__(time)
        self.windows = windows

    def first_memory(self, now: Instant) -> Array:
        near = reduce(jnp.logical_or, [window.is_near(now) for window in self.windows])
        return near.astype(now.y.dtype)

    def next_memory(self, before: Instant, after: Instant) -> Array:
        return self.first_memory(after)

    def clearances(self, now: Instant) -> list[Clearance]:
        return [limit for window in self.windows for limit in window.clearances(now, exact=False)]

    def settled(self, now: Instant) -> Array:
        return now.memory > 0

    def value(self, end: Instant) -> Array:
        return end.memory
