"""Exact numbers on the host, and their passage to and from floats.

On the host a number is a `Fraction`. Engines take and return *limbs*: float64 arrays whose leading
axis, of length 1 (float64) or 2 (double-double), sums to the number.
"""

import hashlib
import math
import re
import sys
from contextlib import suppress
from decimal import Context, Decimal, InvalidOperation
from fractions import Fraction
from typing import Self, TypeAlias

import numpy as np

from jaxfli.errors import InputError

Number: TypeAlias = int | float | str | Decimal | Fraction

PI = Fraction("3.14159265358979323846264338327950288419716939937510582097494")
TURN = 2 * PI
_MULTIPLE_OF_PI = re.compile(r"([+-]?)(?:([\d.]+)\s*\*?\s*)?pi(?:\s*/\s*([\d.]+))?")
_EXPONENT = re.compile(r"[\d.][eE]([+-]?\d[\d_]*)\s*$")
# Exact arithmetic takes minutes on millions of digits, and cannot be interrupted. These are well
# past what any precision holds: a float64 written out in full has 767 digits.
MOST_DIGITS, LARGEST_EXPONENT = 4000, 400
_LARGEST_COPIED = 2**16
_LIMIT = (
    f"A number may have at most {MOST_DIGITS:,} digits, "
    f"and an exponent from -{LARGEST_EXPONENT} to {LARGEST_EXPONENT}."
)
# A ratio of two numbers within the limits has no larger numerator or denominator.
_MOST_BITS = math.ceil(2 * (MOST_DIGITS + LARGEST_EXPONENT) * math.log2(10))


class PastLimit(InputError):
    """A number that is too long, too large or too small to be read."""

    def __init__(self, what: str, cause: str = "has too many digits") -> None:
        super().__init__(what, cause)
        self.cause = f"{cause}. {_LIMIT}"

    def __str__(self) -> str:
        return f"{self.args[0]} {self.cause}"


def check_limits(text: str, what: str) -> None:
    """Refuse a decimal that is past the limits, in a time that only its length sets."""
    significand = re.split("[eE]", text, maxsplit=1)[0]
    # The whole length counts too, for the sake of an exponent with that many digits.
    if len(text) > 2 * MOST_DIGITS or len(re.sub(r"\D", "", significand)) > MOST_DIGITS:
        raise PastLimit(what)
    match = _EXPONENT.search(text)
    written = float(match[1].replace("_", "")) if match else 0
    with suppress(InvalidOperation):
        number = Decimal(significand)
        if number and abs(number.adjusted() + written) > LARGEST_EXPONENT:
            raise PastLimit(what, "has an exponent out of range")


def fraction(value: object, what: str = "the value") -> Fraction:
    """Read a number exactly. A float stands for its shortest decimal: 0.1 is one tenth.

    Text may be a decimal, a ratio ("8/3") or a multiple of pi ("pi", "-2pi", "3*pi/4").
    """
    if isinstance(value, ExactFloat):
        return value.exact
    if isinstance(value, Fraction):
        return _within_limits(value, what)
    if isinstance(value, int) and value.bit_length() > MOST_DIGITS * math.log2(10):
        raise PastLimit(what)
    text = str(value).strip()
    if len(text) > 4 * MOST_DIGITS:
        raise PastLimit(what)
    for part in text.replace("pi", "").replace("*", "").split("/"):
        check_limits(part, what)
    try:
        if match := _MULTIPLE_OF_PI.fullmatch(text):
            sign, factor, divisor = match.groups()
            return _decimal(sign + (factor or "1")) * PI / _decimal(divisor or "1")
        numerator, slash, denominator = text.partition("/")
        result = _decimal(numerator) / (_decimal(denominator) if slash else 1)
        float(result)
    except (InvalidOperation, ValueError, ZeroDivisionError, OverflowError):
        raise InputError(f"{what} must be a finite number, not {text!r}.") from None
    return result


def positive(value: object, what: str) -> float:
    if (result := float(fraction(value, what))) <= 0:
        raise InputError(f"{what} must be above 0, not {value}.")
    return result


def is_bulky(array: object) -> bool:
    """Whether it is an array too large to copy for each tile, or to write out in full."""
    return getattr(array, "size", 0) > _LARGEST_COPIED


def digest(array: np.ndarray) -> dict[str, str]:
    """What stands for a bulky array in a store."""
    content = hashlib.sha256(np.ascontiguousarray(array).data).hexdigest()[:16]
    return {"shape": " x ".join(map(str, array.shape)), "digest": content}


def whole_number(value: object, what: str, least: int) -> int:
    number = fraction(value, what)
    if number.denominator != 1 or number < least:
        raise InputError(f"{what} must be a whole number, at least {least}, not {value}.")
    return int(number)


def _decimal(text: str) -> Fraction:
    # The limits leave the exponent of a zero free, so it must not be expanded.
    return Fraction(Decimal(text) or 0)


def _within_limits(value: Fraction, what: str) -> Fraction:
    top, bottom = value.numerator.bit_length(), value.denominator.bit_length()
    if max(top, bottom) > _MOST_BITS:
        raise PastLimit(what)
    if abs(top - bottom) > (LARGEST_EXPONENT + 1) * math.log2(10) + 1:
        raise PastLimit(what, "has an exponent out of range")
    return value


class ExactFloat(float):
    """A float that remembers the number it was rounded from, for double-double to use."""

    exact: Fraction

    def __new__(cls, value: object, what: str = "the value") -> Self:
        exact = fraction(value, what)
        if abs(exact) > sys.float_info.max:
            raise InputError(f"{what} must be a finite number, not {decimal_string(exact, 3)}.")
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
    if isinstance(values, float) and limbs == 1:
        return np.array([values])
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
