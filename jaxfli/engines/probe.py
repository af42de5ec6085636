"""How far a start must move before its orbit could come near a window."""

from collections.abc import Callable
from dataclasses import replace
from functools import reduce
from typing import NamedTuple, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfli.engines.integration import Carry, Integration
from jaxfli.indicators.instant import Instant
from jaxfli.indicators.screen import Screen
from jaxfli.status import Status
from jaxfli.systems.base import System
from jaxfli.types import Vector


class PassingCollisions(Integration):
    """Goes on through a body, since a neighbouring orbit may miss it."""

    def termination(self, now: Instant) -> Array:
        ending = super().termination(now)
        return jnp.where(ending == Status.COLLIDED.value, Status.OK.value, ending)


class _Place(NamedTuple):
    """The part of a carry that moves with the start."""

    y: Array
    elapsed: Array
    parameters: dict[str, Array]


class _Probing(NamedTuple):
    status: Array
    record: Array
    orbit: Carry
    changes: _Place  # With a first axis of directions.
    rates: Array


class Probe(eqx.Module):
    """The screen's orbit `z(t)`, with its derivatives along some axes of the grid.

    The result is the orbit's status, and for each axis the *closing rate*
    `max over t of |dz/da| / gap(z)`, where `a` counts `spacings` along that axis and the gap is to
    the nearest window. To first order, a start that is `n_i` spacings away along each axis cannot
    come near a window while `sum(n_i * rate_i) < 1`. Gaps and speeds are the windows' own
    clearances, so whatever a step can be kept from jumping over can be probed.

    Attributes:
        screen: The integration of one `Screen`.
        axes: The names that the derivatives are taken by.
        hopeless: The orbit stops, with infinite rates, once all are above this.
    """

    screen: Integration
    spacings: Vector
    axes: tuple[str, ...] = eqx.field(static=True)
    hopeless: float = eqx.field(static=True)

    @property
    def system(self) -> System:
        return self.screen.system

    def init(self, point: Array) -> _Probing:
        units = np.eye(len(point))[[self.screen.names.index(name) for name in self.axes]]
        directions = units.astype(point.dtype) * self.spacings[:, None]
        orbit, changes = _with_changes(self.screen.init, point, directions)
        return self._watched(orbit, changes, jnp.zeros_like(self.spacings))

    def advance(self, probing: _Probing) -> _Probing:
        before = probing.orbit

        def step(place: _Place) -> Carry:
            motion = before.motion._replace(y=place.y, elapsed=place.elapsed)
            return self.screen.advance(before._replace(motion=motion, parameters=place.parameters))

        return self._watched(*_with_changes(step, _place(before), probing.changes), probing.rates)

    def finish(self, probing: _Probing) -> tuple[Array, Array]:
        status, _, orbit, changes, rates = probing
        (now,) = self.screen.instants(orbit)
        if not self.system.discrete:
            # A neighbour whose clock lags at the last step has that much farther to go.
            lags = changes.elapsed[:, None] / now.time_scale
            level = changes._replace(y=changes.y - lags * now.y_rate)
            rates = jnp.maximum(rates, self._closing_rates(now, orbit, level))
        followed = (orbit.status == Status.OK.value) | (orbit.status == Status.ESCAPED.value)
        is_clear = followed & (now.memory == 0) & (rates >= 0)
        return status, jnp.where(is_clear, rates, jnp.inf)

    def _watched(self, orbit: Carry, changes: _Place, rates: Array) -> _Probing:
        (now,) = self.screen.instants(orbit)
        rates = jnp.maximum(rates, self._closing_rates(now, orbit, changes))
        gives_up = (orbit.status < 0) & ~jnp.any(rates <= self.hopeless)
        status = jnp.where(gives_up, Status.OK.value, orbit.status)
        return _Probing(status, orbit.record, orbit, changes, rates)

    def _closing_rates(self, now: Instant, orbit: Carry, changes: _Place) -> Array:
        def state(place: _Place) -> Array:
            return replace(now, system=self.system.with_values(place.parameters), y=place.y).z

        def rate(change: _Place) -> Array:
            shift = jax.jvp(state, (_place(orbit),), (change,))[1]
            windows = cast(Screen, self.screen.indicators[0]).windows
            limits = [one for w in windows for one in w.clearances(now, False, shift)]
            return reduce(
                jnp.maximum, [jnp.min(jnp.where(g > 0, speed / g, jnp.inf)) for g, speed in limits]
            )

        return jax.vmap(rate)(changes)


def _place(carry: Carry) -> _Place:
    return _Place(carry.motion.y, carry.motion.elapsed, carry.parameters)


def _with_changes(
    function: Callable[..., Carry], argument: Array | _Place, directions: Array | _Place
) -> tuple[Carry, _Place]:
    """A carry, and how its place changes as the argument does in each direction."""

    def placed(argument: Array | _Place) -> tuple[_Place, Carry]:
        carry = function(argument)
        return _place(carry), carry

    def along(direction: Array | _Place) -> tuple[Carry, _Place]:
        _, change, carry = jax.jvp(placed, (argument,), (direction,), has_aux=True)
        return carry, change

    return jax.vmap(along, out_axes=(None, 0))(directions)
