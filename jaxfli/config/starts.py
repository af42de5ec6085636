"""Where a scan's orbits start, `[grid]` or `[points]`, fitted to the `[system]`."""

import logging
from collections.abc import Collection
from dataclasses import dataclass
from fractions import Fraction
from typing import TYPE_CHECKING

import numpy as np

from jaxfli.config.document import Config
from jaxfli.config.mistakes import Mistake, at
from jaxfli.config.system import SystemTable
from jaxfli.errors import InputError, suggest
from jaxfli.numbers import decimal_string, fraction, from_limbs
from jaxfli.scanning.grid import Grid, Points

if TYPE_CHECKING:
    from jaxfli.systems.base import System

logger = logging.getLogger("jaxfli")

# A file's parameter agrees with the config's if they differ only in the rounding of float64.
AGREEMENT = 1e-14


@dataclass(frozen=True)
class Starts:
    table: str
    grid: Grid | Points
    # Parameters set here rather than in [system]: the first value of each, to build it with.
    parameters: dict[str, Fraction]
    # A file's own values of parameters that [system] sets too, and so overrules.
    overruled: dict[str, np.ndarray]

    @property
    def names(self) -> list[str]:
        return [*self.grid.varying, *self.grid.fixed]

    @property
    def varies_system(self) -> bool:
        return any(name in self.grid.varying for name in self.parameters)


def read_starts(config: Config) -> Starts:
    """Check the starting points as far as can be done without JAX."""
    config.table("system")  # Its mistakes come first, since they explain the others.
    if "points" in config and "grid" in config:
        with config.at("points"):
            raise InputError("there is a [grid] too. Remove one, or pass --set grid=none.")
    name = "points" if "points" in config else "grid"
    with config.at(name):
        starts = _from_file(config) if name == "points" else starts_on(config, config.grid.grid)
    return check_starts(config, starts)


def check_starts(config: Config, starts: Starts) -> Starts:
    """Check that the starting points and `[system]` together set each parameter once."""
    system = config.system
    with config.at(starts.table):
        for key, value in starts.grid.fixed.items():
            if key in starts.parameters and system.value(key) not in (None, value):
                raise Mistake(key, f"system.{key} has another value. Remove one of the two.")
    with config.at("system"):
        system.require(*system.required, given=starts.parameters)
        if system.level and sum(name not in starts.names for name in system.derived) == 1:
            system.require(system.level, given=starts.parameters)
    return starts


def build_system(config: Config, starts: Starts) -> "System":
    """The system, checked against the names that the starting points set."""
    with config.at("system"):
        system = config.system.build(starts.parameters)
    with config.at(starts.table):
        system.for_names(starts.names)
    for name, values in starts.overruled.items():
        used = fraction(system.parameters()[name])
        if (others := values[~np.isclose(values, float(used), rtol=AGREEMENT, atol=0)]).size:
            logger.warning(
                f"{config.label}: system.{name}: {decimal_string(used)} is used, but "
                f"{config.points.file} has {float(others[0])!r}. "
                f"To use the file's, leave {name} and any preset out of [system]."
            )
    return system


def _settable(system: SystemTable) -> tuple[str, ...]:
    return (*system.parameters, *system.settings)


def _check_names(system: SystemTable, names: Collection[str]) -> None:
    known = [*system.coordinates, *_settable(system)]
    for name in names:
        if name not in known:
            cause = f"{system.name} has no coordinate or parameter {name!r}."
            raise Mistake(name, f"{cause} {suggest(name, known)}")


def starts_on(config: Config, grid: Grid) -> Starts:
    first = {name: axis[0] for name, axis in grid.axes.items()} | grid.fixed
    _check_names(config.system, first)
    with config.at(""):
        grid.check_precision(config.solver.precision)
    parameters = {name: first[name] for name in _settable(config.system) if name in first}
    return Starts("grid", grid, parameters, {})


def _from_file(config: Config) -> Starts:
    system, table = config.system, config.points
    with at("fixed"):
        _check_names(system, table.fixed)
    with at("file"):
        columns = table.load(
            config.locate,
            system.coordinates,
            parameters=system.parameters,
            optional=[
                name for name in system.coordinates if name in {*system.derived, *table.fixed}
            ],
            limbs=config.solver.arithmetic.limbs,
        )
    if system.level and all(name in columns or name in table.fixed for name in system.derived):
        columns.pop(system.level, None)  # a full state has its own
    parameters = {name: table.fixed[name] for name in _settable(system) if name in table.fixed}
    overruled = {}
    for name in [name for name in system.parameters if name in columns]:
        # Without its energy a row is not a whole state, so that column is never overruled.
        if system.sets(name) and name != system.level:
            overruled[name] = columns.pop(name)[0]
            continue
        column = columns[name]
        if system.sets(name):
            logger.warning(
                f"{config.label}: system.{name}: {table.file} has its own, which is used."
            )
        # The shortest decimal of a float64 is most likely what the file said.
        parameters[name] = (
            from_limbs(column[:, :1])[0] if len(column) > 1 else fraction(column[0, 0])
        )
        if np.all(column == column[:, :1]) and name not in table.fixed:
            del columns[name]
    return Starts("points", Points.from_limbs(columns, table.fixed), parameters, overruled)
