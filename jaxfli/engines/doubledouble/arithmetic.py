"""The double-double number, and its sums, products, quotients and roots.

An operation is good to a few units of 1e-32: relative to its result, or for a sum, relative to its
larger term. Sums and products spend nothing on infinities, and may turn one into NaN.

The formulas are those of Dekker (1971), as in the QD library of Hida, Li & Bailey (2001).
A quotient or a root is the float64 one and a step of Newton's method, with an exact residual.
"""

import functools
from collections.abc import Callable
from fractions import Fraction
from typing import NamedTuple, TypeAlias, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np

from jaxfli.engines.doubledouble.error_free import (
    Limb,
    Mask,
    PlainArray,
    exact_product,
    fast_two_sum,
    fence,
    hide,
    is_known,
    two_sum,
)
from jaxfli.numbers import to_limbs

Function = TypeVar("Function", bound=Callable[..., object])


class Pair(NamedTuple):
    """The number `hi + lo`, where `hi` is that sum rounded to float64.

    Inside this package `lo` is None where it is known to be 0, which selects cheaper formulas.
    """

    hi: Limb
    lo: Limb | None = None


# What a rule takes and gives: a `Pair` in place of float64, and any other array as it is.
Operand: TypeAlias = Pair | PlainArray


def constant(value: Fraction | float) -> Pair:
    hi, lo = to_limbs(Fraction(value), 2)
    return Pair(hi, lo if lo else None)


ZERO, HALF, ONE, TWO = map(constant, (0, 0.5, 1, 2))


def operation(function: Function) -> Function:
    """Trace `function` once for each shape, and hide the constants that it is given."""
    jitted = jax.jit(function)
    return cast(Function, functools.wraps(function)(lambda *operands: jitted(*hide(operands))))


def each_limb(function: Callable[[Limb], Limb], a: Pair) -> Pair:
    """Apply a function that rounds nothing and keeps 0 at 0."""
    return Pair(function(a.hi), None if a.lo is None else function(a.lo))


def _fenced(a: Pair) -> Pair:
    """Left free to fuse a chain of operations, XLA copies all of it into each limb that needs it.

    A hundred operations then take minutes to compile, and run hundreds of times slower.
    """
    return each_limb(fence, a)


def low(a: Pair) -> Limb:
    return np.zeros(np.shape(a.hi)) if a.lo is None else a.lo


def filled(a: Pair) -> Pair:
    return Pair(a.hi, low(a))


def known_scalar(a: Pair) -> float | None:
    """The value of `a`, if it is one float64 that is known while tracing."""
    return float(a.hi) if a.lo is None and is_known(a.hi) and a.hi.ndim == 0 else None


@operation
def where(condition: Mask, a: Pair, b: Pair) -> Pair:
    hi = jnp.where(condition, a.hi, b.hi)
    if a.lo is None and b.lo is None:
        return Pair(hi)
    return Pair(hi, jnp.where(condition, low(a), low(b)))


def finite_or(a: Pair, special: Limb) -> Pair:
    """`a`, or `special` where the formula for `a` broke down on a zero or an infinity."""
    return where(jnp.isfinite(a.hi), a, Pair(special))


def negate(a: Pair) -> Pair:
    return each_limb(lambda limb: -limb, a)


def scale(a: Pair, power_of_two: Limb | float) -> Pair:
    return each_limb(lambda limb: cast(Limb, limb * power_of_two), a)


def _sum(a: Pair, b: Pair) -> Pair:
    total, error = two_sum(a.hi, b.hi)
    lows = [lo for lo in (a.lo, b.lo) if lo is not None]
    if not lows:
        return Pair(total, error)
    return Pair(*fast_two_sum(total, error + sum(lows[1:], lows[0])))


@operation
def _add(a: Pair, b: Pair) -> Pair:
    return _fenced(_sum(a, b))


@operation
def _subtract(a: Pair, b: Pair) -> Pair:
    return _fenced(_sum(a, negate(b)))


def add(a: Pair, b: Pair) -> Pair:
    if is_known(a.hi) and is_known(b.hi):
        with np.errstate(all="ignore"):
            total = _sum(a, b)
            hi, lo = total.hi, low(total)
            finite = np.isfinite(hi)
            hi, lo = np.where(finite, hi, a.hi + b.hi), np.where(finite, lo, 0)
        return Pair(hi, lo if lo.any() else None)
    if known_scalar(a) == 0:
        return b
    return a if known_scalar(b) == 0 else _add(a, b)


def subtract(a: Pair, b: Pair) -> Pair:
    return add(a, negate(b)) if is_known(a.hi) or is_known(b.hi) else _subtract(a, b)


@operation
def _multiply(a: Pair, b: Pair) -> Pair:
    product, error = exact_product(a.hi, b.hi)
    cross = [hi * lo for hi, lo in ((a.hi, b.lo), (b.hi, a.lo)) if lo is not None]
    if not cross:
        return _fenced(Pair(product, error))
    return _fenced(Pair(*fast_two_sum(product, error + sum(cross[1:], cross[0]))))


def _is_power_of_two(a: Pair) -> bool:
    value = known_scalar(a)
    return value is not None and abs(np.frexp(value)[0]) == 0.5


def multiply(a: Pair, b: Pair) -> Pair:
    for factor, other in ((a, b), (b, a)):
        if known_scalar(factor) == 1:
            return other
        if _is_power_of_two(factor) or known_scalar(factor) == 0:
            with np.errstate(all="ignore"):
                return scale(other, factor.hi)
    return _multiply(a, b)


@operation
def square(a: Pair) -> Pair:
    product, error = exact_product(a.hi, a.hi)
    if a.lo is None:
        return _fenced(Pair(product, error))
    return _fenced(Pair(*fast_two_sum(product, error + (a.hi + a.hi) * a.lo)))


def _residual(a: Pair, b: Limb, c: Limb) -> Limb:
    """`a - b * c`, where the two nearly cancel."""
    product, error = exact_product(b, c)
    residual = (a.hi - product) - error
    return residual if a.lo is None else residual + a.lo


def _corrected(seed: Limb, correction: Limb) -> Pair:
    """A float64 result and its Newton step, which fails only where the seed needs none."""
    return finite_or(Pair(*fast_two_sum(seed, correction)), seed)


@operation
def _divide(a: Pair, b: Pair) -> Pair:
    # XLA may turn the quotient into a product with a reciprocal, which it could then contract.
    quotient = fence(a.hi / b.hi)
    residual = _residual(a, quotient, b.hi)
    if b.lo is not None:
        residual -= quotient * b.lo
    return _corrected(quotient, residual / b.hi)


def divide(a: Pair, b: Pair) -> Pair:
    return multiply(a, Pair(1 / b.hi)) if _is_power_of_two(b) else _divide(a, b)


@operation
def sqrt(a: Pair) -> Pair:
    root = jnp.sqrt(a.hi)
    return _corrected(root, _residual(a, root, root) / (root + root))


@operation
def cbrt(a: Pair) -> Pair:
    rough = jnp.cbrt(a.hi)  # XLA's is several ulps off, too far for one step
    polish = (a.hi / (rough * rough) - rough) / 3
    root = fence(jnp.where(jnp.isfinite(polish), rough + polish, rough))
    squared = square(Pair(root))
    step = (_residual(a, squared.hi, root) - squared.lo * root) / (3 * squared.hi)
    return _corrected(root, step - step * step / root)


def integer_power(a: Pair, exponent: int) -> Pair:
    if exponent < 0:
        return divide(ONE, integer_power(a, -exponent))
    if exponent < 2:
        return a if exponent else ONE
    even = square(integer_power(a, exponent // 2))
    return multiply(even, a) if exponent % 2 else even


def subtract_multiple(a: Pair, count: Limb, parts: list[Limb]) -> Pair:
    """`a - count * sum(parts)`, keeping the digits that cancellation uncovers.

    `count` is an integer within 1 of the quotient, and `parts` are successive float64 limbs.
    """
    first, *others = hide(parts)
    product, error = exact_product(count, first)
    rest = add(Pair(a.hi - product), subtract(Pair(low(a)), Pair(error)))
    for part in others:
        rest = subtract(rest, Pair(*exact_product(count, part)))
    return rest
