"""Comparing double-double numbers, choosing between them, and rounding them to integers."""

import jax.numpy as jnp
import numpy as np

from jaxfli.engines.doubledouble.arithmetic import (
    HALF,
    Pair,
    add,
    finite_or,
    low,
    negate,
    operation,
    scale,
    subtract,
    subtract_multiple,
    where,
)
from jaxfli.engines.doubledouble.error_free import Mask, fast_two_sum

# Up to here a quotient of the high parts is within 1 of the true one.
LARGEST_QUOTIENT = 1e15

# An overflow may leave NaN in `lo` beside an infinite `hi`. These three then go by `hi` alone.


@operation
def less(a: Pair, b: Pair) -> Mask:
    return (a.hi < b.hi) | ((a.hi == b.hi) & (low(a) < low(b)))


@operation
def less_equal(a: Pair, b: Pair) -> Mask:
    return (a.hi < b.hi) | ((a.hi == b.hi) & ~jnp.greater(low(a), low(b)))


@operation
def equal(a: Pair, b: Pair) -> Mask:
    return (a.hi == b.hi) & ~(jnp.less(low(a), low(b)) | jnp.greater(low(a), low(b)))


@operation
def minimum(a: Pair, b: Pair) -> Pair:
    return where(less(a, b) | jnp.isnan(a.hi), a, b)


@operation
def maximum(a: Pair, b: Pair) -> Pair:
    return where(less(b, a) | jnp.isnan(a.hi), a, b)


def times_sign(a: Pair, source: Pair) -> Pair:
    return where(source.hi < 0, negate(a), a)


@operation
def absolute(a: Pair) -> Pair:
    return Pair(jnp.abs(a.hi), None if a.lo is None else jnp.where(a.hi < 0, -a.lo, a.lo))


@operation
def floor(a: Pair) -> Pair:
    hi = jnp.floor(a.hi)
    if a.lo is None:
        return Pair(hi)
    return finite_or(Pair(*fast_two_sum(hi, jnp.where(hi == a.hi, jnp.floor(a.lo), 0.0))), hi)


@operation
def ceil(a: Pair) -> Pair:
    return negate(floor(negate(a)))


@operation
def truncate(a: Pair) -> Pair:
    return times_sign(floor(absolute(a)), a)


@operation
def is_integer(a: Pair) -> Mask:
    return equal(floor(a), a)


def is_odd(integer: Pair) -> Mask:
    return ~is_integer(scale(integer, 0.5))


@operation
def nearest_integer(a: Pair, ties_to_even: Mask) -> Pair:
    """Ties go to the even neighbour, or else away from zero."""
    size = absolute(a)
    below = floor(size)
    excess = subtract(size, below)
    up = less(HALF, excess) | (equal(excess, HALF) & (is_odd(below) | ~ties_to_even))
    return finite_or(times_sign(add(below, Pair(jnp.where(up, 1.0, 0.0))), a), a.hi)


@operation
def remainder(a: Pair, b: Pair) -> Pair:
    """C's `fmod`, with the sign of `a`; NaN where the quotient is beyond `LARGEST_QUOTIENT`."""
    size, period = absolute(a), absolute(b)
    count = jnp.floor(size.hi / period.hi)
    count = jnp.where(count <= LARGEST_QUOTIENT, count, np.nan)
    rest = subtract_multiple(size, count, [limb for limb in period if limb is not None])
    rest = where(rest.hi < 0, add(rest, period), rest)
    rest = where(less(rest, period), rest, subtract(rest, period))
    return where(less(size, period), a, times_sign(rest, a))
