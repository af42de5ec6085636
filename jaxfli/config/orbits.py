"""`[orbits.NAME]`: periodic orbits from a guess or a family, for other tables to name."""

from fractions import Fraction
from typing import TYPE_CHECKING, Annotated, Self

from pydantic import PlainValidator, model_validator

import jaxfli
from jaxfli.config.mistakes import Mistake, at
from jaxfli.config.table import (
    AS_JSON,
    Exact,
    Names,
    Positive,
    Table,
    Text,
    Toml,
    Whole,
    number,
    shown,
    table_of,
)
from jaxfli.errors import InputError
from jaxfli.orbits.catalogue import check_family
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
    guess: Annotated[_State, PlainValidator(_state), AS_JSON] | None = None
    period: Positive | None = None
    hold: Names | None = None
    family: Text | None = None
    point: Text | None = None
    ratio: Text | None = None
    branch: Text | None = None
    jacobi: Exact | None = None
    nth: Whole | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.guess is None and self.family is None:
            raise Mistake(
                "guess",
                "missing. Add a point near the orbit, such as guess = [0, 0], or name a family.",
            )
        is_named = self.family is not None
        for key in ("guess", "hold") if is_named else ("point", "ratio", "branch", "jacobi", "nth"):
            if getattr(self, key) is not None:
                kind = "a named family" if is_named else "an orbit that is found from a guess"
                raise Mistake(key, f"{kind} takes no {key}. Leave it out.")
        if self.family is not None:
            check_family(self.family, self.point, self.ratio, self.branch)
        return self

    def find(self, system: "System", name: str, solver: Solver) -> "PeriodicOrbit":
        if self.guess is not None:
            return jaxfli.periodic_orbit(
                system, self.guess, self.period, hold=self.hold or (), name=name, solver=solver
            )
        keys = {key: value for key, value in self if value is not None}
        return jaxfli.named_orbit(system, **keys, name=name, solver=solver)  # type: ignore[arg-type]


def read_orbits(raw: Toml) -> dict[str, OrbitTable]:
    orbits = {}
    for name, entry in table_of(raw).items():
        if not isinstance(entry, dict) or (name == "guess" and "guess" not in entry):
            raise Mistake(name, "each orbit needs its own table, such as [orbits.saddle].")
        with at(name):
            orbits[name] = OrbitTable.read(entry)
    return orbits
