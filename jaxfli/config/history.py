"""`[history]`: the one orbit whose indicators are followed in time."""

from typing import Annotated

from pydantic import Field

from jaxfli.config.table import Exact, Table, Whole, one_of


class HistoryTable(Table):
    start: dict[str, Exact] = Field(default_factory=dict)
    samples: Whole = 200
    spacing: Annotated[str, one_of("log", "linear")] = "log"
