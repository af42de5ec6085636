"""Numbers from the cells of a table, as programs and spreadsheets spell them."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from decimal import Context, Decimal

import numpy as np

from jaxfli.errors import InputError
from jaxfli.io.points.sheet import excerpt
from jaxfli.numbers import MOST_DIGITS, check_limits

_PLAIN = str.maketrans(",．Dd−–－_", "..ee---?")  # float() would take 1_2 for 12
# Fortran drops the letter of a three-digit exponent: 0.1234-100.
_BARE_EXPONENT = re.compile(r"(?<=\d{3})(?=[+-]\d{3}$)")
_MAY_BE_THOUSANDS = re.compile(r"\W*[1-9]\d{0,2},\d{3}\W*")
_WIDE = Context(prec=80, traps=[])


def is_number(cell: str) -> bool:
    """Whether a cell is meant as a number, with either decimal mark. NaN and infinity are."""
    try:
        float(_repaired(cell.translate(_PLAIN)))
    except ValueError:
        return False
    return not cell.rstrip().endswith(",")


class NumberReader:
    """Reads the columns of one file, which must agree on their decimal mark."""

    def __init__(self, decimal: str | None, limbs: int) -> None:
        self._decimal, self._limbs = decimal, limbs
        self._first_with: dict[str, str] = {}  # for each mark, where it first stood
        self._comma_is_decimal = decimal == ","

    def read(self, cells: Sequence[str] | np.ndarray, place: Callable[[int], str]) -> np.ndarray:
        """Finite limbs of shape `(limbs, len(cells))`. `place(index)` says where a cell is."""
        result = np.zeros((self._limbs, len(cells)))
        if isinstance(cells, np.ndarray):
            if cells.dtype.kind not in "fiu" or cells.ndim != 1:
                raise InputError(f"{place(0)}: this is not one real number. Save it as a float.")
            with np.errstate(all="ignore"):
                result[0] = cells
                result[1:] = cells - result[0]  # what a long double holds beyond float64
            _check_finite(result[0], cells, place)
            return result
        joined = "\0".join(cells)
        texts = joined.translate(_PLAIN).split("\0")
        if max(map(len, texts)) > MOST_DIGITS:
            _check_limits(texts, range(len(texts)), place)
        try:
            result[0] = np.fromiter(map(float, texts), float)
        except ValueError:
            texts = [_repaired(cell.translate(_PLAIN)) for cell in cells]
            result[0] = [float(text) if is_number(text) else math.nan for text in texts]
        # Only what has vanished or overflowed can be out of range, and most zeros are plain.
        extreme = np.flatnonzero((result[0] == 0) | np.isinf(result[0])).tolist()
        _check_limits(texts, (i for i in extreme if texts[i].strip("0.+-eE ")), place)
        _check_finite(result[0], cells, place)
        self._check_marks(joined, cells, place)
        if self._limbs > 1:
            result[1] = list(map(_remainder, texts, result[0].tolist()))
        return result

    def finish(self) -> None:
        """Refuse a file in which no number settled what its commas are."""
        if "," in self._first_with and not self._comma_is_decimal:
            raise InputError(
                f"{self._first_with[',']} may have a decimal comma or a thousands separator. "
                'Set points.decimal = "," for the first; for the second, save without separators.'
            )

    def _check_marks(self, joined: str, cells: Sequence[str], place: Callable[[int], str]) -> None:
        for mark in ".,":
            if mark in joined and mark not in self._first_with:
                index = next(index for index, cell in enumerate(cells) if mark in cell)
                self._first_with[mark] = here = f"{place(index)}: {excerpt(cells[index])}"
                if self._decimal not in (None, mark):
                    raise InputError(
                        f'{here} has a "{mark}", but points.decimal is "{self._decimal}". '
                        "Correct that key, or save without thousands separators."
                    )
        if len(self._first_with) > 1:
            raise InputError(
                f"{self._first_with[',']} has a comma, but {self._first_with['.']} has a point. "
                "Save with one decimal mark and no thousands separators."
            )
        if "," in joined and not self._comma_is_decimal:
            self._comma_is_decimal = any(
                "," in cell and not _MAY_BE_THOUSANDS.fullmatch(cell) for cell in cells
            )


def _repaired(text: str) -> str:
    text = text.strip().strip("'\"“”‘’\u200b").strip().replace("*^", "e")
    return _BARE_EXPONENT.sub("e", text) if "." in text else text


def _remainder(text: str, rounded: float) -> float:
    return float(_WIDE.subtract(_WIDE.create_decimal(text.strip()), Decimal(rounded)))


def _check_limits(
    texts: Sequence[str], indices: Iterable[int], place: Callable[[int], str]
) -> None:
    for index in indices:
        check_limits(texts[index], f"{place(index)}: {excerpt(texts[index])}")


def _check_finite(
    values: np.ndarray, cells: Sequence[str] | np.ndarray, place: Callable[[int], str]
) -> None:
    finite = np.isfinite(values)
    if finite.all():
        return
    index = int(finite.argmin())
    cell = str(cells[index]).strip()
    cause = f"{excerpt(cell)} is not a finite number" if cell else "the value is missing"
    grouped = re.search(r"\d[.,'\s]\d{3}[.,'\s]\d|\d['\s]\d{3}", cell)
    cure = "Save without thousands separators" if grouped else "Correct it, or remove the row"
    raise InputError(f"{place(index)}: {cause}. {cure}.")
