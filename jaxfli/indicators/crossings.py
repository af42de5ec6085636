"""The points of a Poincaré section, sent to the host as an orbit meets them."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from jaxfli.indicators.base import Indicator
from jaxfli.indicators.events import rate_of, rise
from jaxfli.indicators.instant import Clearance, Instant
from jaxfli.numbers import TURN
from jaxfli.systems.tracing import exact
from jaxfli.types import Duration, Scalar, Transient


class Crossings(Indicator):
    """Records the time and the state where a coordinate passes `level` in one `direction`.

    With no coordinate, it records them at every multiple of the time `level`. A start that is
    such a place counts.
    """

    level: Scalar
    direction: Scalar
    coordinate: int | None = eqx.field(static=True)

    kind = "crossings"

    def __init__(
        self,
        time: Duration,
        coordinate: int | None,
        level: Scalar,
        direction: float,
        transient: Transient = 0,
    ) -> None:
        super().__init__(time, transient=transient)
        self.coordinate, self.level, self.direction = coordinate, level, direction

    def _offset(self, now: Instant) -> Array:
        if self.coordinate is None:
            return exact("2*pi") * now.elapsed / self.level
        # An angle's offset is in radians, whatever its period.
        period = dict(now.system.periods).get(self.coordinate, TURN)
        offset = now.z[self.coordinate] - self.level
        return offset if period == TURN else offset * exact(TURN / period)

    def _is_angle(self, now: Instant) -> bool:
        return self.coordinate is None or self.coordinate in now.system.angle_indices

    def _size(self, now: Instant) -> Scalar:
        """What the errors of `_height` are relative to."""
        if self.coordinate is None or self._is_angle(now):
            return 1 + jnp.pi
        return now.scale(self.coordinate) + jnp.abs(self.level)

    def _height(self, now: Instant) -> Array:
        """It rises through 0, in the order of travel, at the crossings that are wanted."""
        offset = jnp.sin(self._offset(now)) if self._is_angle(now) else self._offset(now)
        # A start on the section may be off it by the rounding of a change of variables.
        rounding = 8 * jnp.finfo(offset.dtype).eps * self._size(now)
        on_it = (now.elapsed == 0) & (jnp.abs(offset) <= rounding)
        # The offset is cancelled in value only, so that the slope is kept.
        offset -= jax.lax.stop_gradient(jnp.where(on_it, offset, 0))
        return self.direction * jnp.sign(now.goal) * offset

    def _row(self, now: Instant) -> Array:
        """The last entry is negative half a turn away, where an angle's sine is 0 too."""
        side = jnp.cos(self._offset(now)) if self._is_angle(now) else jnp.ones_like(now.elapsed)
        return jnp.hstack([now.elapsed, now.system.wrap(now.z), side])

    def clearances(self, now: Instant) -> list[Clearance]:
        if not self._is_angle(now):
            return []
        speed = jnp.abs(rate_of(self._offset)(now))[None]
        return [Clearance(jnp.ones_like(speed), speed)]

    def record(self, before: Instant, after: Instant) -> tuple[Array, Array]:
        if before.system.discrete:
            return before.elapsed % self.level == 0, self._row(before)[:-1]
        found, row = rise(before, after, self._height, self._row, self._size(before))
        rising = before.step.size * rate_of(self._height)(before) > 0
        starts = (before.elapsed == 0) & (self._height(before) == 0) & rising
        row = jnp.where(starts, self._row(before), row)
        return (found | starts) & (row[-1] > 0), row[:-1]

    def value(self, end: Instant) -> Array:
        return end.elapsed
