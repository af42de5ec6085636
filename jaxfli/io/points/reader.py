"""Points from a file: the starts of a scan, or the curve of a window."""

import hashlib
import json
import logging
import os
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from jaxfli.errors import InputError
from jaxfli.io.points.cells import NumberReader
from jaxfli.io.points.delimited import read_delimited
from jaxfli.io.points.jpl import read_jpl
from jaxfli.io.points.names import Names, unit_of
from jaxfli.io.points.npy import LARGEST_ARRAY, is_npy, read_npy
from jaxfli.io.points.sheet import Sheet, excerpt, listed
from jaxfli.io.text import check_size, read_text

logger = logging.getLogger("jaxfli")

# Catalogues give planar orbits a z and a vz that are only the noise of their correction.
NEGLIGIBLE = 1e-10
_OUT_OF_PLANE = ("z", "vz", "pz")
_JSON = re.compile(r'\s*(\{\s*["}]|\[\s*[\[{\]])')
_SKIP = ("", "_", "-")
_PHYSICAL_UNIT = re.compile(r"km\b.*|km_s|deg.*|°", re.IGNORECASE)


@dataclass(frozen=True)
class PointColumns:
    """For each name that was found, its limbs, of shape `(limbs, N)`, in the file's order."""

    columns: dict[str, np.ndarray]

    @cached_property
    def digest(self) -> str:
        """Depends on the values alone, so the same points saved another way have the same."""
        names = sorted(self.columns)
        state = hashlib.sha256(json.dumps(names).encode())
        for name in names:
            state.update(np.ascontiguousarray(self.columns[name], "<f8").data)
        return state.hexdigest()


def read_points(
    path: str | os.PathLike[str],
    coordinates: Sequence[str],
    *,
    parameters: Sequence[str] = (),
    optional: Sequence[str] = (),
    columns: Sequence[str] | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    limbs: int = 1,
) -> PointColumns:
    """Read a text table, a .npy array or JPL's JSON.

    Args:
        path: The file.
        coordinates: The system's coordinates, in its order.
        parameters: Other names to read if the file has them.
        optional: The coordinates that the file may lack.
        columns: Names for the columns by position, in place of a header. "_" skips one.
        decimal: "." or ",", for a file that leaves it open.
        encoding: For text that is not Unicode.
        limbs: 2 keeps the digits of a decimal that float64 would lose.
    """
    if decimal not in (None, ".", ","):
        raise InputError(f'points.decimal must be "." or ",", not {decimal!r}.')
    wanted = [*coordinates, *parameters]
    flat = [] if "z" in coordinates else [name for name in _OUT_OF_PLANE if name not in wanted]
    names = Names([name for name in coordinates if name not in optional], wanted + flat)
    warn = partial(logger.warning, "%s: %s", path)

    if is_npy(path):
        check_size(path, os.path.getsize(path), LARGEST_ARRAY)
        text = None
    else:
        cure = 'set points.encoding to its code page, such as "cp1251"'
        text = read_text(path, encoding=encoding, cure=cure)
    try:
        if text is None:
            sheet = read_npy(path, len(columns or coordinates))
        elif _JSON.match(text) or (str(path).lower().endswith(".json") and text):
            sheet = read_jpl(text, warn)
        else:
            sheet = read_delimited(text, names, columns, decimal, warn)
        if not sheet.width:
            raise InputError("there are no points in it. Give it one row for each point.")
        labels = _labels(sheet, names, coordinates, columns, warn)
        positions = _positions(labels, names, coordinates, flat)
        values = _values(sheet, positions, flat, NumberReader(decimal, limbs))
        if sheet.mu is not None and "mu" in parameters and "mu" not in values:
            mu = NumberReader(".", limbs).read([sheet.mu], lambda _: "the mass ratio")
            values["mu"] = mu.repeat(next(iter(values.values())).shape[1], axis=1)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None

    used = [labels[position] for position in positions.values()]
    if physical := [label for label in used if _PHYSICAL_UNIT.fullmatch(unit_of(label))]:
        warn(f"units are not converted: {listed(physical)} must be in those of the system.")
    unused = [label for at, label in enumerate(labels) if at not in positions.values()]
    if unused := [label for label in unused if label.strip() not in _SKIP]:
        # With a coordinate absent, one of these may be a misspelling of it.
        level = logging.INFO if values.keys() >= set(coordinates) else logging.WARNING
        logger.log(level, "%s: columns not used: %s.", path, listed(unused))
    return PointColumns(values)


def _labels(
    sheet: Sheet,
    names: Names,
    coordinates: Sequence[str],
    columns: Sequence[str] | None,
    warn: Callable[[str], None],
) -> list[str]:
    """What the columns are called: by the config, or by the header, or by the system's order."""
    if columns:
        if len(columns) > sheet.width:
            raise InputError(
                f"points.columns has {len(columns)} names, but the rows have {sheet.width} "
                "values. Give one name for each column."
            )
        for given, own in zip(columns, sheet.header, strict=False):
            meanings = names.found_in([given]), names.found_in([own])
            if all(meanings) and meanings[0] != meanings[1]:
                warn(f"the column {excerpt(own)} is read as {excerpt(given)}, by points.columns.")
        # A z that the list stops short of must still be checked.
        rest = sheet.header[len(columns) : sheet.width]
        flat = set(_OUT_OF_PLANE) - {*coordinates, *names.found_in(columns)}
        return [*columns, *(own if flat & {*names.found_in([own])} else "_" for own in rest)]
    if sheet.header:
        return sheet.header
    if sheet.width != len(coordinates):
        raise InputError(
            f"no header names its columns ({sheet.width}), and the system has {len(coordinates)} "
            f"coordinates ({', '.join(coordinates)}). Name the columns in order, with "
            f'points.columns = ["{coordinates[0]}", ...] and "_" for those to skip.'
        )
    order = ", ".join(coordinates)
    warn(f"no header, so the columns are read as {order}; points.columns can say otherwise.")
    return list(coordinates)


def _positions(
    labels: list[str], names: Names, coordinates: Sequence[str], flat: list[str]
) -> dict[str, int]:
    positions = names.positions(labels)
    missing = [name for name in names.required if name not in positions]
    if missing or positions.keys() <= set(flat):
        raise InputError(
            f"there is no column for {', '.join(missing or coordinates)} among {listed(labels)}. "
            "Add it, or name the columns in order with points.columns."
        )
    return positions


def _values(
    sheet: Sheet, positions: dict[str, int], flat: list[str], reader: NumberReader
) -> dict[str, np.ndarray]:
    parts: dict[str, list[np.ndarray]] = {name: [] for name in positions if name not in flat}
    for block in sheet.blocks:
        for name, position in positions.items():
            place = partial(_place, sheet.row_word, block.row_numbers, name)
            values = reader.read(block.columns[position], place)
            if name in parts:
                parts[name].append(values)
            elif (large := np.flatnonzero(abs(values[0]) > NEGLIGIBLE)).size:
                raise InputError(
                    f"{place(large[0])}: {values[0, large[0]]:g} is not negligible (over "
                    f"{NEGLIGIBLE:g}), and the system has no {name}. Use points in the plane, "
                    "or in a three-body problem set spatial = true."
                )
    reader.finish()
    return {name: np.concatenate(parts.pop(name), axis=1) for name in list(parts)}


def _place(word: str, numbers: Sequence[int], name: str, index: int) -> str:
    return f"{word} {numbers[index]}, column {name}"
