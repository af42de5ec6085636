"""A whole config. Each table is checked when a command first asks for it."""

import os
from collections.abc import Callable, Iterable, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Self, TypeAlias, cast

from jaxfli.config import mistakes, syntax, user_code
from jaxfli.config.built_in_system import read_built_in
from jaxfli.config.bundled import bundled_configs
from jaxfli.config.connection import ConnectionTable
from jaxfli.config.continuation import ContinuationTable
from jaxfli.config.grid import GridTable, read_grid
from jaxfli.config.history import HistoryTable
from jaxfli.config.indicators import IndicatorTable, read_indicators
from jaxfli.config.manifold import ManifoldTable
from jaxfli.config.orbits import OrbitTable, read_orbits
from jaxfli.config.plot import PlotTable
from jaxfli.config.points import PointsTable
from jaxfli.config.section import SectionTable
from jaxfli.config.solver import SolverTable
from jaxfli.config.system import SystemTable
from jaxfli.config.table import Table, Toml, as_json, table_of
from jaxfli.config.user_system import UserSystemTable
from jaxfli.errors import InputError, suggest
from jaxfli.io.text import read_text
from jaxfli.json_data import Record
from jaxfli.solver import Solver

Checked: TypeAlias = Table | GridTable | dict[str, IndicatorTable] | dict[str, OrbitTable]


def read_system(raw: Toml) -> SystemTable:
    raw = table_of(raw)
    is_own = user_code.names_a_file(raw.get("name"))
    return UserSystemTable.read(raw) if is_own else read_built_in(raw)


TABLES: dict[str, Callable[[Toml], Checked]] = {
    "system": read_system,
    "grid": read_grid,
    "points": PointsTable.read,
    "indicators": read_indicators,
    "orbits": read_orbits,
    "history": HistoryTable.read,
    "section": SectionTable.read,
    "plot": PlotTable.read,
    "connection": ConnectionTable.read,
    "continuation": ContinuationTable.read,
    "manifold": ManifoldTable.read,
    "solver": SolverTable.read,
}
# In characters of a setting that a message repeats.
_LONGEST_SHOWN = 200
# A bundled config with each table that the first example lacks.
_EXAMPLES = {
    "section": "henon-heiles-section",
    "continuation": "earth-moon-families",
    "manifold": "sun-jupiter-manifolds",
}
OPTIONAL = ("plot", "solver", "orbits", "history")


class Config:
    """The tables of a config, with `--set` applied.

    Args:
        raw: The tables as TOML gives them.
        label: What messages call the config.
        folder: Where the files that it names are.
        settings: Overrides, each `key.path=value`.
    """

    def __init__(
        self, raw: Record, label: str, folder: Path = Path(), settings: Sequence[str] = ()
    ) -> None:
        self.raw, self.label, self.folder, self.settings = raw, label, folder, settings
        self._tables: dict[str, Checked] = {}
        overridden = []
        for setting in settings:
            with self.at(
                f"--set {setting[:_LONGEST_SHOWN]}" + "..." * (len(setting) > _LONGEST_SHOWN)
            ):
                overridden.append(syntax.apply_setting(raw, setting)[0])
        for name, value in raw.items():
            if name not in TABLES:
                with self.at(name):
                    raise InputError(_unknown_table(name, value))
        # A mistake in what was just typed is worth a word, even if this command ignores it.
        for name in overridden:
            if name in raw:
                self.table(name)

    @classmethod
    def load(cls, source: str | os.PathLike[str], settings: Sequence[str] = ()) -> Self:
        """Read a file or, if there is none of that name, a bundled config."""
        path, label = _find(os.fspath(source)), os.fspath(source)
        text = read_text(path)
        with mistakes.at("", label):
            raw = syntax.parse(text)
        return cls(raw, label, path.parent, settings)

    def __contains__(self, name: str) -> bool:
        return name in self.raw

    def at(self, key: str) -> AbstractContextManager[None]:
        """Blame this file and `key` for any bad input found inside."""
        return mistakes.at(key, self.label)

    def table(self, name: str) -> Checked:
        if name not in self._tables:
            with self.at(name):
                if name not in self and name not in OPTIONAL:
                    header = "indicators.NAME" if name == "indicators" else name
                    example = _EXAMPLES.get(name, "quickstart")
                    raise InputError(
                        f"missing. Add the table [{header}]; `jaxfli examples {example}` has one."
                    )
                table = TABLES[name](self.raw.get(name, {}))
                if isinstance(table, SystemTable):
                    grid = self.raw.get("grid")
                    table.load(self.locate, list(grid) if isinstance(grid, dict) else [])
                    table.add_orbits(self.orbits)
                self._tables[name] = table
        return self._tables[name]

    @property
    def system(self) -> SystemTable:
        return cast(SystemTable, self.table("system"))

    @property
    def grid(self) -> GridTable:
        return cast(GridTable, self.table("grid"))

    @property
    def points(self) -> PointsTable:
        return cast(PointsTable, self.table("points"))

    @property
    def orbits(self) -> dict[str, OrbitTable]:
        return cast(dict[str, OrbitTable], self.table("orbits"))

    @property
    def history(self) -> HistoryTable:
        return cast(HistoryTable, self.table("history"))

    @property
    def manifold(self) -> ManifoldTable:
        return cast(ManifoldTable, self.table("manifold"))

    @property
    def section(self) -> SectionTable:
        return cast(SectionTable, self.table("section"))

    @property
    def plot(self) -> PlotTable:
        return cast(PlotTable, self.table("plot"))

    @property
    def connection(self) -> ConnectionTable:
        return cast(ConnectionTable, self.table("connection"))

    @property
    def continuation(self) -> ContinuationTable:
        return cast(ContinuationTable, self.table("continuation"))

    @property
    def indicators(self) -> dict[str, IndicatorTable]:
        return cast(dict[str, IndicatorTable], self.table("indicators"))

    @property
    def solver(self) -> Solver:
        return cast(SolverTable, self.table("solver")).build()

    def locate(self, file: str) -> Path:
        """A file that the config names. One named with `--set` may be in the current folder."""
        path = Path(os.path.expanduser(file))
        is_typed = any(file in setting for setting in self.settings)
        return path if is_typed and not os.path.exists(self.folder / path) else self.folder / path

    def resolved(self, names: Iterable[str]) -> Record:
        """Those tables with defaults filled in and numbers as decimal text, ready for JSON."""
        tables = {name: self.table(name) for name in names}
        return {
            name: as_json(table) if isinstance(table, dict) else table.resolved()
            for name, table in tables.items()
        }


def _find(source: str) -> Path:
    bundled = bundled_configs()
    if os.path.exists(source) and not (os.path.isdir(source) and source in bundled):
        return Path(source)
    if source in bundled:
        return bundled[source]
    path = Path(source)
    nearby = [str(path.with_name(file.name)) for file in _toml_files(path)]
    hint = suggest(source, [*nearby, *bundled])
    if not hint.startswith("Did"):
        hint = "Check the path; `jaxfli examples` lists the bundled configs."
    raise InputError(f"{source}: there is no such file or bundled config. {hint}")


def _toml_files(beside: Path) -> list[Path]:
    try:
        return sorted(beside.parent.glob("*.toml")) if beside.name else []
    except OSError:
        return []


def _unknown_table(name: str, value: Toml) -> str:
    if isinstance(value, dict):
        return f"unknown table. {suggest(name, TABLES)}"
    return f"this key is outside every table. Put it in one of: {', '.join(TABLES)}."
