"""Circular functions and their inverses in double-double."""

from fractions import Fraction
from math import factorial

import jax.numpy as jnp
import numpy as np

from jaxfli.engines.doubledouble.arithmetic import (
    ONE,
    Pair,
    add,
    constant,
    multiply,
    negate,
    operation,
    sqrt,
    square,
    subtract,
    subtract_multiple,
    where,
)
from jaxfli.engines.doubledouble.error_free import fence
from jaxfli.engines.doubledouble.series import power_series
from jaxfli.numbers import PI, to_limbs

# Up to here the high part alone finds the quadrant, leaving an angle below 0.82.
LARGEST_ANGLE = 1e14

_QUARTER_TURN = list(to_limbs(PI / 2, 3))
# Up to an angle of 0.82, the next term is below 1e-33, and those after the 9th below 1e-18.
_SINE = [Fraction((-1) ** n, factorial(2 * n + 1)) for n in range(14)]


@operation
def sin_cos(angle: Pair) -> tuple[Pair, Pair]:
    """Taylor's series for the sine of `angle - k pi / 2`, reduced as in Cody & Waite (1980).

    The cosine is `sqrt(1 - sine^2)`. Both are NaN beyond `LARGEST_ANGLE`.
    """
    quarters = jnp.round(angle.hi * (2 / np.pi))
    quarters = fence(jnp.where(jnp.abs(angle.hi) <= LARGEST_ANGLE, quarters, np.nan))
    rest = subtract_multiple(angle, quarters, _QUARTER_TURN)
    sine = multiply(rest, power_series(square(rest), _SINE, wide_terms=9))
    cosine = sqrt(subtract(ONE, square(sine)))

    quadrant = quarters - 4 * jnp.floor(quarters / 4)
    odd = (quadrant == 1) | (quadrant == 3)
    sine, cosine = where(odd, cosine, sine), where(odd, negate(sine), cosine)
    opposite = quadrant >= 2
    return where(opposite, negate(sine), sine), where(opposite, negate(cosine), cosine)


@operation
def atan2(y: Pair, x: Pair) -> Pair:
    """The float64 angle, plus the small angle that is left after turning back by it."""
    seed = fence(jnp.arctan2(y.hi, x.hi))
    sine, cosine = sin_cos(Pair(seed))
    across = subtract(multiply(y, cosine), multiply(x, sine))
    step = across.hi / (x.hi * cosine.hi + y.hi * sine.hi)
    # The step fails at the origin and at infinity, where the angle is a multiple of pi / 4.
    special = multiply(Pair(jnp.round(seed * (4 / np.pi))), constant(PI / 4))
    return where(jnp.isfinite(step), add(Pair(seed), Pair(step)), special)


def one_minus_square(a: Pair) -> Pair:
    """Factored, so that it keeps its digits near 1."""
    return multiply(subtract(ONE, a), add(ONE, a))


@operation
def asin(a: Pair) -> Pair:
    return atan2(a, sqrt(one_minus_square(a)))


@operation
def acos(a: Pair) -> Pair:
    return atan2(sqrt(one_minus_square(a)), a)
