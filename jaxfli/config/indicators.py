"""`[indicators.NAME]`, and the registry of kinds."""

from typing import Any, ClassVar

from pydantic import Field, StrictBool

import jaxfli
from jaxfli.config.mistakes import Mistake, at
from jaxfli.config.system import SystemTable
from jaxfli.config.table import Duration, Exact, Positive, Table, Text, Whole, pick, table_of
from jaxfli.config.targets import Target, check_target
from jaxfli.errors import InputError


class WindowTable(Table):
    around: Target = Field(description='an orbit such as "L1", or a point such as [0, 0]')
    radius: Positive = Field(description="the window's size, such as radius = 1e-2")


class IndicatorTable(Table):
    """A subclass adds the keys of its kind: the keywords of the class that `builds` names."""

    builds: ClassVar[str]

    kind: Text = "fli"
    time: Duration = Field(description="how long to follow each orbit, such as time = 5")
    window: WindowTable | None = None

    def check(self, system: SystemTable) -> None:
        """Refuse what does not fit that system, as far as can be told without JAX."""
        if self.window and self.kind != "fli":
            raise Mistake("window", f'only kind = "fli" takes one, not {self.kind!r}. Remove it.')
        if self.window:
            with at("window.around"):
                check_target(system, self.window.around)

    def create(self, window: Any) -> Any:
        """The indicator, given its `Window` already built, or None."""
        values = dict(self) | {"kind": None, "window": window}
        return getattr(jaxfli, self.builds)(**{k: v for k, v in values.items() if v is not None})


class TangentTable(IndicatorTable):
    vector: list[Exact] | None = None

    def check(self, system: SystemTable) -> None:
        super().check(system)
        size = len(system.coordinates)
        if self.vector is not None and not (len(self.vector) == size and any(self.vector)):
            raise Mistake("vector", f"give {size} numbers, not all of them 0.")
        if (getattr(self, "k", None) or 0) > size:
            raise Mistake("k", f"must be at most {size}, the number of coordinates.")


class FLITable(TangentTable):
    builds = "FLI"

    running_max: StrictBool | None = None


class OFLITable(FLITable):
    builds = "OFLI"


class MEGNOTable(TangentTable):
    builds = "MEGNO"


class SALITable(TangentTable):
    builds = "SALI"


class GALITable(TangentTable):
    builds = "GALI"

    k: Whole = 2


class FTLETable(IndicatorTable):
    builds = "FTLE"


class LyapunovTable(TangentTable):
    builds = "Lyapunov"

    k: Whole | None = None


class LagrangianDescriptorTable(IndicatorTable):
    builds = "LagrangianDescriptor"

    p: Positive | None = None


class EscapeTimeTable(IndicatorTable):
    builds = "EscapeTime"

    radius: Positive | None = None


class CellsTable(Table):
    min: Exact
    max: Exact
    n: Whole


class PortraitTable(TangentTable):
    builds = "Portrait"

    cells: dict[str, CellsTable] = Field(
        description="the region, such as cells.x = { min = 0, max = 1, n = 20 }"
    )

    def create(self, window: Any) -> Any:
        cells = {name: dict(side) for name, side in self.cells.items()}
        return jaxfli.Portrait(self.time, cells, self.vector)


KINDS: dict[str, type[IndicatorTable]] = {
    "fli": FLITable,
    "ofli": OFLITable,
    "megno": MEGNOTable,
    "sali": SALITable,
    "gali": GALITable,
    "ftle": FTLETable,
    "lyapunov": LyapunovTable,
    "lagrangian-descriptor": LagrangianDescriptorTable,
    "escape-time": EscapeTimeTable,
    "portrait": PortraitTable,
}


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
