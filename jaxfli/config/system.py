"""`[system]`, and the registry of systems that a config can name."""

from collections.abc import Mapping
from fractions import Fraction
from typing import Annotated, Any, ClassVar

from pydantic import PlainValidator

import jaxfli
from jaxfli.config.mistakes import Mistake, at
from jaxfli.config.table import AS_JSON, Exact, Positive, Table, Text, number, pick, table_of
from jaxfli.errors import InputError


class SystemTable(Table):
    """A subclass adds a key for each parameter, and says what can be checked without JAX."""

    coordinates: ClassVar[tuple[str, ...]]
    # The keys that a grid or a file may set instead, and those of them that something must set.
    parameters: ClassVar[tuple[str, ...]]
    required: ClassVar[tuple[str, ...]]
    # Those that a grid may set, but not a file.
    settings: ClassVar[tuple[str, ...]] = ("start_time",)
    # One of `derived` may be left out, and then follows from the parameter `level`.
    derived: ClassVar[tuple[str, ...]] = ()
    level: ClassVar[str | None] = None
    # Names that `find_orbit` knows.
    orbits: ClassVar[tuple[str, ...]] = ()

    name: Text
    start_time: Exact | None = None

    def create(self, **values: Any) -> Any:
        """The system, from the keys that are set, less `name` and `start_time`."""
        raise NotImplementedError

    def find_orbit(self, system: Any, name: str, solver: Any) -> Any:
        """The periodic orbit of `system` that is called `name`, one of `orbits`."""
        raise NotImplementedError

    def sets(self, parameter: str) -> bool:
        return getattr(self, parameter) is not None

    def require(self, *parameters: str, given: Mapping[str, Any] = {}) -> None:
        for name in parameters:
            if not self.sets(name) and name not in given:
                raise Mistake(name, f"missing. Add {name} = … to [system].")

    def build(self, overrides: Mapping[str, Fraction] = {}) -> Any:
        self.require(*self.required, given=overrides)
        values = {key: value for key, value in self if value is not None and key != "name"}
        values |= overrides
        start_time = values.pop("start_time", None)
        system = self.create(**values)
        return system if start_time is None else system.replace(start_time=start_time)


def _sign(value: Any) -> int:
    if number(value) not in (1, -1):
        raise InputError(f"must be 1 (the missing velocity is >= 0) or -1 (<= 0), not {value}.")
    return int(number(value))


def _mass_ratio(value: Any) -> Fraction:
    if not 0 < number(value) <= 0.5:
        raise InputError(f"must be above 0 and at most 1/2, not {value}. It is m2 / (m1 + m2).")
    return number(value)


class CR3BPTable(SystemTable):
    coordinates = ("x", "y", "vx", "vy")
    parameters = ("mu", "jacobi")
    required = ("mu",)
    settings = ("start_time", "primary_radius", "secondary_radius")
    derived = ("vx", "vy")
    level = "jacobi"
    orbits = ("L1", "L2", "L3")

    preset: Text | None = None
    mu: Annotated[Fraction, PlainValidator(_mass_ratio), AS_JSON] | None = None
    jacobi: Exact | None = None
    root: Annotated[int, PlainValidator(_sign)] = 1
    primary_radius: Exact | None = None
    secondary_radius: Exact | None = None
    escape_radius: Positive | None = None

    def sets(self, parameter: str) -> bool:
        return super().sets(parameter) or (parameter == "mu" and self.preset is not None)

    def create(self, **values: Any) -> Any:
        if (preset := values.pop("preset", None)) is None:
            return jaxfli.CR3BP(**values)
        with at("preset"):
            system = jaxfli.CR3BP.preset(preset)
        return system.replace(**values)

    def find_orbit(self, system: Any, name: str, solver: Any) -> Any:
        return jaxfli.lyapunov_orbit(system, name, solver=solver)


class StandardMapTable(SystemTable):
    coordinates = ("theta", "p")
    parameters = required = ("k",)

    k: Exact | None = None

    def create(self, **values: Any) -> Any:
        return jaxfli.StandardMap(**values)


class ModelMapTable(SystemTable):
    coordinates = ("phi", "I")
    parameters = required = ("sigma",)

    sigma: Exact | None = None

    def create(self, **values: Any) -> Any:
        return jaxfli.ModelMap(**values)


SYSTEMS: dict[str, type[SystemTable]] = {
    "cr3bp": CR3BPTable,
    "standard-map": StandardMapTable,
    "model-map": ModelMapTable,
}


def read_system(raw: Any) -> SystemTable:
    if "preset" in table_of(raw):
        raw = {"name": "cr3bp", **raw}
    if "name" not in raw:
        raise Mistake("name", f"missing. Add one of: {', '.join(SYSTEMS)}.")
    return pick(SYSTEMS, "name", raw["name"], "system").read(raw)
