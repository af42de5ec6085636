"""`[plot]`: the keywords of `jaxfli.plot`."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Self

from pydantic import model_validator

from jaxfli.config.mistakes import Mistake
from jaxfli.config.table import Exact, Names, Table, Text
from jaxfli.plotting.options import OptionError, Options


class PlotTable(Table):
    style: Text | None = None
    indicators: Names | None = None
    weights: dict[str, Exact] | None = None
    colors: dict[str, Text] | None = None
    cmap: Text | None = None
    limits: list[Exact] | None = None
    scale: Text | None = None
    pool: Text | None = None
    axes: Names | None = None
    at: dict[str, Exact] | None = None
    each: Text | None = None
    view: list[Exact] | None = None
    title: Text | None = None
    size: list[Exact] | None = None
    dpi: Exact | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.build()
        return self

    def build(self) -> Options:
        with option_keys():
            return Options.of(dict(self))


@contextmanager
def option_keys() -> Iterator[None]:
    """Report a bad plot option as a mistake at its key."""
    try:
        yield
    except OptionError as error:
        raise Mistake(error.key, error.cause) from None
