"""Choosing the size of a flow's next step. Sizes here have no sign."""

from collections.abc import Callable
from functools import partial, reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxfli.engines.steppers.base import Stepper
from jaxfli.indicators.instant import Clearance
from jaxfli.systems.tracing import in_float64
from jaxfli.types import Scalar

# The most that one step may change the next, and the share of a hard limit that a step aims for.
_SHRINK, _GROW = 0.2, 6.0
_CAUTION = 0.8
# In steps: where the default tolerance begins to tighten, and when a run's length is first judged.
_LONG_RUN, _SETTLED = 30_000, 1000
# A method of lower order takes many steps for a short run, and far more for another digit.
_LEAST_ORDER = 5
# The controller aims at about a tenth of the tolerance. Noise near that shortens steps in vain.
_NOISE_MARGIN = 25
_AT_A_JUMP = 1e-8


class Progress(NamedTuple):
    steps: Array
    elapsed: Array
    goal: Array
    step_size: Array
    most_steps: Scalar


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
    y: Array,
    rate: Array,
    scales: Array | None,
    time_left: Array,
    time_scale: Array,
    clearances: list[Clearance],
) -> Array:
    relative_rate = jnp.max(jnp.abs(rate) / ((1 if scales is None else scales) + jnp.abs(y)))
    return _least(
        0.05 / jnp.maximum(relative_rate, 0.5), time_left / time_scale, _horizon(clearances)
    )


def tightened(
    progress: Progress, least: Scalar | None, noise: Callable[[], Array], stepper: Stepper
) -> tuple[Array, Array]:
    """The factor on the next step's squared error, and what that step counts towards the limit.

    Over `N` steps the actions of a regular orbit drift by `N` tolerances, and its phases and
    tangent vectors by `N^2`. So a step gets the share `(_LONG_RUN / N)^2` of the tolerance, for
    the `N` that the pace so far predicts, but no less than `least` or than its `noise` allows. It
    counts for less than the part of a usual step that it is, so tightening runs no orbit out.
    """
    steps, elapsed, goal, step_size, most_steps = progress
    one = jnp.ones_like(elapsed)
    if least is None or stepper.implicit or stepper.error_order < _LEAST_ORDER:
        return one, one
    affordable, needed = _LONG_RUN * jnp.abs(elapsed), steps * jnp.abs(goal)

    def tighter() -> tuple[Array, Array]:
        share = jnp.maximum(jnp.maximum((affordable / needed) ** 2, least), _NOISE_MARGIN * noise())
        share = jnp.where(share < 1, share, 1)
        return share**-2, jnp.exp(jnp.log(share) * (2 / stepper.error_order))

    is_long = (steps >= _SETTLED) & (needed > affordable) & (least < 1)
    # A step this far below the mean is crossing a jump, which a still shorter one could not.
    is_long &= jnp.abs(step_size) * steps > _AT_A_JUMP * jnp.abs(elapsed)
    # An orbit that cannot arrive, as a stiff one, is left to run out the sooner.
    is_long &= needed < 2 * most_steps * jnp.abs(elapsed)
    return jax.lax.stop_gradient(jax.lax.cond(is_long, tighter, lambda: (one, one)))


def vector_scales(vectors: Array, y: Array, scales: Array | None) -> Array:
    """What the errors of tangent vectors of length near 1 are relative to.

    That is 1, or less for an entry that matters though its units make it small: the size it would
    have if all entries were alike in units of their variables.
    """
    if scales is None:
        return jnp.ones_like(vectors)
    sizes = jnp.where(jnp.all(scales == 1), 1, scales + jnp.abs(y))
    return jnp.minimum(sizes * jnp.sum(jnp.abs(vectors) / sizes, axis=-1, keepdims=True), 1)


@partial(in_float64, static_argnums=(5,))
def decide(
    trial: Trial,
    goal: Array,
    tolerance: Scalar,
    max_step: Scalar | None,
    scales: Array | None,
    stepper: Stepper,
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
    if scales is not None:
        # A tangent vector turns that much faster than the orbit if its entries have unlike units.
        shortest *= jnp.min(scales) / jnp.max(scales)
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
