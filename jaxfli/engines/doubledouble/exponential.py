"""Exponentials, logarithms, powers and hyperbolic functions in double-double."""

from decimal import Context
from fractions import Fraction
from math import factorial

import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxfli.engines.doubledouble.arithmetic import (
    ONE,
    TWO,
    Pair,
    add,
    constant,
    divide,
    finite_or,
    integer_power,
    known_scalar,
    low,
    multiply,
    negate,
    operation,
    scale,
    sqrt,
    square,
    subtract,
    subtract_multiple,
    where,
)
from jaxfli.engines.doubledouble.error_free import Limb, fence
from jaxfli.engines.doubledouble.ordering import (
    absolute,
    is_integer,
    is_odd,
    maximum,
    minimum,
    times_sign,
)
from jaxfli.engines.doubledouble.series import power_series
from jaxfli.numbers import to_limbs

LN2, LN10 = (Fraction(Context(prec=60).ln(base)) for base in (2, 10))

# On `|a| <= log(2) / 2`, the next term is below 1e-34, and those after the 13th below 1e-16.
_EXPM1 = [Fraction(1, factorial(n + 1)) for n in range(23)]
_SATURATED = constant(1100)  # 2 to this power overflows, and its reciprocal vanishes
# Up to here, repeated squaring takes fewer products than a logarithm and an exponential.
_LARGEST_UNROLLED_POWER = 64


@operation
def _small_expm1(a: Pair) -> Pair:
    """Taylor's series `a (1 + a / 2! + a^2 / 3! + ...)`, for `|a|` up to `log(2) / 2`."""
    return multiply(a, power_series(a, _EXPM1, wide_terms=13))


@operation
def _ldexp(a: Pair, exponent: Limb) -> Pair:
    """`a * 2**exponent`, in two steps because that power alone may not fit in a float64."""
    whole = jnp.where(jnp.isfinite(exponent), exponent, 0.0).astype(np.int64)
    for part in (whole >> 1, whole - (whole >> 1)):
        a = scale(a, lax.bitcast_convert_type((part + 1023) << 52, np.float64))
    return finite_or(a, a.hi)


def _clip(a: Pair, bound: Pair) -> Pair:
    return maximum(minimum(a, bound), negate(bound))


@operation
def _exp_parts(a: Pair) -> tuple[Pair, Limb]:
    """`m` and `k` such that `exp(a) = (1 + m) * 2**k`: `m = expm1(a - k log 2)`.

    This is the reduction of Cody & Waite (1980), with `log 2` in three parts.
    """
    a = _clip(a, _SATURATED)
    exponent = fence(jnp.round(a.hi * float(1 / LN2)))
    return _small_expm1(subtract_multiple(a, exponent, list(to_limbs(LN2, 3)))), exponent


@operation
def exp(a: Pair) -> Pair:
    excess, exponent = _exp_parts(a)
    return _ldexp(add(ONE, excess), exponent)


@operation
def expm1(a: Pair) -> Pair:
    excess, exponent = _exp_parts(a)
    whole = _ldexp(add(ONE, excess), exponent)
    return where(exponent == 0, excess, finite_or(subtract(whole, ONE), whole.hi))


@operation
def exp2(a: Pair) -> Pair:
    a = _clip(a, _SATURATED)
    exponent = jnp.round(a.hi)
    excess = _small_expm1(multiply(subtract(a, Pair(exponent)), constant(LN2)))
    return _ldexp(add(ONE, excess), exponent)


@operation
def _log_parts(a: Pair, a_minus_one: Pair) -> tuple[Pair, Limb]:
    """`y` and `k` such that `log(a) = y + k * log(2)`, by a Newton step on `expm1`."""
    exponent = fence(jnp.round(jnp.log(a.hi) * float(1 / LN2)))
    mantissa = _ldexp(a, -exponent)
    excess = where(exponent == 0, a_minus_one, subtract(mantissa, ONE))
    seed = fence(jnp.log(mantissa.hi) + low(mantissa) / mantissa.hi)
    step = subtract(excess, _small_expm1(Pair(seed))).hi / mantissa.hi
    return add(Pair(seed), Pair(step)), exponent


def _log(a: Pair, a_minus_one: Pair) -> Pair:
    rest, exponent = _log_parts(a, a_minus_one)
    return finite_or(add(multiply(Pair(exponent), constant(LN2)), rest), exponent)


@operation
def log(a: Pair) -> Pair:
    return _log(a, subtract(a, ONE))


@operation
def log1p(a: Pair) -> Pair:
    return _log(finite_or(add(ONE, a), a.hi), a)


@operation
def log2(a: Pair) -> Pair:
    rest, exponent = _log_parts(a, subtract(a, ONE))
    return finite_or(add(Pair(exponent), multiply(rest, constant(1 / LN2))), exponent)


@operation
def _general_power(base: Pair, exponent: Pair) -> Pair:
    logarithm = log(absolute(base))
    special = jnp.where(logarithm.hi == 0, 0.0, exponent.hi * logarithm.hi)
    size = exp(finite_or(multiply(exponent, logarithm), special))
    whole = is_integer(exponent)
    result = where(whole & is_odd(exponent), times_sign(size, base), size)
    undefined = (base.hi < 0) & jnp.isfinite(base.hi) & ~whole
    result = where(undefined, Pair(np.float64(np.nan)), result)
    return where(exponent.hi == 0, ONE, result)


def power(base: Pair, exponent: Pair) -> Pair:
    """Known whole and half powers, such as the `r**-1.5` of gravity, need no logarithm."""
    known = known_scalar(exponent)
    if known is None or abs(known) > _LARGEST_UNROLLED_POWER or not (2 * known).is_integer():
        return _general_power(base, exponent)
    if known.is_integer():
        return integer_power(base, int(known))
    size = multiply(integer_power(base, int(abs(known))), sqrt(base))
    return size if known > 0 else divide(ONE, size)


@operation
def sinh(a: Pair) -> Pair:
    excess = expm1(absolute(a))
    twice = add(excess, divide(excess, add(excess, ONE)))
    return times_sign(finite_or(scale(twice, 0.5), excess.hi), a)


@operation
def cosh(a: Pair) -> Pair:
    growth = exp(absolute(a))
    return finite_or(scale(add(growth, divide(ONE, growth)), 0.5), growth.hi)


@operation
def tanh(a: Pair) -> Pair:
    excess = expm1(scale(absolute(a), -2.0))
    return times_sign(divide(negate(excess), add(excess, TWO)), a)


@operation
def logistic(a: Pair) -> Pair:
    decay = exp(negate(absolute(a)))
    return divide(where(a.hi < 0, decay, ONE), add(ONE, decay))


@operation
def asinh(a: Pair) -> Pair:
    size = absolute(a)
    capped = minimum(size, constant(1e40))  # the ratio is 1 by then, and the square could overflow
    ratio = divide(capped, add(ONE, sqrt(add(ONE, square(capped)))))
    return finite_or(times_sign(log1p(add(size, multiply(size, ratio))), a), a.hi * np.inf)


@operation
def acosh(a: Pair) -> Pair:
    excess = subtract(a, ONE)
    result = log1p(add(excess, multiply(sqrt(excess), sqrt(add(a, ONE)))))
    return where(a.hi == np.inf, a, result)


@operation
def atanh(a: Pair) -> Pair:
    size = absolute(a)
    return times_sign(scale(log1p(divide(scale(size, 2.0), subtract(ONE, size))), 0.5), a)
