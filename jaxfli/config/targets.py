"""What a window sits `around`, and what a connection runs `from` and `to`."""

from fractions import Fraction
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from pydantic import PlainValidator

from jaxfli.config.mistakes import at
from jaxfli.config.points import FileTable
from jaxfli.config.system import SystemTable
from jaxfli.config.table import AS_JSON, number, shown
from jaxfli.errors import InputError, suggest
from jaxfli.numbers import from_limbs

if TYPE_CHECKING:
    from jaxfli.config.document import Config

TargetValue = str | list[Fraction] | list[list[Fraction]] | FileTable


def read_target(raw: Any) -> TargetValue:
    if isinstance(raw, str):
        return raw
    if isinstance(raw, dict):
        return FileTable.read(raw)
    if isinstance(raw, list) and raw:
        if all(isinstance(row, list) for row in raw):
            return [[number(value) for value in row] for row in raw]
        return [number(value) for value in raw]
    raise InputError(
        'must be an orbit such as "L1", a point such as [0, 0], a list of points, '
        f'or {{ file = "curve.csv" }}, not {"an empty list" if raw == [] else shown(raw)}.'
    )


Target = Annotated[Any, PlainValidator(read_target), AS_JSON]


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


def resolve_target(config: "Config", target: TargetValue, system: Any, solver: Any = None) -> Any:
    """A `PeriodicOrbit` of `system`, a point, or an array with a point in each row."""
    check_target(config.system, target)
    solver = solver or config.solver
    if isinstance(target, str) and target in config.table("orbits"):
        with config.at(f"orbits.{target}"):
            return config.table("orbits")[target].find(system, target, solver)
    if isinstance(target, str):
        return config.system.find_orbit(system, target, solver)
    if isinstance(target, FileTable):
        with at("file"):
            limbs = solver.arithmetic.limbs
            columns = target.load(config.locate, system.coordinates, limbs=limbs)
        points = np.stack([columns[name] for name in system.coordinates], axis=-1)
        return points[0] if limbs == 1 else from_limbs(points)
    return target
