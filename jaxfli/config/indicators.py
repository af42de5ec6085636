"""`[indicators.NAME]`, and the registry of kinds."""

from fractions import Fraction
from typing import Annotated, Any

from pydantic import Field, PlainValidator

import jaxfli
from jaxfli.config.mistakes import Mistake, at
from jaxfli.config.system import SystemTable
from jaxfli.config.table import AS_JSON, Exact, Positive, Table, Text, number, pick, table_of
from jaxfli.config.targets import Target, check_target
from jaxfli.errors import InputError


def _duration(value: Any) -> Fraction:
    if (time := number(value)) == 0:
        raise InputError("must not be 0. Give a positive time, or a negative one to run backwards.")
    return time


class WindowTable(Table):
    around: Target = Field(description='an orbit such as "L1", or a point such as [0, 0]')
    radius: Positive = Field(description="the window's size, such as radius = 1e-2")


class IndicatorTable(Table):
    """A subclass adds the keys of its kind."""

    kind: Text = "fli"
    time: Annotated[Fraction, PlainValidator(_duration), AS_JSON] = Field(
        description="how long to follow each orbit, such as time = 5"
    )
    window: WindowTable | None = None

    def check(self, system: SystemTable) -> None:
        """Refuse what does not fit that system, as far as can be told without JAX."""
        if self.window:
            with at("window.around"):
                check_target(system, self.window.around)

    def create(self, window: Any) -> Any:
        """The indicator, given its `Window` already built, or None."""
        raise NotImplementedError


class FLITable(IndicatorTable):
    vector: list[Exact] | None = None

    def check(self, system: SystemTable) -> None:
        super().check(system)
        size = len(system.coordinates)
        if self.vector is not None and not (len(self.vector) == size and any(self.vector)):
            raise Mistake("vector", f"give {size} numbers, not all of them 0.")

    def create(self, window: Any) -> Any:
        return jaxfli.FLI(self.time, window=window, vector=self.vector)


KINDS: dict[str, type[IndicatorTable]] = {"fli": FLITable}


def read_indicators(raw: Any) -> dict[str, IndicatorTable]:
    if not table_of(raw):
        raise InputError("there are none. Add a table such as [indicators.fli] with time = 5.")
    indicators = {}
    for name, entry in raw.items():
        if not isinstance(entry, dict) or (name == "window" and "around" in entry):
            raise Mistake(name, "each indicator needs its own table, such as [indicators.stable].")
        with at(name):
            indicators[name] = pick(KINDS, "kind", entry.get("kind", "fli"), "kind").read(entry)
    return indicators
