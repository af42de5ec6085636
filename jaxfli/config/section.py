"""`[section]`: the arguments of `jaxfli.poincare_section`."""

from typing import Annotated

from pydantic import Field, PlainValidator

from jaxfli.config.table import Duration, Exact, Positive, Table, Toml, Transient, number
from jaxfli.errors import InputError


def _direction(value: Toml) -> int:
    if number(value) not in (-1, 0, 1):
        raise InputError(f"must be 1 (upwards), -1 (downwards) or 0 (both), not {value}.")
    return int(number(value))


Direction = Annotated[int, PlainValidator(_direction)]


class SectionTable(Table):
    time: Duration = Field(description="how long to follow each orbit, such as time = 1000")
    plane: dict[str, Exact] | None = None
    direction: Direction = 1
    transient: Transient | None = None
    period: Positive | None = None
