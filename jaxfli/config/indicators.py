"""`[indicators.NAME]`. The keys of each `kind` follow from that indicator's declaration."""

from functools import cache
from typing import TYPE_CHECKING, ClassVar

from pydantic import Field

from jaxfli.config.declared import table_for
from jaxfli.config.mistakes import Mistake, at
from jaxfli.config.system import SystemTable
from jaxfli.config.table import Duration, Positive, Table, Text, Toml, pick, table_of
from jaxfli.config.targets import Target, check_target
from jaxfli.declaration import Declaration, indicators
from jaxfli.errors import InputError

if TYPE_CHECKING:
    from jaxfli.indicators.base import Indicator
    from jaxfli.indicators.window import Window

DEFAULT_KIND = "fli"


class WindowTable(Table):
    around: Target = Field(description='an orbit such as "L1", or a point such as [0, 0]')
    radius: Positive = Field(description="the window's size, such as radius = 1e-2")


class IndicatorTable(Table):
    """The keys of every kind. `window` is one, so that a kind which takes none can say so."""

    declaration: ClassVar[Declaration]

    kind: Text = DEFAULT_KIND
    time: Duration = Field(description="how long to follow each orbit, such as time = 5")
    window: WindowTable | None = None

    @property
    def has_entries(self) -> bool:
        return self.declaration.constant("has_entries", False)

    def check(self, system: SystemTable) -> None:
        """Refuse what does not fit that system, as far as can be told without JAX."""
        if self.window and not self.declaration.of_type("Window"):
            kinds = " or ".join(
                f'"{k}"' for k, one in indicators().items() if one.of_type("Window")
            )
            raise Mistake("window", f"only kind = {kinds} takes one, not {self.kind!r}. Remove it.")
        if self.window:
            with at("window.around"):
                check_target(system, self.window.around)
        size = len(system.coordinates)
        for key in self.declaration.of_type("Direction"):
            if isinstance(vector := getattr(self, key), list) and not (
                len(vector) == size and any(vector)
            ):
                raise Mistake(key, f"give {size} numbers, not all of them 0.")
        for key in self.declaration.of_type("VectorCount"):
            if (getattr(self, key) or 0) > size:
                raise Mistake(key, f"must be at most {size}, the number of coordinates.")

    def create(self, window: "Window | None") -> "Indicator":
        """The indicator, given its window already built."""
        values: dict[str, object] = dict(self) | {"kind": None, "window": window}
        for key in self.declaration.of_type("Cells"):
            values[key] = {name: dict(side) for name, side in getattr(self, key).items()}
        return self.declaration.load()(**{k: v for k, v in values.items() if v is not None})


def read_indicators(raw: Toml) -> dict[str, IndicatorTable]:
    if not table_of(raw):
        raise InputError("there are none. Add a table such as [indicators.fli] with time = 5.")
    tables = {}
    for name, entry in table_of(raw).items():
        if not isinstance(entry, dict) or (name == "window" and "around" in entry):
            raise Mistake(name, "each indicator needs its own table, such as [indicators.stable].")
        with at(name):
            kind = pick(indicators(), "kind", entry.get("kind", DEFAULT_KIND), "kind")
            tables[name] = _table_of(kind).read(entry)
    return tables


@cache
def _table_of(kind: str) -> type[IndicatorTable]:
    declaration = indicators()[kind]
    # The vector leads, wherever the class has it, since stores hold the keys in that order.
    arguments = sorted(declaration.arguments.items(), key=lambda item: item[1].type != "Direction")
    return table_for(declaration, IndicatorTable, dict(arguments))
