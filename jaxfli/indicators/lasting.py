"""What a search for connections scans: indicators that outlast the loss of their orbit."""

import jax.numpy as jnp
from jax import Array

from jaxfli.indicators.fli import FLI
from jaxfli.indicators.instant import Instant
from jaxfli.indicators.window import Window
from jaxfli.status import Status


class LastingFLI(FLI):
    """Keeps its value when the orbit escapes or collides, as those beside a manifold may."""

    def __init__(self, time: float, window: Window) -> None:
        super().__init__(time, window)

    def status(self, end: Instant, orbit: Array) -> Array:
        ended = (orbit == Status.ESCAPED.value) | (orbit == Status.COLLIDED.value)
        return jnp.where(ended, Status.OK.value, orbit)


class Stay(LastingFLI):
    """The time spent in the window. It has the FLI's ridges, and shows them even for a visit that
    falls between the bursts in which some orbits do all their growing."""

    def __init__(self, time: float, window: Window) -> None:
        super().__init__(time, window)

    def integrands(self, now: Instant) -> list[Array]:
        return [self.window.weight(now) * now.time_scale * jnp.sign(now.goal)]  # type: ignore[union-attr]
