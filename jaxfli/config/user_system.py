"""`[system]` with `name = "file.py:NAME"`. Reading it runs that file, and so loads JAX."""

import inspect
from collections.abc import Callable, Collection, Mapping
from fractions import Fraction
from pathlib import Path
from typing import TYPE_CHECKING

from pydantic import Field

from jaxfli.config import user_code
from jaxfli.config.mistakes import Mistake, at
from jaxfli.config.system import SystemTable
from jaxfli.config.table import Names, NestedNumbers, Numbers, Positive, Sign, Toml, table_of
from jaxfli.errors import InputError, suggest
from jaxfli.numbers import ExactFloat

if TYPE_CHECKING:
    from jaxfli.systems.base import System


class UserSystemTable(SystemTable):
    """Every key that is not listed here is a parameter."""

    given_coordinates: Names | None = Field(None, alias="coordinates")
    escape_radius: Positive | None = None
    root: Sign | None = None
    params: dict[str, Numbers] = Field(default_factory=dict)

    _system: "System"

    @classmethod
    def read(cls, raw: Toml) -> "UserSystemTable":
        raw = table_of(raw)
        own = {key: value for key, value in raw.items() if key in cls.known_keys()}
        with at("params"):
            params = table_of(own.get("params", {})) | {k: raw[k] for k in raw if k not in own}
        try:
            return super().read(own | {"params": params})
        except Mistake as error:
            key = error.key.removeprefix("params.")
            raise Mistake(key if key in raw else error.key, error.cause) from None

    def load(self, locate: Callable[[str], Path], grid_names: Collection[str]) -> None:
        with at("name"):
            code = user_code.load(self.name, locate)
            system, params = self._made(code)
        if self.given_coordinates and system.coordinates:
            raise Mistake("coordinates", f"{self.name} has its own. Leave this key out.")
        if not isinstance(system.params, dict) and params:
            raise Mistake(next(iter(params)), f"the params of {self.name} are not a dict. Use one.")
        if not system.coordinates:
            parameters = {*params, *system.parameters()}
            names = self.given_coordinates or [n for n in grid_names if n not in parameters]
            if not names:
                raise Mistake("coordinates", 'missing. Add them: coordinates = ["x", "y"].')
            system = system.for_names(names)
        unknown = [name for name in grid_names if name not in system.coordinates]
        self._system = with_parameters(system, params, unknown)
        self._digest = code.digest

    def _made(self, code: user_code.UserCode) -> tuple["System", dict[str, NestedNumbers]]:
        """The system, and the parameters that were not used up in making it."""
        from jaxfli.systems.base import System

        if isinstance(code.value, System):
            return code.value, self.params
        if callable(code.value):
            with user_code.running(code.file):
                takes = inspect.signature(code.value).parameters
                takes_all = any(one.kind is one.VAR_KEYWORD for one in takes.values())
                used = {k: _plain(v) for k, v in self.params.items() if takes_all or k in takes}
                lacking = [
                    name
                    for name, one in takes.items()
                    if one.default is one.empty and name not in used and "VAR" not in one.kind.name
                ]
                system = None if lacking else code.value(**used)
            if isinstance(system, System):
                return system, {key: self.params[key] for key in self.params if key not in used}
            if lacking:
                raise InputError(
                    f"{self.name} is a function that needs {', '.join(lacking)}. If it makes a "
                    "system, set them in [system]. If it is the equations, wrap it in that file "
                    "and name the result: system = jf.Flow(function, coordinates=...), or jf.Map."
                )
        raise InputError(
            f"{self.name} is not a system. Name a jf.Flow, jf.Map or jf.Hamiltonian, "
            "or a function that returns one."
        )

    @property
    def coordinates(self) -> tuple[str, ...]:
        return self._system.coordinates

    @property
    def parameters(self) -> tuple[str, ...]:
        return tuple(name for name in self._system.parameters() if name not in self.settings)

    @property
    def required(self) -> tuple[str, ...]:
        return tuple(name for name in self.parameters if name != self.level)

    @property
    def derived(self) -> tuple[str, ...]:
        return self._system.derived

    @property
    def level(self) -> str | None:
        return self._system.level or None

    @property
    def orbits(self) -> tuple[str, ...]:
        return self._system.named_orbits

    def has_default(self, parameter: str) -> bool:
        return self._system.parameters()[parameter] is not None

    def create(self, values: Mapping[str, object]) -> "System":
        used_up = ("given_coordinates", "params")
        return self._system.replace(**{k: v for k, v in values.items() if k not in used_up})


def with_parameters(
    system: "System", values: dict[str, NestedNumbers], maybe: Collection[str] = ()
) -> "System":
    """`system` with these parameters, which its author need not have declared.

    Those in `maybe` are declared too, with no value, if the equations use them.
    """
    from jaxfli.systems.usage import depends_on

    if not isinstance(system.params, dict):
        return system
    declared = [*system.params, "start_time"]
    for name in values:
        if name in system.coordinates:
            raise Mistake(name, "this is a coordinate. Give its value in [grid].")
    new = [name for name in dict.fromkeys([*values, *maybe]) if name not in declared]
    trial = system.with_values(dict.fromkeys(new, 1.0)).replace(**values)
    used = [name for name in new if depends_on(trial, name)]
    for name in values:
        if name in new and name not in used:
            hint = suggest(name, [*declared, *used])
            raise Mistake(name, f"the system's equations do not use this parameter. {hint}")
    return system.with_values(dict.fromkeys(used)).replace(**values)


def _plain(value: NestedNumbers) -> object:
    """A number as a function of the user's expects it."""
    if isinstance(value, Fraction):
        return int(value) if value.denominator == 1 else ExactFloat(value)
    return [_plain(item) for item in value]
