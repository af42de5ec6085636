"""`[continuation]`: the parameter that a family or a connection is followed in, and how far."""

from typing import Annotated, Self

from pydantic import Field, PlainValidator, model_validator

from jaxfli.config.mistakes import Mistake
from jaxfli.config.system import SystemTable
from jaxfli.config.table import Exact, Table, Text, Toml, number
from jaxfli.errors import suggest
from jaxfli.numbers import whole_number


def _switches(raw: Toml) -> list[int]:
    return [whole_number(number(one), "it", 1) for one in (raw if isinstance(raw, list) else [raw])]


class ContinuationTable(Table):
    vary: Text = Field(description='the parameter to vary, such as vary = "jacobi"')
    min: Exact = Field(description="the least value of the parameter, such as min = 3.0")
    max: Exact = Field(description="the greatest value of the parameter, such as max = 3.18")
    members: Annotated[int, PlainValidator(lambda n: whole_number(number(n), "it", 2))] | None = (
        None
    )
    switch: Annotated[list[int], PlainValidator(_switches)] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.min >= self.max:
            raise Mistake("max", f"must be above min, which is {float(self.min)}.")
        return self

    def check_against(self, system: SystemTable) -> None:
        if self.vary not in system.parameters:
            cure = suggest(self.vary, system.parameters) if system.parameters else "It has none."
            raise Mistake("vary", f"{system.name} has no parameter {self.vary!r}. {cure}")
