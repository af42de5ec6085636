"""Where orbits start: a grid of axes, or a list of points. Nothing here needs JAX."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import TYPE_CHECKING, Self, TypeAlias, TypeGuard

import numpy as np

from jaxfli.errors import InputError
from jaxfli.io.layout import EXACT_SUFFIX, OFFSET_SUFFIX, Coordinate
from jaxfli.json_data import Json
from jaxfli.numbers import decimal_string, fraction, from_limbs, to_limbs
from jaxfli.scanning.axis import Axis, digest, exact_text, number_column
from jaxfli.solver import PRECISIONS

if TYPE_CHECKING:
    from jaxfli.types import ScalarLike, VectorLike

__all__ = ["Axis", "Grid", "Points"]

# Nine terabytes for one indicator. A larger grid is surely a slip.
MOST_POINTS = 10**12


@dataclass(frozen=True)
class Grid:
    """Every combination of the axes' values, with some other quantities held fixed."""

    axes: dict[str, Axis]
    fixed: dict[str, Fraction]

    def __post_init__(self) -> None:
        if math.prod(self.shape) > MOST_POINTS:
            raise InputError(
                f"a grid of {' x '.join(f'{n:,}' for n in self.shape)} points is past the limit "
                f"of {MOST_POINTS:.0e}. Lower n, or scan the region in parts."
            )

    @classmethod
    def parse(cls, entries: "GridEntries") -> Self:
        """Read a mapping from names to axes, axis tables, lists of values or fixed numbers."""
        if not isinstance(entries, Mapping):
            raise InputError(
                'the grid must be Points, or a mapping such as {"x": Axis(0, 1, 100), "y": 0}, '
                f"not {type(entries).__name__}."
            )
        axes, fixed = {}, {}
        for name, entry in entries.items():
            try:
                if isinstance(entry, Axis):
                    axes[name] = entry
                elif isinstance(entry, Mapping):
                    axes[name] = Axis.from_table(entry)
                elif _is_list(entry):
                    axes[name] = Axis.of(entry)
                else:
                    fixed[name] = fraction(entry)
            except InputError as error:
                raise InputError(f"grid.{name}: {error}") from None
        return cls(axes, fixed)

    @property
    def dimensions(self) -> tuple[str, ...]:
        return tuple(self.axes)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.n for axis in self.axes.values())

    @property
    def varying(self) -> dict[str, str]:
        """The dimension along which each quantity that is not fixed runs."""
        return {name: name for name in self.axes}

    def check_precision(self, precision: str) -> None:
        """Refuse an axis whose values that precision cannot tell apart."""
        for name, axis in self.axes.items():
            if axis.fits(precision):
                continue
            needed = next((wider for wider in PRECISIONS if axis.fits(wider)), None)
            cure = (
                f'Set precision = "{needed}", or space them wider.'
                if needed
                else "No precision can, not even double-double (about 31 digits). Space them wider."
            )
            raise InputError(
                f"grid.{name}: its {axis.n:,} values are finer than {precision} can tell apart. "
                + cure
            )

    def limbs(self, limbs: int) -> dict[str, np.ndarray]:
        """The values of each varying quantity along its dimension."""
        return {name: axis.limbs(limbs) for name, axis in self.axes.items()}

    def coordinates(self, columns: Mapping[str, np.ndarray]) -> dict[str, Coordinate]:
        """The labels of a result, given `self.limbs(...)`: more of them where float64 is short."""
        coordinates = {}
        for name, axis in self.axes.items():
            wide = len(columns[name]) > 1
            coordinates[name] = Coordinate(name, columns[name][0], {})
            if wide or axis.logarithmic:
                center = exact_text(axis.center)
                offsets = axis.offsets(Fraction(center))
                coordinates[name + OFFSET_SUFFIX] = Coordinate(name, offsets, {"center": center})
            if wide:
                coordinates[name + EXACT_SUFFIX] = Coordinate(name, _decimals(iter(axis), 34), {})
        return coordinates

    def describe(self) -> dict[str, Json]:
        axes = {name: axis.describe() for name, axis in self.axes.items()}
        return {"dimensions": list(self.axes), "axes": axes, "fixed": _fixed_text(self.fixed)}


class Points:
    """Starting points listed one by one. Results lie along the dimension `point`, in this order.

    Args:
        columns: For each coordinate or parameter that varies, its value at every point.
        fixed: The value of each that is the same for all points.
    """

    dimensions = ("point",)

    def __init__(
        self, columns: Mapping[str, "VectorLike"], fixed: Mapping[str, "ScalarLike"] | None = None
    ) -> None:
        if not hasattr(columns, "items"):
            raise InputError('points must be a mapping of columns, such as {"x": [1.0, 1.1]}.')
        limbs = {}
        for name, values in columns.items():
            column = number_column(values, f"the points' values of {name}")
            limbs[name] = to_limbs(column, 2 if column.dtype == object else 1)
        self._take(limbs, fixed or {})

    @classmethod
    def from_limbs(
        cls, columns: Mapping[str, np.ndarray], fixed: Mapping[str, "ScalarLike"] | None = None
    ) -> Self:
        """Points from finite columns of shape `(limbs, N)`, as the file reader gives them."""
        points = cls.__new__(cls)
        points._take(dict(columns), fixed or {})
        return points

    def _take(self, columns: dict[str, np.ndarray], fixed: Mapping[str, "ScalarLike"]) -> None:
        lengths = {name: column.shape[1] for name, column in columns.items()}
        if not any(lengths.values()):
            raise InputError("there are no points. Give at least one column with one value.")
        if len(set(lengths.values())) > 1:
            found = ", ".join(f"{name} has {length}" for name, length in lengths.items())
            raise InputError(f"the points' columns must be equally long, but {found}.")
        if both := sorted(columns.keys() & fixed.keys()):
            raise InputError(f"{both[0]} is both a column of the points and fixed. Keep one.")
        self.columns = columns
        self.fixed = {name: fraction(value, name) for name, value in fixed.items()}
        self.shape: tuple[int, ...] = (max(lengths.values()),)
        self.varying = dict.fromkeys(columns, "point")

    def __len__(self) -> int:
        return self.shape[0]

    def __repr__(self) -> str:
        return f"<{len(self)} Points with {', '.join([*self.columns, *self.fixed])}>"

    def limbs(self, limbs: int) -> dict[str, np.ndarray]:
        return {
            name: column[:limbs] if len(column) >= limbs else to_limbs(column[0], limbs)
            for name, column in self.columns.items()
        }

    def coordinates(self, columns: Mapping[str, np.ndarray]) -> dict[str, Coordinate]:
        coordinates = {}
        for name, column in columns.items():
            coordinates[name] = Coordinate("point", column[0], {})
            if len(column) > 1:
                # Two limbs give back a decimal of up to 31 digits; further digits are noise.
                decimals = _decimals(from_limbs(column), 31)
                coordinates[name + EXACT_SUFFIX] = Coordinate("point", decimals, {})
        return coordinates

    def describe(self) -> dict[str, Json]:
        values = {name: digest(column) for name, column in self.columns.items()}
        return {"n": len(self), "columns": values, "fixed": _fixed_text(self.fixed)}


# For each coordinate or parameter: an axis, its table, its values, or one value to hold fixed.
GridEntries: TypeAlias = Mapping[str, "Axis | Mapping[str, ScalarLike] | VectorLike | ScalarLike"]
GridLike: TypeAlias = Grid | Points | GridEntries


def _is_list(entry: object) -> TypeGuard["VectorLike"]:
    return isinstance(entry, list | tuple | range) or getattr(entry, "ndim", 0) > 0


def _decimals(values: Iterable[Fraction], digits: int) -> np.ndarray:
    return np.array([decimal_string(value, digits) for value in values], dtype=object)


def _fixed_text(fixed: Mapping[str, Fraction]) -> dict[str, str]:
    return {name: exact_text(value) for name, value in fixed.items()}
