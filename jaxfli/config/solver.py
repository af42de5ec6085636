"""`[solver]`: the fields of `Solver`."""

from dataclasses import asdict, replace
from fractions import Fraction
from typing import Annotated, Self, cast

from pydantic import PlainValidator, model_validator

from jaxfli.config.mistakes import at
from jaxfli.config.table import AS_JSON, Positive, Table, Toml, as_json, number, one_of
from jaxfli.json_data import Record
from jaxfli.numbers import fraction
from jaxfli.solver import ENGINES, METHODS, PRECISIONS, Solver


def _scales(raw: Toml) -> Fraction | dict[str, Fraction]:
    return {name: number(x) for name, x in raw.items()} if isinstance(raw, dict) else number(raw)


class SolverTable(Table):
    precision: Annotated[str, one_of(*PRECISIONS)] = "float64"
    engine: Annotated[str, one_of(*ENGINES)] = "auto"
    tolerance: Positive | None = None
    max_steps: Positive | None = None
    method: Annotated[str, one_of(*METHODS)] | None = None
    max_step: Positive | None = None
    scales: Annotated[Fraction | dict[str, Fraction], PlainValidator(_scales), AS_JSON] | None = (
        None
    )
    adaptive: bool = False

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.build()
        return self

    def build(self) -> Solver:
        solver = Solver()
        # One key at a time, precision first, so that a refusal names the key at fault.
        for key, value in self:
            with at(key):
                solver = replace(solver, **cast(Record, {key: as_json(value)}))
        return solver

    def resolved(self) -> Record:
        solver = self.build()
        values = asdict(solver) | {"tolerance": as_json(fraction(solver.step_tolerance))}
        values["scales"] = as_json(self.scales)
        # Stores from before a setting existed lack it, as unset ones do.
        return {key: x for key, x in values.items() if x is not None and x is not False}
