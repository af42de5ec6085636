"""The Fast Lyapunov Indicator, plain and modified."""

import equinox as eqx
from jax import Array

from jaxfli.declaration import built_in
from jaxfli.errors import InputError
from jaxfli.indicators.base import Indicator
from jaxfli.indicators.growth import Growth
from jaxfli.indicators.instant import Clearance, Instant
from jaxfli.indicators.window import Window
from jaxfli.systems.base import System
from jaxfli.types import Direction, Duration, Transient


@built_in
class FLI(Growth):
    """`log |w|`, counted only inside `window` if there is one.

    `w` is a tangent vector of length 1 at the start (Froeschlé, Lega & Gonczi 1997). With a window
    of weight `u`, this is the modified FLI of Guzzo & Lega (2014): `integral of u(z) d(log |w|)`.
    It peaks on the stable manifold of what the window is around, or for a negative time on the
    unstable one, like `-log(distance)`.

    Args:
        time: Physical time, or a number of iterates. A negative one runs backwards.
        window: None gives the plain FLI.
        vector: The first tangent vector, or "equal" or "generic". By default its components are
            equal, except at a start where a symmetry would trap that vector.
        running_max: Give the largest value reached on the way, in place of the last.
        transient: First follow the state alone for this long, in the direction of `time`. The
            tangent vector and `time` start after it.
    """

    window: Window | None  # type: ignore[misc]

    kind = "fli"
    rough = True

    def __init__(
        self,
        time: Duration,
        window: Window | None = None,
        vector: Direction | None = None,
        *,
        running_max: bool = False,
        transient: Transient = 0,
    ) -> None:
        super().__init__(time, vector, running_max=running_max, transient=transient)
        if not isinstance(window, Window | None):
            raise InputError(f"window must be a jf.Window(around, radius), not {window!r}.")
        self.window = window

    def for_system(self, system: System) -> Indicator:
        super().for_system(system)
        if self.window is None:
            return self
        return eqx.tree_at(lambda fli: fli.window, self, self.window.for_system(system))

    def integrands(self, now: Instant) -> list[Array]:
        return [self.window.weight(now) * now.growth] if self.window else []

    def clearances(self, now: Instant) -> list[Clearance]:
        return self.window.clearances(now) if self.window else []

    def log_size(self, now: Instant) -> Array:
        return now.log_lengths[0]

    def current(self, now: Instant) -> Array:
        return now.integrals[0] if self.window else self.log_size(now)
