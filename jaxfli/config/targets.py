"""What a window sits `around`, and what a connection runs `from` and `to`."""

from fractions import Fraction
from typing import Annotated

import numpy as np
from pydantic import PlainValidator

from jaxfli.config.points import FileTable
from jaxfli.config.system import SystemTable
from jaxfli.config.table import AS_JSON, Toml, number, shown
from jaxfli.errors import InputError, suggest

TargetValue = str | list[Fraction] | list[list[Fraction]] | FileTable


def read_target(raw: Toml) -> TargetValue:
    if isinstance(raw, str):
        return raw
    if isinstance(raw, dict):
        return FileTable.read(raw)
    if isinstance(raw, list) and raw:
        rows = [row for row in raw if isinstance(row, list)]
        if len(rows) == len(raw):
            return [[number(value) for value in row] for row in rows]
        return [number(value) for value in raw]
    raise InputError(
        'must be an orbit such as "L1", a point such as [0, 0], a list of points, '
        f'or {{ file = "curve.csv" }}, not {"an empty list" if raw == [] else shown(raw)}.'
    )


Target = Annotated[TargetValue, PlainValidator(read_target), AS_JSON]


def check_target(system: SystemTable, target: TargetValue) -> None:
    """Refuse what is wrong with `target` on its face, without JAX."""
    names = system.coordinates
    if isinstance(target, str) and target not in system.orbit_names:
        cure = (
            suggest(target, system.orbit_names)
            if system.orbit_names
            else f"{system.name} has no named orbits: give a point, [{', '.join(names)}], "
            f"or add a table [orbits.{target}]."
        )
        raise InputError(f"unknown orbit {target!r}. {cure}")
    if isinstance(target, list):
        for point in target if isinstance(target[0], list) else [target]:
            if (count := np.size(np.array(point))) != len(names):
                raise InputError(
                    f"a point needs {len(names)} numbers, [{', '.join(names)}], not {count}."
                )
