"""Peaks and crossings inside a step of a flow, located to the integrator's own accuracy.

Places in a step are shares of it, from 0 to 1. A step is taken to hold at most one turning point
of the quantity, which error control sees to unless the motion is a polynomial in time.
"""

from collections.abc import Callable
from dataclasses import replace

import jax
import jax.numpy as jnp
from jax import Array

from jaxfli.indicators.instant import Instant
from jaxfli.types import Scalar

Quantity = Callable[[Instant], Array]
# The count of iterations, the last move, the place, the bracket's ends, and the last reading.
_Search = tuple[Array, Array, Array, Array, Array, Array]

# Bisection alone would reach float64's last digit in fewer.
_MOST_ITERATIONS = 64
# In tolerances. An excursion this shallow may be the integration's error, and so is a touch.
_NOISE = 10


def rate_of(quantity: Quantity) -> Quantity:
    """The derivative along the orbit of a function of its time, variables and tangent vectors."""

    def rate(now: Instant) -> Array:
        def moved(elapsed: Array, y: Array, vectors: Array) -> Array:
            return quantity(replace(now, elapsed=elapsed, y=y, vectors=vectors))

        rates = now.time_scale, now.y_rate, None if now.vectors is None else now.vectors_rate
        return jax.jvp(moved, (now.elapsed, now.y, now.vectors), rates)[1]

    return rate


def peak(before: Instant, after: Instant, quantity: Quantity, read: Quantity) -> Array:
    """`read` where `quantity` has a maximum inside the step, or else at the step's start."""
    first, last = (before.step.size * rate_of(quantity)(end) for end in (before, after))
    return _turning(before, quantity, first, last, (first > 0) & (last < 0), read)[1]


def rise(
    before: Instant, after: Instant, height: Quantity, read: Quantity, scale: Scalar = 1
) -> tuple[Array, Array]:
    """Whether `height` passes from below 0 to 0 or more in this step, and `read` at that place.

    That includes a dip or a bump between two ends on the same side, if it is deeper than the error
    in a quantity of size `scale`.
    """
    start, end = height(before), height(after)
    first, last = (before.step.size * rate_of(height)(now) for now in (before, after))
    bump = (start < 0) & (end < 0) & (first > 0) & (last < 0)
    dip = (start >= 0) & (end >= 0) & (first < 0) & (last > 0)
    # A turning point farther from 0 than its slopes can carry it needs no locating.
    close = jnp.abs(start) + jnp.abs(end) < 2 * (jnp.abs(first) + jnp.abs(last))
    turn, extreme = _turning(before, height, first, last, (bump | dip) & close, height)
    noise = _NOISE * before.step.tolerance * scale
    bump, dip = bump & (extreme > noise), dip & (extreme < -noise)
    found = ((start < 0) & (end >= 0)) | bump | dip
    low = jnp.where(dip, turn, 0), jnp.where(dip, extreme, start)
    high = jnp.where(bump, turn, 1), jnp.where(bump, extreme, end)
    return found, _root(before, height, low, high, found, before.step.tolerance, read)[1]


def _turning(
    before: Instant, quantity: Quantity, first: Array, last: Array, wanted: Array, read: Quantity
) -> tuple[Array, Array]:
    """The turning point between the slopes `first` and `last`, and `read` there."""
    # The quantity is flat there, so half the digits of the place give all of its own.
    accuracy, zero = jnp.sqrt(before.step.tolerance), jnp.zeros_like(first)

    def slope(now: Instant) -> Array:
        return before.step.size * rate_of(quantity)(now)

    return _root(before, slope, (zero, first), (zero + 1, last), wanted, accuracy, read)


def _root(
    before: Instant,
    function: Quantity,
    low: tuple[Array, Array],
    high: tuple[Array, Array],
    wanted: Array,
    accuracy: Array,
    read: Quantity,
) -> tuple[Array, Array]:
    """Newton's method within a bracket, whose ends are each a place and the value there.

    It starts from the secant's root, and bisects whenever a step would leave the bracket (`rtsafe`
    in Press et al. 2007).
    """
    (left, at_left), (right, at_right) = low, high

    def improve(state: _Search) -> _Search:
        count, _, place, left, right, _ = state
        now = before.step.partway(place)
        value = function(now)
        is_left = (value < 0) == (at_left < 0)
        left, right = jnp.where(is_left, place, left), jnp.where(is_left, right, place)
        newton = place - value / (before.step.size * rate_of(function)(now))
        onward = jnp.where((newton >= left) & (newton <= right), newton, (left + right) / 2)
        return count + 1, jnp.abs(onward - place), onward, left, right, read(now)

    guess = left + (right - left) * at_left / jnp.where(wanted, at_left - at_right, 1)
    zero = jnp.zeros_like(guess)
    *_, place, _, _, reading = jax.lax.while_loop(
        lambda state: wanted & (state[0] < _MOST_ITERATIONS) & (state[1] > accuracy),
        improve,
        (zero, zero + 1, guess, left + zero, right + zero, read(before)),
    )
    return place, reading
