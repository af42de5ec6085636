"""The functions that native lanes leave to the C library, which a GPU does not have.

NVIDIA's own are in its toolkit, and writing a kernel must not need that.
"""

import math
from collections.abc import Callable
from fractions import Fraction
from functools import cache

import numpy as np

from jaxfli.engines.native import elementary as el
from jaxfli.engines.native.graph import FLOAT, INT, Function, Node

# Past this, 1 is lost beside the square, which may overflow too.
_LARGE = 2.0**28
# The largest float times the last of these bits of 2 / pi is below 2**-130.
_BITS, _BITS_PER_PART = 1166, 53
# The angle is scaled down by this and the parts up, or the last ones would underflow.
_SHIFT = 2**200
_ERFC_CENTRE, _ERFC_TERMS = 3.75, 25


def _asinh(x: Node) -> Node:
    size = abs(x)
    near = el.log1p(size + size * size / (1 + (1 + size * size).apply("sqrt")))
    return (size > _LARGE).select(el.log(size) + math.log(2), near).apply("copysign", x)


def _acosh(x: Node) -> Node:
    above = x - 1
    near = el.log1p(above + (above * (x + 1)).apply("sqrt"))
    return (x > _LARGE).select(el.log(x) + math.log(2), (x < 1).select(math.nan, near))


def _atanh(x: Node) -> Node:
    size = abs(x)
    value = 0.5 * el.log1p(2 * size / (1 - size))
    return (size > 1).select(math.nan, value).apply("copysign", x)


def _cbrt(x: Node) -> Node:
    size = abs(x)
    guess = el.exp(el.log(size) * (1 / 3))
    newton = el.fma(size / (guess * guess) - guess, 1 / 3, guess)
    return newton.equals(newton).select(newton.apply("copysign", x), x)


def _erf(x: Node) -> Node:
    terms = [(-1) ** k / (math.factorial(k) * (k + 0.5) * math.sqrt(math.pi)) for k in range(19)]
    series = x * el.polynomial(x * x, terms)
    return (abs(x) < 1).select(series, (1 - _erfc(abs(x))).apply("copysign", x))


def _erfc(x: Node) -> Node:
    """`(1 + 2 x) exp(x^2) erfc(x)` is a short series in `(x - 3.75) / (x + 3.75)` for all `x >= 0`
    (Shepherd & Laframboise, Mathematics of Computation 36, 249, 1981)."""
    size = el.minimum(abs(x), 28.0)  # The result is 0 from here on.
    series = el.polynomial((size - _ERFC_CENTRE) / (size + _ERFC_CENTRE), _erfc_series())
    square, rest = el.two_product(size, size)
    value = series / (1 + 2 * size) * el.exp(-square, -rest)
    return (x < 0).select(2 - value, value)


@cache
def _erfc_series() -> list[float]:
    from scipy.special import erfcx

    # Many nodes average out the rounding of each, and a second fit removes that of the first.
    t = np.polynomial.chebyshev.chebpts1(4096)
    x = _ERFC_CENTRE * (1 + t) / (1 - t)
    target, series = (1 + 2 * x) * erfcx(x), np.zeros(_ERFC_TERMS)
    for _ in range(2):
        misses = target - np.polynomial.polynomial.polyval(t, series)
        series += np.polynomial.chebyshev.cheb2poly(
            np.polynomial.chebyshev.chebfit(t, misses, _ERFC_TERMS - 1)
        )
    return series.tolist()


def _fmod(x: Node, y: Node) -> Node:
    """Long division, about 48 bits at a time. Every step is exact."""
    graph = x.graph
    modulus, rest = (graph.node("parameter", FLOAT, (), place) for place in range(2))
    # Three factors, since one power of two could overflow.
    third = el.maximum((el.log2(rest) - el.log2(modulus) - 46) / 3, 0.0).apply("floor")
    factor = el.power_of_two(third.to(INT))
    shorter = el.less_multiples(rest, modulus * factor * factor * factor)
    goes_on = (rest >= modulus) & (modulus > 0) & (rest < math.inf)
    test, body = (Function([modulus, rest], [output]) for output in (goes_on, shorter))
    (last,) = graph.loop(test, body, [abs(y), abs(x)])
    return ((abs(y) > 0) & (abs(x) < math.inf)).select(last.apply("copysign", x), math.nan)


def _of_huge_angle(x: Node) -> tuple[Node, Node]:
    """The sine and cosine, from `x * 2 / pi` modulo 4 (Payne & Hanek, SIGNUM Newsletter 18, 1983).

    Each part of `2 / pi` gives an exact product, whose whole turns are dropped before it is added.
    """
    scaled, high, low = x * (1 / _SHIFT), x.graph.const(0), x.graph.const(0)
    for part in _two_over_pi():
        for term in el.two_product(scaled, x.graph.const(part)):
            term = el.fma(term.apply("rounded_mul", 0.25).apply("rint"), -4, term)
            total = high + term
            back = total - high
            high, low = total, low + ((high - (total - back)) + (term - back))
    quadrant = high.apply("rint")
    rest = (high - quadrant) + low
    return el.turned(el.fma(rest, el.HALF_PI[0], rest * el.HALF_PI[1]), quadrant.to(INT))


@cache
def _two_over_pi() -> list[float]:
    """Its parts, times `_SHIFT`. Pi is `16 arccot(5) - 4 arccot(239)` (Machin)."""
    one = 1 << (_BITS + 32)

    def arccot(n: int) -> int:
        return sum((-1) ** k * (one // ((2 * k + 1) * n ** (2 * k + 1))) for k in range(_BITS // 4))

    bits = (2 * one << _BITS) // (16 * arccot(5) - 4 * arccot(239))
    mask = (1 << _BITS_PER_PART) - 1
    places = range(_BITS - _BITS_PER_PART, -1, -_BITS_PER_PART)
    return [float(Fraction((bits & mask << place) * _SHIFT, 1 << _BITS)) for place in places]


FUNCTIONS: dict[str, Callable[..., Node]] = {
    "asinh": _asinh,
    "acosh": _acosh,
    "atanh": _atanh,
    "cbrt": _cbrt,
    "erf": _erf,
    "erfc": _erfc,
    "fmod": _fmod,
    "sin": lambda x: _of_huge_angle(x)[0],
    "cos": lambda x: _of_huge_angle(x)[1],
}
