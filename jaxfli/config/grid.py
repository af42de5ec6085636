"""`[grid]`: axes, and values held fixed."""

from dataclasses import dataclass
from fractions import Fraction

from jaxfli.config.mistakes import Mistake, at
from jaxfli.config.table import Toml, as_json, number, table_of
from jaxfli.errors import suggest
from jaxfli.json_data import Record
from jaxfli.scanning.axis import Axis
from jaxfli.scanning.grid import Grid

_AXIS_KEYS = ("min", "max", "n", "center", "width", "log_min", "log_max")


@dataclass(frozen=True)
class GridTable:
    """Its keys are the system's names, so it is not a model with fixed fields."""

    entries: Record
    grid: Grid

    def resolved(self) -> Record:
        return {name: as_json(entry) for name, entry in self.entries.items()}


def read_grid(raw: Toml) -> GridTable:
    entries: Record = {}
    axes, fixed = {}, {}
    for name, entry in table_of(raw).items():
        with at(name):
            if isinstance(entry, dict):
                entries[name] = {key: _axis_number(key, value) for key, value in entry.items()}
                axes[name] = Axis.from_table(entries[name])
            elif isinstance(entry, list):
                entries[name] = [number(value) for value in entry]
                axes[name] = Axis.of(entries[name])
            else:
                entries[name] = fixed[name] = number(entry)
    return GridTable(entries, Grid(axes, fixed))


def _axis_number(key: str, value: Toml) -> int | Fraction:
    if key not in _AXIS_KEYS:
        raise Mistake(key, f"unknown key. {suggest(key, _AXIS_KEYS)}")
    with at(key):
        exact = number(value)
    return int(exact) if key == "n" and exact.denominator == 1 else exact
