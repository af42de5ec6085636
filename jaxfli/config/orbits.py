"""`[orbits.NAME]`: periodic orbits found from a guess, for other tables to name."""

from fractions import Fraction
from typing import TYPE_CHECKING, Annotated

from pydantic import Field, PlainValidator

import jaxfli
from jaxfli.config.mistakes import Mistake, at
from jaxfli.config.table import AS_JSON, Names, Positive, Table, Toml, number, shown, table_of
from jaxfli.errors import InputError
from jaxfli.solver import Solver

if TYPE_CHECKING:
    from jaxfli.orbits.periodic_orbit import PeriodicOrbit
    from jaxfli.systems.base import System

_State = list[Fraction] | dict[str, Fraction]


def _state(raw: Toml) -> _State:
    if isinstance(raw, list):
        return [number(value) for value in raw]
    if not isinstance(raw, dict):
        raise InputError(
            f"must be a point, such as [0, 0] or {{ x = 0, y = 0 }}, not {shown(raw)}."
        )
    return {name: number(value) for name, value in raw.items()}


class OrbitTable(Table):
    guess: Annotated[_State, PlainValidator(_state), AS_JSON] = Field(
        description="a point near the orbit, such as guess = [0, 0]"
    )
    period: Positive | None = None
    hold: Names | None = None

    def find(self, system: "System", name: str, solver: Solver) -> "PeriodicOrbit":
        return jaxfli.periodic_orbit(
            system, self.guess, self.period, hold=self.hold or (), name=name, solver=solver
        )


def read_orbits(raw: Toml) -> dict[str, OrbitTable]:
    orbits = {}
    for name, entry in table_of(raw).items():
        if not isinstance(entry, dict) or (name == "guess" and "guess" not in entry):
            raise Mistake(name, "each orbit needs its own table, such as [orbits.saddle].")
        with at(name):
            orbits[name] = OrbitTable.read(entry)
    return orbits
