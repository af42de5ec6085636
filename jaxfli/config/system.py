"""`[system]`: what the other tables may ask of it, whether it is built in or a user's own."""

from abc import abstractmethod
from collections.abc import Callable, Collection, Mapping
from fractions import Fraction
from pathlib import Path
from typing import TYPE_CHECKING

from jaxfli.config.mistakes import Mistake
from jaxfli.config.table import Exact, NestedNumbers, Table, Text
from jaxfli.json_data import Record
from jaxfli.solver import Solver

if TYPE_CHECKING:
    from jaxfli.orbits.periodic_orbit import PeriodicOrbit
    from jaxfli.systems.base import System


class SystemTable(Table):
    name: Text
    start_time: Exact | None = None

    # The names in [orbits], and the digest of a file of code that this table names.
    _own_orbits: tuple[str, ...] = ()
    _digest: str | None = None

    @property
    @abstractmethod
    def coordinates(self) -> tuple[str, ...]: ...

    @property
    @abstractmethod
    def parameters(self) -> tuple[str, ...]:
        """The keys that a grid or a file may set instead."""

    @property
    @abstractmethod
    def required(self) -> tuple[str, ...]:
        """Those of them that something must set."""

    @property
    def settings(self) -> tuple[str, ...]:
        """The keys that a grid may set, but not a file."""
        return ("start_time",)

    @property
    @abstractmethod
    def derived(self) -> tuple[str, ...]:
        """The coordinates of which one may be left out of a start."""

    @property
    @abstractmethod
    def level(self) -> str | None:
        """The parameter that it then follows from."""

    @property
    @abstractmethod
    def orbits(self) -> tuple[str, ...]:
        """The names that `find_orbit` knows."""

    @abstractmethod
    def load(self, locate: Callable[[str], Path], grid_names: Collection[str]) -> None:
        """Run any file of code that the table names."""

    @abstractmethod
    def has_default(self, parameter: str) -> bool: ...

    @abstractmethod
    def create(self, values: Mapping[str, object]) -> "System":
        """The system, from the keys that are set, less `name` and `start_time`."""

    def add_orbits(self, names: Collection[str]) -> None:
        self._own_orbits = tuple(names)

    @property
    def orbit_names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys([*self.orbits, *self.necks, *self._own_orbits]))

    @property
    def necks(self) -> tuple[str, ...]:
        """The names that mean a whole neck to a window or a connection."""
        return ()

    def is_neck(self, target: object) -> bool:
        return target in self.necks and target not in self._own_orbits

    def needs_level(self, target: object) -> bool:
        """Whether that target is an orbit of a family, which `level` picks from."""
        return target in self.orbits and target not in self._own_orbits

    def find_orbit(self, system: "System", name: str, solver: Solver) -> "PeriodicOrbit":
        """The periodic orbit of `system` that is called `name`, one of `orbits`."""
        from jaxfli.orbits.lyapunov import lyapunov_orbit

        return lyapunov_orbit(system, name, solver=solver)  # type: ignore[arg-type]

    def value(self, key: str) -> "NestedNumbers | None":
        """What the table gives a parameter or a setting, or None."""
        return self._params.get(key, dict(self).get(key))

    def resolved(self) -> Record:
        return super().resolved() | ({"file_sha256": self._digest} if self._digest else {})

    def sets(self, parameter: str) -> bool:
        return self.value(parameter) is not None

    def require(self, *parameters: str, given: Collection[str] = ()) -> None:
        for name in parameters:
            if not (self.sets(name) or name in given or self.has_default(name)):
                raise Mistake(name, f"missing. Add {name} = … to [system].")

    def build(self, overrides: Mapping[str, Fraction] = {}) -> "System":
        self.require(*self.required, given=overrides)
        values = {key: value for key, value in self if value is not None and key != "name"}
        values |= overrides
        start_time = values.pop("start_time", None)
        system = self.create(values)
        return system if start_time is None else system.replace(start_time=start_time)

    @property
    def _params(self) -> dict[str, NestedNumbers]:
        return dict(self).get("params") or {}
