"""Choosing the size of a flow's next step. Sizes here have no sign."""

from functools import partial, reduce
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxfli.engines.steppers.base import Stepper
from jaxfli.indicators.instant import Clearance
from jaxfli.systems.tracing import in_float64
from jaxfli.types import Scalar

# The most that one step may change the next, and the share of a hard limit that a step aims for.
_SHRINK, _GROW = 0.2, 6.0
_CAUTION = 0.8


class Trial(NamedTuple):
    """A step that has been computed, but not yet accepted."""

    size: Array
    squared_error: Array
    time_left: Array  # After the step; negative if it went too far.
    time_scale: Array  # After the step.
    before: list[Clearance]
    after: list[Clearance]
    time_taken: Array


class Decision(NamedTuple):
    accepted: Array
    arrived: Array
    stuck: Array
    next_size: Array


@in_float64
def first_size(
    y: Array, rate: Array, time_left: Array, time_scale: Array, clearances: list[Clearance]
) -> Array:
    relative_rate = jnp.max(jnp.abs(rate) / (1 + jnp.abs(y)))
    return _least(
        0.05 / jnp.maximum(relative_rate, 0.5), time_left / time_scale, _horizon(clearances)
    )


@partial(in_float64, static_argnums=(4,))
def decide(
    trial: Trial, goal: Array, tolerance: Scalar, max_step: Scalar | None, stepper: Stepper
) -> Decision:
    """Accept or repeat a step, and size the next as `h * safety * error**(-1 / order)`.

    That is the controller of Hairer, Nørsett & Wanner (section II.4), cut short by the goal, the
    clearances and `max_step`.
    """
    size, squared_error, time_left, time_scale, before, after, time_taken = trial
    accurate = squared_error <= 1
    factor = stepper.safety * jnp.exp(jnp.log(squared_error) * (-0.5 / stepper.error_order))
    natural = size * jnp.where(factor > _SHRINK, jnp.minimum(factor, _GROW), _SHRINK)

    # Newton's method on the step size lands on the goal. One Euler step closes what is left,
    # which in a stiff flow is stable only if next to nothing is.
    rounding = 4 * jnp.finfo(size.dtype).eps * jnp.abs(goal)
    share = tolerance if stepper.implicit else 0.1 * jnp.sqrt(tolerance)
    slack = jnp.maximum(share * size * time_scale, rounding)
    to_goal = time_left / time_scale
    overshot = time_left < -slack

    # A path shorter than the gaps at its two ends together cannot have crossed either.
    spans = [
        Clearance(a.gap + b.gap, jnp.maximum(a.speed, b.speed))
        for a, b in zip(before, after, strict=True)
    ]
    safe = _horizon(spans)
    accepted = accurate & ~overshot & ~(_CAUTION * size > safe)
    if max_step is not None:
        accepted &= time_taken <= max_step
        natural = _least(natural, _CAUTION * max_step / jnp.maximum(time_scale, time_taken / size))
    arrived = accepted & (time_left <= slack)
    onward = _least(natural, to_goal, _horizon(after))
    retry = _least(natural, jnp.where(overshot, size + to_goal, size), safe)
    # Only a step about as short as the tolerance gets across a jump in the field.
    shortest = jnp.minimum(rounding / 64, tolerance / 1000)
    return Decision(
        accepted=accepted,
        arrived=arrived,
        stuck=~arrived & ~(factor > 2) & ~(size > shortest),
        next_size=jnp.where(accepted, onward, jnp.maximum(retry, _SHRINK * size)),
    )


def _horizon(clearances: list[Clearance]) -> Array:
    """The longest step that every clearance allows, with some to spare."""
    times = [jnp.max(jnp.where(c.gap > 0, c.gap / c.speed, 0)) for c in clearances]
    return _CAUTION * _least(jnp.asarray(jnp.inf), *times)


def _least(*sizes: Array) -> Array:
    """The smallest, where a NaN after the first sets no limit."""
    return reduce(lambda least, size: jnp.where(size < least, size, least), sizes)
