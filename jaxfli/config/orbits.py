"""`[orbits.NAME]`: periodic orbits found from a guess, for other tables to name."""

from typing import Annotated, Any

from pydantic import Field, PlainValidator

import jaxfli
from jaxfli.config.mistakes import Mistake, at
from jaxfli.config.table import AS_JSON, Names, Positive, Table, number, shown, table_of
from jaxfli.errors import InputError
from jaxfli.solver import Solver


def _state(raw: Any) -> Any:
    if isinstance(raw, list):
        return [number(value) for value in raw]
    if not isinstance(raw, dict):
        raise InputError(
            f"must be a point, such as [0, 0] or {{ x = 0, y = 0 }}, not {shown(raw)}."
        )
    return {name: number(value) for name, value in raw.items()}


class OrbitTable(Table):
    guess: Annotated[Any, PlainValidator(_state), AS_JSON] = Field(
        description="a point near the orbit, such as guess = [0, 0]"
    )
    period: Positive | None = None
    hold: Names | None = None

    def find(self, system: Any, name: str, solver: Solver) -> Any:
        return jaxfli.periodic_orbit(
            system, self.guess, self.period, hold=self.hold or (), name=name, solver=solver
        )


def read_orbits(raw: Any) -> dict[str, OrbitTable]:
    orbits = {}
    for name, entry in table_of(raw).items():
        if not isinstance(entry, dict) or (name == "guess" and "guess" not in entry):
            raise Mistake(name, "each orbit needs its own table, such as [orbits.saddle].")
        with at(name):
            orbits[name] = OrbitTable.read(entry)
    return orbits
