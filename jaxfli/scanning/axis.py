"""One axis of a grid: exact values, rounded only when they are used."""

import hashlib
import math
from collections.abc import Mapping
from decimal import Decimal, localcontext
from fractions import Fraction
from typing import TYPE_CHECKING, cast

import numpy as np

from jaxfli.errors import InputError, suggest
from jaxfli.json_data import Json
from jaxfli.numbers import decimal_string, fraction, to_limbs
from jaxfli.solver import PRECISIONS

if TYPE_CHECKING:
    from jaxfli.types import ScalarLike, VectorLike

# An axis is held in memory, and logarithmic offsets as exact fractions.
MOST_AXIS_VALUES = 10**8
MOST_LOG_OFFSETS = 10**6
_TABLE_FORMS = (
    ("min", "max", "n"),
    ("center", "width", "n"),
    ("center", "log_min", "log_max", "n"),
)


class Axis:
    """`n` evenly spaced values from `min` to `max`, both ends included (`min` alone if `n` is 1).

    The values are exact rationals, and `axis[i]` is one. A scan rounds each to its precision.
    """

    logarithmic = False

    def __init__(self, min: "ScalarLike", max: "ScalarLike", n: int) -> None:
        self.min, self.max = fraction(min, "min"), fraction(max, "max")
        self.n = _count(n, 1, MOST_AXIS_VALUES)
        if self.min > self.max or (self.min == self.max and self.n > 1):
            raise InputError(
                f"min ({decimal_string(self.min)}) must be below max ({decimal_string(self.max)})."
            )
        if self.n == 1:
            self.max = self.min
        self.center = (self.min + self.max) / 2
        self._step = (self.max - self.min) / (self.n - 1 or 1)

    @staticmethod
    def centered(center: "ScalarLike", width: "ScalarLike", n: int) -> "Axis":
        """`n` evenly spaced values that span `width` in all (`center` alone if `n` is 1)."""
        middle, half = fraction(center, "center"), fraction(width, "width") / 2
        if _count(n, 1, MOST_AXIS_VALUES) == 1 and half >= 0:
            return Axis(middle, middle, 1)
        if half <= 0:
            raise InputError(f"width must be above 0, not {decimal_string(2 * half)}.")
        return Axis(middle - half, middle + half, n)

    @staticmethod
    def of(values: "VectorLike") -> "Axis":
        """The given values, in the given order."""
        return _ListedAxis(number_column(values, "the values of an axis"))

    @staticmethod
    def log_offsets(
        center: "ScalarLike", smallest: "ScalarLike", largest: "ScalarLike", n: int
    ) -> "Axis":
        """`n` ascending values, half on each side of `center`, which an odd `n` includes.

        Their distances from `center` grow geometrically from `smallest` to `largest`.
        """
        middle, n = fraction(center, "center"), _count(n, 2, MOST_LOG_OFFSETS)
        low, high = fraction(smallest, "smallest"), fraction(largest, "largest")
        if not 0 < low < high:
            raise InputError(
                "the smallest offset must be above 0 and below the largest, "
                f"not {decimal_string(low, 6)} and {decimal_string(high, 6)}."
            )
        offsets = _geometric(low, high, n // 2)
        signed = [-offset for offset in reversed(offsets)] + [Fraction(0)] * (n % 2) + offsets
        axis = _ListedAxis(np.array([middle + offset for offset in signed]))
        axis.logarithmic = True
        return axis

    @staticmethod
    def from_table(table: Mapping[str, "ScalarLike"]) -> "Axis":
        """Read `{min, max, n}`, `{center, width, n}` or `{center, log_min, log_max, n}`."""
        keys = dict.fromkeys(key for form in _TABLE_FORMS for key in form)
        for key in table:
            if key not in keys:
                raise InputError(f"unknown key {key!r}. {suggest(key, keys)}")
        ends, centered, logarithmic = map(set, _TABLE_FORMS)
        n = cast(int, table.get("n"))  # Each form checks it.
        if set(table) == ends:
            return Axis(table["min"], table["max"], n)
        if set(table) == centered:
            return Axis.centered(table["center"], table["width"], n)
        if set(table) == logarithmic:
            low, high = (_power_of_ten(table[key], key) for key in ("log_min", "log_max"))
            return Axis.log_offsets(table["center"], low, high, n)
        forms = " or ".join(f"{{ {', '.join(form)} }}" for form in _TABLE_FORMS)
        raise InputError(f"an axis needs {forms}, not {{ {', '.join(table)} }}.")

    def __len__(self) -> int:
        return self.n

    def __getitem__(self, index: int) -> Fraction:
        return self.min + range(self.n)[index] * self._step

    def __repr__(self) -> str:
        return f"<Axis of {self.n} from {decimal_string(self.min)} to {decimal_string(self.max)}>"

    def limbs(self, limbs: int) -> np.ndarray:
        """The correctly rounded values, as an array of shape `(limbs, n)`."""
        if limbs == 1:
            return _rounded_progression(self.min, self._step, self.n)[None]
        return to_limbs(list(iter(self)), limbs)

    def between(self, positions: np.ndarray) -> np.ndarray:
        """The values at indices that need not be whole, as two limbs."""
        index, values = np.minimum(positions.astype(int), self.n - 2), self.limbs(2)
        high, low = values[:, index]
        low = low + (positions - index) * np.diff(values).sum(axis=0)[index]
        return np.array([high + low, low - ((high + low) - high)])

    def offsets(self, center: Fraction) -> np.ndarray:
        """The values less `center`, subtracted exactly and then rounded to float64."""
        return _rounded_progression(self.min - center, self._step, self.n)

    def fits(self, precision: str) -> bool:
        """Whether that precision tells all the values apart."""
        largest = float(max(-self.min, self.max))
        binade = 2.0 ** (math.frexp(largest)[1] - 1)
        limits = np.finfo(np.float32 if precision == "float32" else np.float64)
        spacing = max(PRECISIONS[precision].epsilon * binade, float(limits.tiny))
        return largest <= float(limits.max) and (self.n == 1 or self._step > spacing)

    def describe(self) -> dict[str, Json]:
        return {"min": exact_text(self.min), "max": exact_text(self.max), "n": self.n}


class _ListedAxis(Axis):
    def __init__(self, values: np.ndarray) -> None:
        self._values = values
        self.n = _count(len(values), 1, MOST_AXIS_VALUES)
        ascending = np.sort(values)
        if (repeated := ascending[1:][ascending[1:] == ascending[:-1]]).size:
            raise InputError(f"{float(repeated[0])} is listed twice. List each value once.")
        self.min, self.max = Fraction(ascending[0]), Fraction(ascending[-1])
        self.center = (self.min + self.max) / 2

    def __getitem__(self, index: int) -> Fraction:
        return Fraction(self._values[index])

    def limbs(self, limbs: int) -> np.ndarray:
        return to_limbs(self._values, limbs)

    def offsets(self, center: Fraction) -> np.ndarray:
        return np.array([float(value - center) for value in iter(self)])

    def fits(self, precision: str) -> bool:
        arithmetic = PRECISIONS[precision]
        rounded = to_limbs(np.sort(self._values), arithmetic.limbs)
        if precision == "float32":
            if max(-self.min, self.max) > float(np.finfo(np.float32).max):
                return False
            rounded = rounded.astype(np.float32)
        # Two limbs can hold 1 + 1e-100, but no arithmetic on them keeps it.
        lost = arithmetic.epsilon * np.abs(rounded[0, 1:]) if arithmetic.limbs > 1 else 0
        return bool(np.all(np.diff(rounded).sum(axis=0) > lost))

    def describe(self) -> dict[str, Json]:
        return {**super().describe(), "values": digest(self.limbs(2))}


def number_column(values: "VectorLike", what: str) -> np.ndarray:
    """A flat array of finite numbers: float64 if `values` is a float array, else `Fraction`s."""
    column = np.asarray(values) if hasattr(values, "__array__") else np.array(values, dtype=object)
    if column.ndim != 1 or not column.size:
        raise InputError(f"{what} must be a flat list of one number or more.")
    if column.dtype.kind not in "fiu":
        return np.array([fraction(value, f"each of {what}") for value in column])
    if (bad := np.flatnonzero(~np.isfinite(column))).size:
        raise InputError(f"{what} must be finite, but number {bad[0] + 1} is {column[bad[0]]}.")
    return column.astype(np.float64)


def exact_text(value: Fraction) -> str:
    """A decimal with more digits than any precision uses."""
    return decimal_string(value, 40)


def digest(values: np.ndarray) -> str:
    return "sha256:" + hashlib.sha256(np.ascontiguousarray(values, "<f8").data).hexdigest()[:16]


def _count(n: "ScalarLike", least: int, most: int) -> int:
    count = fraction(n, "n")
    if count.denominator != 1 or count < least:
        raise InputError(f"n must be a whole number, {least} or more, not {n}.")
    if count > most:
        raise InputError(f"n = {int(count):,} is past the limit of {most:,} values on this axis.")
    return int(count)


def _as_decimal(value: Fraction) -> Decimal:
    return Decimal(value.numerator) / value.denominator


def _power_of_ten(exponent: "ScalarLike", what: str) -> Fraction:
    power = fraction(exponent, what)
    if abs(power) > 300:
        raise InputError(f"{what} is a base-10 exponent, from -300 to 300, not {exponent}.")
    with localcontext(prec=40):
        return Fraction(10 ** _as_decimal(power))


def _geometric(first: Fraction, last: Fraction, n: int) -> list[Fraction]:
    """A geometric progression to 17 digits. Decimal arithmetic is the same on every machine."""
    with localcontext(prec=40):
        ratio = _as_decimal(last / first) ** (Decimal(1) / max(n - 1, 1))
        terms = [_as_decimal(first) * ratio**index for index in range(n)]
    with localcontext(prec=17):
        return [Fraction(+term) for term in terms]


def _rounded_progression(start: Fraction, step: Fraction, n: int) -> np.ndarray:
    """`start + i * step`, correctly rounded, with only about 2 sqrt(n) exact operations.

    Each value is a row's start plus a column's offset, both known to two limbs. Only where
    their sum is too near a rounding boundary to call is it computed exactly.
    """
    width = math.isqrt(n) + 1
    high, low = to_limbs([column * step / 2 for column in range(width)], 2)
    values = np.empty(n)
    for first in range(0, n, width):
        # Halves, so that an axis across the whole range of float64 does not overflow.
        row_high, row_low = to_limbs((start + first * step) / 2, 2)
        total = row_high + high
        part = total - row_high
        rest = (row_high - (total - part)) + (high - part) + (row_low + low)
        doubt = (abs(row_high) + abs(high)) * 2.0**-100 + np.finfo(float).tiny
        below, above = total + (rest - doubt), total + (rest + doubt)
        row = values[first : first + width]
        row[:] = 2 * below[: len(row)]
        for column in np.flatnonzero((below != above)[: len(row)]).tolist():
            row[column] = float(start + (first + column) * step)
    return values
