"""`[system]` with the `name` of a built-in system. Its keys follow from that one's declaration."""

from collections.abc import Callable, Collection, Mapping
from fractions import Fraction
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar

from jaxfli.config import user_code
from jaxfli.config.declared import table_for
from jaxfli.config.mistakes import Mistake, at
from jaxfli.config.system import SystemTable
from jaxfli.config.table import Text, TomlTable, pick
from jaxfli.declaration import Declaration, systems
from jaxfli.errors import InputError, suggest
from jaxfli.numbers import fraction
from jaxfli.solver import Solver
from jaxfli.systems.threebody.lagrange import NECKS

if TYPE_CHECKING:
    from jaxfli.orbits.periodic_orbit import PeriodicOrbit
    from jaxfli.systems.base import System


class BuiltInSystemTable(SystemTable):
    declaration: ClassVar[Declaration]

    # What the keys of the type `Equations` name.
    _functions: Mapping[str, object] = {}

    @property
    def coordinates(self) -> tuple[str, ...]:
        is_spatial = getattr(self, "spatial", False)
        return self.declaration.names("spatial_coordinates" if is_spatial else "coordinates")

    @property
    def parameters(self) -> tuple[str, ...]:
        scalars = [name for name, x in self._params.items() if isinstance(x, Fraction)]
        return (*self.declaration.of_type("Parameter"), *scalars)

    @property
    def required(self) -> tuple[str, ...]:
        return tuple(name for name, one in self.declaration.arguments.items() if one.required)

    @property
    def settings(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys([*super().settings, *self.declaration.of_type("Setting")]))

    @property
    def derived(self) -> tuple[str, ...]:
        if "spatial" in self.declaration.arguments:  # Any velocity of a three-body problem.
            return self.coordinates[len(self.coordinates) // 2 :]
        return self.declaration.names("derived")

    @property
    def level(self) -> str | None:
        return self.declaration.constant("level", "") or None

    @property
    def orbits(self) -> tuple[str, ...]:
        return self.declaration.names("named_orbits")

    @property
    def necks(self) -> tuple[str, ...]:
        has_them = getattr(self, "spatial", False) or self.declaration.constant("is_forced", False)
        return NECKS if has_them else ()

    def find_orbit(self, system: "System", name: str, solver: Solver) -> "PeriodicOrbit":
        """Under a forcing, a Lagrange point's name is the periodic orbit that replaces it."""
        from jaxfli.orbits.shooting import periodic_orbit
        from jaxfli.systems.threebody.model import ThreeBody

        if name in self.orbits or not isinstance(system, ThreeBody):
            return super().find_orbit(system, name, solver)
        return periodic_orbit(system, system.lagrange_point(name), name=name, solver=solver)

    def load(self, locate: Callable[[str], Path], grid_names: Collection[str]) -> None:
        self._preset()
        functions = {}
        for key in (keys := self.declaration.of_type("Equations")):
            if (reference := getattr(self, key)) is not None:
                with at(key):
                    functions[key], _, self._digest = user_code.load(reference, locate)
        if keys and self._params and not functions:
            raise Mistake("params", f'these are for a {keys[0]} = "file.py:NAME". Add one.')
        self._functions = functions

    def has_default(self, parameter: str) -> bool:
        argument = self.declaration.arguments.get(parameter)
        return argument is not None and argument.default is not None

    def sets(self, parameter: str) -> bool:
        return super().sets(parameter) or parameter in self._preset()

    def create(self, values: Mapping[str, object]) -> "System":
        keywords = {**self._preset(), **values, **self._functions}
        keywords.pop("preset", None)
        for name in self.declaration.of_type("Parameter", "Setting"):
            if name in self._params:
                raise InputError(f"give {name} as its own argument, not in params.")
        if self._params:
            keywords["params"] = {name: keywords.pop(name, x) for name, x in self._params.items()}
        return self.declaration.load()(**keywords)

    def _preset(self) -> dict[str, Fraction]:
        if (name := getattr(self, "preset", None)) is None:
            return {}
        presets = self.declaration.presets
        if name.lower() not in presets:
            raise Mistake("preset", f"unknown preset {name!r}. {suggest(name, presets)}")
        return {key: fraction(value) for key, value in presets[name.lower()].items()}


def read_built_in(raw: TomlTable) -> BuiltInSystemTable:
    if "preset" in raw and "name" not in raw:
        raw = {"name": _owner_of_preset(str(raw["preset"]).lower()), **raw}
    if "name" not in raw:
        raise Mistake("name", f"missing. Add one of: {', '.join(systems())}, or file.py:NAME.")
    return _table_of(pick(systems(), "name", raw["name"], "system")).read(raw)


def _owner_of_preset(preset: str) -> str:
    """The system with the most presets that has it, or else one that can suggest another."""
    owners = sorted(systems(), key=lambda name: -len(systems()[name].presets))
    return next((name for name in owners if preset in systems()[name].presets), owners[0])


@cache
def _table_of(name: str) -> type[BuiltInSystemTable]:
    declaration = systems()[name]
    more_keys = {"preset": (Text | None, None)} if declaration.presets else {}
    return table_for(declaration, BuiltInSystemTable, declaration.arguments, **more_keys)
