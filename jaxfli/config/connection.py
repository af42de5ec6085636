"""`[connection]`: an orbit to look for. Its free coordinates are the grid's axes."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from jaxfli.config.table import Exact, Positive, Table, one_of
from jaxfli.config.targets import Target
from jaxfli.errors import InputError


class ConnectionTable(Table):
    from_: Target | None = Field(None, alias="from")
    to: Target | None = None
    guess: dict[str, Exact] | None = None
    time: Positive | None = None
    method: Annotated[str, one_of("gradient", "zoom", "newton")] = "gradient"
    radius: Positive | None = None
    reach: Positive | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.from_ is None and self.to is None:
            raise InputError('it has no ends. Add from = "L1", to = "L2", or both.')
        return self
