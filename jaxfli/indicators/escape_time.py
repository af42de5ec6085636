"""The time at which an orbit escapes."""

import jax.numpy as jnp
from jax import Array

from jaxfli.declaration import built_in
from jaxfli.errors import InputError
from jaxfli.indicators.base import Indicator
from jaxfli.indicators.events import rise
from jaxfli.indicators.instant import Instant
from jaxfli.systems.base import System
from jaxfli.systems.tracing import positive_leaf
from jaxfli.types import Duration, Positive, Scalar, Transient


@built_in
class EscapeTime(Indicator):
    """`|t|` at the first escape, or `|time|` for an orbit that stays. `radius` takes the place of
    the system's `escape_radius`.

    Either way the status is ok. The radius holds for this indicator only.
    """

    radius: Scalar | None

    kind = "escape-time"

    def __init__(
        self, time: Duration, radius: Positive | None = None, *, transient: Transient = 0
    ) -> None:
        super().__init__(time, transient=transient)
        self.radius = None if radius is None else positive_leaf(radius, "radius")

    def for_system(self, system: System) -> Indicator:
        if self.radius is None and system.escape_radius is None:
            raise InputError(
                f"nothing escapes from {system.name}, which has no escape_radius. "
                "Give the system one, or give this indicator a radius."
            )
        limit = system.escape_radius
        if isinstance(self.radius, float) and isinstance(limit, float) and self.radius > limit:
            raise InputError(
                f"orbits end at the system's escape_radius of {limit:g}, short of "
                f"radius = {self.radius:g}. Raise escape_radius."
            )
        return super().for_system(system)

    def _escape_event(self, now: Instant) -> Array:
        own = {} if self.radius is None else {"escape_radius": self.radius}
        return now.system.with_values(own).escape_event(now.y)

    # The memory is the time of the escape, and negative until then.
    def first_memory(self, now: Instant) -> Array:
        return jnp.where(self._escape_event(now) > 0, jnp.abs(now.elapsed), -1)

    def next_memory(self, before: Instant, after: Instant) -> Array:
        time = self.first_memory(after)
        if not before.system.discrete:
            size = 1.0 if before.scales is None else jnp.max(before.scales) ** 2
            found, when = rise(
                before, after, self._escape_event, lambda now: jnp.abs(now.elapsed), size
            )
            # An orbit that starts on the boundary and moves out has no rise.
            time = jnp.where(found, when, jnp.where(time < 0, time, jnp.abs(before.elapsed)))
        return jnp.where(self.settled(before), before.memory, time)

    def settled(self, now: Instant) -> Array:
        return now.memory >= 0

    def value(self, end: Instant) -> Array:
        span = jnp.abs(end.goal)
        return jnp.where(self.settled(end), jnp.minimum(end.memory, span), span)
