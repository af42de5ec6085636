"""Elementary functions in vector arithmetic: reduce the argument, then sum a Taylor series.

Arguments are reduced as by Cody & Waite (1980): `x - n c`, with the constant `c` split into parts.
Each series stops where its next term is below the last digit over the reduced range.
"""

import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from jaxfli.engines.native.graph import BOOL, FLOAT, INT, Function, Node, Operand
from jaxfli.numbers import PI, to_limbs

HALF_PI = to_limbs(PI / 2, 3)
_LOG_2 = to_limbs(Fraction("0.693147180559945309417232121458176568"), 2)
# Adding this rounds a float to a whole number, which then stands in its lowest bits.
_ROUNDER = 1.5 * 2.0**52
# Up to here, three parts of pi / 2 leave the reduced angle all its digits.
_LARGEST_REDUCED_ANGLE = 2.0**40
_SMALLEST_NORMAL = 2.0**-1022


def fma(a: Operand, b: Operand, c: Operand) -> Node:
    return next(x for x in (a, b, c) if isinstance(x, Node)).graph.apply("fma", a, b, c)


def two_product(a: Node, b: Node) -> tuple[Node, Node]:
    product = a.apply("rounded_mul", b)
    return product, fma(a, b, -product)


def maximum(a: Node, b: Operand) -> Node:
    return _extreme(a, a.graph.coerce(b, a.kind), larger=True)


def minimum(a: Node, b: Operand) -> Node:
    return _extreme(a, a.graph.coerce(b, a.kind), larger=False)


def _extreme(a: Node, b: Node, larger: bool) -> Node:
    if a.kind == BOOL:
        return a | b if larger else a & b
    a, b = (b, a) if a.value is not None else (a, b)
    beaten = a < b if larger else b < a
    return (beaten | b.differs(b) if a.kind == FLOAT else beaten).select(b, a)


def next_after(x: Node, towards: Node) -> Node:
    outwards = (x < towards).equals(x > 0)
    moved = (x.bits() + outwards.select(x.graph.const(1, INT), -1)).bits()
    moved = x.equals(0).select(x.graph.const(math.ulp(0)).apply("copysign", towards), moved)
    return ((x < towards) | (x > towards)).select(moved, x.equals(x).select(towards, x))


def from_c_library(name: str, *args: Node, only: Node | None = None) -> Node:
    """A scalar call for each lane, skipped unless `only` holds in one of them."""
    graph = args[0].graph
    if name not in graph.functions:
        parameters = [graph.node("parameter", FLOAT, (), i) for i in range(len(args))]
        if graph.c_library is None:
            call = graph.node("libm", FLOAT, tuple(parameters), name)
        else:
            call = graph.c_library[name](*parameters)
        graph.functions[name] = Function(parameters, [call])
    guard = graph.const(True, BOOL) if only is None else only
    return graph.call(graph.functions[name], guard, list(args))[0]


def polynomial(x: Node, coefficients: Sequence[float]) -> Node:
    """Horner's rule. The constant term comes first."""
    total = fma(coefficients[-1], x, coefficients[-2])
    for coefficient in reversed(coefficients[:-2]):
        total = fma(total, x, coefficient)
    return total


def _nearest_multiple(x: Node, inverse: float) -> tuple[Node, Node]:
    """`round(x * inverse)` as a float and as an integer."""
    shifted = fma(x, inverse, _ROUNDER)
    return shifted - _ROUNDER, shifted.bits() - np.float64(_ROUNDER).view(np.int64)


def rsqrt(x: Node) -> Node:
    if not x.graph.estimates or x.value is not None:
        return 1 / x.apply("sqrt")
    # Square roots and divisions share one slow unit; this keeps to the multipliers.
    guess = x.apply("rsqrt14")
    defect = fma(-x.apply("rounded_mul", guess), guess, 1)
    refined = fma(guess * defect, polynomial(defect, [1 / 2, 3 / 8, 5 / 16]), guess)
    return defect.equals(defect).select(refined, guess)


def sin_and_cos(x: Node) -> tuple[Node, Node]:
    count, quadrant = _nearest_multiple(x, 2 / math.pi)
    r = x
    for part in HALF_PI:
        r = fma(count, -part, r)
    sine, cosine = turned(r, quadrant)
    huge = abs(x) > _LARGEST_REDUCED_ANGLE
    return (
        huge.select(from_c_library("sin", x, only=huge), sine),
        huge.select(from_c_library("cos", x, only=huge), cosine),
    )


def turned(r: Node, quadrant: Node) -> tuple[Node, Node]:
    """The sine and cosine of `r + quadrant * pi / 2`, for `|r|` up to `pi / 4`."""
    square = r * r
    odd = [(-1) ** k / math.factorial(2 * k + 1) for k in range(1, 9)]
    even = [(-1) ** k / math.factorial(2 * k) for k in range(9)]
    sine, cosine = fma(r * square, polynomial(square, odd), r), polynomial(square, even)
    swapped = (quadrant & 1).differs(0)

    def signed(value: Node, quadrant: Node) -> Node:
        return (value.bits() ^ ((quadrant & 2) << 62)).bits()

    return (
        signed(swapped.select(cosine, sine), quadrant),
        signed(swapped.select(sine, cosine), quadrant + 1),
    )


def _exponential_parts(x: Node, low: Operand = 0) -> tuple[Node, Node, Node]:
    """`m, a, b` with `exp(x + low) = (1 + m) a b`. Two scales, since one could overflow."""
    x = maximum(minimum(x, 710.0), -746.0)
    count, power = _nearest_multiple(x, 1 / math.log(2))
    r = fma(count, -_LOG_2[1], fma(count, -_LOG_2[0], x)) + low
    series = fma(r * r, polynomial(r, [1 / math.factorial(k) for k in range(2, 14)]), r)
    half = power >> 1
    return series, power_of_two(half), power_of_two(power - half)


def power_of_two(exponent: Node) -> Node:
    return ((exponent + 1023) << 52).bits()


def exp(x: Node, low: Operand = 0) -> Node:
    series, a, b = _exponential_parts(x, low)
    return fma(series, a, a).apply("rounded_mul", b)


def expm1(x: Node) -> Node:
    series, a, b = _exponential_parts(x)
    scale = a * b
    return (x > 700).select(exp(x), fma(series, scale, scale - 1))


def _log_parts(x: Node) -> tuple[Node, Node]:
    """The logarithm of a positive finite number as a sum, good to about 60 bits."""
    subnormal = x < _SMALLEST_NORMAL
    bits = subnormal.select(x * 2.0**54, x).bits()
    power = (bits - np.float64(math.sqrt(0.5)).view(np.int64)) >> 52
    f = (bits - (power << 52)).bits() - 1
    count = power.to(FLOAT) - subnormal.select(54, 0)
    # log(1 + f) = 2 atanh(s), with s = f / (2 + f).
    inverse = 1 / (2 + f)
    s = f.apply("rounded_mul", inverse)
    s_low = fma(-s, f, fma(s, -2, f)) * inverse
    square = s * s
    tail = s * square * polynomial(square, [2 / (2 * k + 1) for k in range(1, 12)])
    whole, whole_low = two_product(count, x.graph.const(_LOG_2[0]))
    high = fma(s, 2, whole)
    low = fma(s, 2, whole - high) + fma(count, _LOG_2[1], whole_low)
    return high, low + fma(s_low, fma(square, 2, 2), tail)


def _with_log_limits(x: Node, value: Node) -> Node:
    return (x > 0).select((x < math.inf).select(value, x), x.equals(0).select(-math.inf, math.nan))


def log(x: Node) -> Node:
    high, low = _log_parts(x)
    return _with_log_limits(x, high + low)


def log2(x: Node) -> Node:
    high, low = _log_parts(x)
    rough = (high + low) * (1 / _LOG_2[0])
    rest = fma(-rough, _LOG_2[1], fma(-rough, _LOG_2[0], high) + low)
    return _with_log_limits(x, fma(rest, 1 / _LOG_2[0], rough))


def log1p(x: Node) -> Node:
    total = 1 + x
    high, low = _log_parts(total)
    return _with_log_limits(total, high + (low + (x - (total - 1)) / total))


def integer_power(x: Node, n: int) -> Node:
    if n < 0:
        return 1 / integer_power(x, -n)
    if n < 2:
        return x if n else x.graph.const(1, x.kind)
    half = integer_power(x, n // 2)
    return half * half * x if n % 2 else half * half


def power(x: Node, y: Node) -> Node:
    y = y.to(FLOAT)
    if y.value is not None and abs(y.value) <= 4 and y.value % 0.5 == 0:
        if y.value % 1 == 0:
            return integer_power(x, int(y.value))
        if abs(y.value) < 2:
            root = abs(x.apply("sqrt") if y.value > 0 else rsqrt(x))
            near = x * root if y.value == 1.5 else integer_power(root, int(2 * abs(y.value)))
            return x.equals(-math.inf).select(math.inf if y.value > 0 else 0, near)
    size = abs(x)
    rough, rest = _log_parts(size)
    high = rough + rest
    product, error = two_product(y, _with_log_limits(size, high))
    low = (abs(product) < 1000).select(fma(y, rest - (high - rough), error), 0)
    whole = y.apply("rint").equals(y)
    odd = whole & (y * 0.5).apply("rint").differs(y * 0.5)
    result = exp(product, low)
    result = (odd & (x.bits() < 0)).select(-result, result)
    result = ((x < 0) & (x > -math.inf) & ~whole).select(math.nan, result)
    return (y.equals(0) | x.equals(1) | (x.equals(-1) & abs(y).equals(math.inf))).select(1, result)


def atan2(y: Node, x: Node) -> Node:
    steep = abs(x) < abs(y)
    small, large = steep.select(abs(x), abs(y)), steep.select(abs(y), abs(x))
    ratio = small.equals(large).select(large.equals(0).select(0, 1), small / large)
    shifted = ratio > math.tan(math.pi / 8)
    t = shifted.select((ratio - 1) / (ratio + 1), ratio)
    square = t * t
    angle = fma(t * square, polynomial(square, [(-1) ** k / (2 * k + 1) for k in range(1, 21)]), t)
    high, low = HALF_PI[:2]
    angle = shifted.select((angle + low / 2) + high / 2, angle)
    angle = steep.select((low - angle) + high, angle)
    angle = (x.bits() < 0).select((2 * low - angle) + 2 * high, angle)
    return angle.apply("copysign", y)


def tanh(x: Node) -> Node:
    grown = expm1(2 * minimum(abs(x), 20.0))
    return (grown / (grown + 2)).apply("copysign", x)


def sinh(x: Node) -> Node:
    grown = expm1(abs(x))
    return (abs(x) > 700).select(cosh(x), (grown + grown / (grown + 1)) * 0.5).apply("copysign", x)


def cosh(x: Node) -> Node:
    grown, root = exp(abs(x)), exp(abs(x) * 0.5)
    return (abs(x) > 700).select((0.5 * root) * root, 0.5 * grown + 0.5 / grown)


def remainder(x: Node, y: Node) -> Node:
    """C's `fmod`: exact, and with the sign of `x`."""
    if x.kind == INT:
        return x - quotient(x, y) * y
    size, modulus = abs(x), abs(y)
    rest = less_multiples(size, modulus).apply("copysign", x)
    hard = (size / modulus > 2.0**52) | modulus.equals(math.inf)
    return hard.select(from_c_library("fmod", x, y, only=hard), rest)


def less_multiples(size: Node, modulus: Node) -> Node:
    """The remainder of two positive numbers, exact if their ratio is at most `2**52`."""
    rest = fma(-(size / modulus).apply("floor"), modulus, size)
    return (rest < 0).select(rest + modulus, rest)


def quotient(x: Node, y: Node) -> Node:
    if x.kind == FLOAT:
        return x / y
    # The processor traps on these two divisors, even in a lane that is not in use.
    zero, negates = y.equals(0), y.equals(-1)
    return zero.select(-1, negates.select(-x, x / (zero | negates).select(1, y)))
