"""Exact numbers on the host, and their passage to and from floats.

On the host a number is a `Fraction`. Engines take and return *limbs*: float64 arrays whose leading
axis, of length 1 (float64) or 2 (double-double), sums to the number.
"""

import math
import re
from decimal import Context, Decimal, InvalidOperation
from fractions import Fraction
from typing import Self, TypeAlias

import numpy as np

from jaxfli.errors import InputError

Number: TypeAlias = int | float | str | Decimal | Fraction

PI = Fraction("3.14159265358979323846264338327950288419716939937510582097494")
_MULTIPLE_OF_PI = re.compile(r"([+-]?)(?:([\d.]+)\s*\*?\s*)?pi(?:\s*/\s*([\d.]+))?")
# Beyond the range of float64, in both directions.
_LARGEST_EXPONENT = 400


def fraction(value: object, what: str = "the value") -> Fraction:
    """Read a number exactly. A float stands for its shortest decimal: 0.1 is one tenth.

    Text may be a decimal, a ratio ("8/3") or a multiple of pi ("pi", "-2pi", "3*pi/4").
    """
    if isinstance(value, ExactFloat):
        return value.exact
    if isinstance(value, Fraction):
        return value
    text = str(value).strip()
    try:
        if match := _MULTIPLE_OF_PI.fullmatch(text):
            sign, factor, divisor = match.groups()
            return Fraction(sign + (factor or "1")) * PI / Fraction(divisor or 1)
        numerator, slash, denominator = text.partition("/")
        result = _decimal(numerator) / (_decimal(denominator) if slash else 1)
        float(result)
    except (InvalidOperation, ValueError, ZeroDivisionError, OverflowError):
        raise InputError(f"{what} must be a finite number, not {text!r}.") from None
    return result


def whole_number(value: object, what: str, least: int) -> int:
    number = fraction(value, what)
    if number.denominator != 1 or number < least:
        raise InputError(f"{what} must be a whole number, at least {least}, not {value}.")
    return int(number)


def _decimal(text: str) -> Fraction:
    number = Decimal(text)
    # A huge exponent would take minutes to expand, only to overflow or vanish.
    if number and abs(number.adjusted()) > _LARGEST_EXPONENT:
        raise OverflowError
    return Fraction(number)


class ExactFloat(float):
    """A float that remembers the number it was rounded from, for double-double to use."""

    exact: Fraction

    def __new__(cls, value: object, what: str = "the value") -> Self:
        exact = fraction(value, what)
        self = super().__new__(cls, exact)
        self.exact = exact
        return self

    def __reduce__(self) -> tuple[type[Self], tuple[Fraction]]:
        return type(self), (self.exact,)


def to_limbs(values: object, limbs: int) -> np.ndarray:
    """Round numbers of any shape to an array of shape `(limbs, *shape)`.

    Arrays of floats are taken as they are; other numbers are read by `fraction`.
    """
    if isinstance(values, np.ndarray) and values.dtype.kind in "fiub":
        result = np.zeros((limbs, *values.shape))
        result[0] = values
        return result
    numbers = np.asarray(values, dtype=object)
    result = np.zeros((limbs, numbers.size))
    for index, value in enumerate(numbers.flat):
        if isinstance(value, float) and not math.isfinite(value):
            result[0, index] = value
            continue
        rest = fraction(value)
        for limb in range(limbs):
            result[limb, index] = part = float(rest)
            rest -= Fraction(part)
    return result.reshape(limbs, *numbers.shape)


def from_limbs(limbs: np.ndarray) -> np.ndarray:
    """The `Fraction`s that finite limbs sum to, as an object array without the leading axis."""
    return np.frompyfunc(Fraction, 1, 1)(limbs).sum(axis=0)


def decimal_string(value: Fraction, digits: int = 34) -> str:
    """`value` to `digits` significant digits, without trailing zeros."""
    context = Context(prec=digits)
    number = context.divide(Decimal(value.numerator), Decimal(value.denominator))
    number = number.normalize(context)
    return format(number, "f" if -7 < number.adjusted() < digits else "e")
