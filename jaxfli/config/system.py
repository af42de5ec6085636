"""`[system]`, and the registry of systems that a config can name."""

from collections.abc import Callable, Collection, Mapping
from fractions import Fraction
from pathlib import Path
from typing import Annotated, Any, ClassVar

from pydantic import PlainValidator

import jaxfli
from jaxfli.config import user_code
from jaxfli.config.mistakes import Mistake, at
from jaxfli.config.table import (
    AS_JSON,
    Exact,
    Numbers,
    Positive,
    Table,
    Text,
    number,
    pick,
    table_of,
)
from jaxfli.errors import InputError


class SystemTable(Table):
    """A subclass adds a key for each parameter, and says what can be checked without JAX."""

    coordinates: ClassVar[tuple[str, ...]]
    # The keys that a grid or a file may set instead, and those of them that something must set.
    parameters: ClassVar[tuple[str, ...]]
    required: ClassVar[tuple[str, ...]] = ()
    # Those that a grid may set, but not a file.
    settings: ClassVar[tuple[str, ...]] = ("start_time",)
    # One of `derived` may be left out, and then follows from the parameter `level`.
    derived: ClassVar[tuple[str, ...]] = ()
    level: ClassVar[str | None] = None
    # Names that `find_orbit` knows.
    orbits: ClassVar[tuple[str, ...]] = ()
    # The class whose keywords the keys are.
    builds: ClassVar[str]

    name: Text
    start_time: Exact | None = None

    # The names in [orbits], and the digest of a file of code that this table names.
    _own_orbits: tuple[str, ...] = ()
    _digest: str | None = None

    def load(self, locate: Callable[[str], Path], grid_names: Collection[str]) -> None:
        """Run any file of code that the table names."""

    def add_orbits(self, names: Collection[str]) -> None:
        self._own_orbits = tuple(names)

    @property
    def orbit_names(self) -> tuple[str, ...]:
        return (*self.orbits, *self._own_orbits)

    def needs_level(self, orbit: Any) -> bool:
        """Whether that target is an orbit of a family, which `level` picks from."""
        return orbit in self.orbits and orbit not in self._own_orbits

    def create(self, **values: Any) -> Any:
        """The system, from the keys that are set, less `name` and `start_time`."""
        return getattr(jaxfli, self.builds)(**values)

    def find_orbit(self, system: Any, name: str, solver: Any) -> Any:
        """The periodic orbit of `system` that is called `name`, one of `orbits`."""
        return jaxfli.lyapunov_orbit(system, name, solver=solver)

    def value(self, key: str) -> Any:
        """What the table gives a parameter or a setting, or None."""
        own = dict(self)
        return (own.get("params") or {}).get(key, own.get(key))

    def has_default(self, parameter: str) -> bool:
        return False

    def resolved(self) -> dict[str, Any]:
        return super().resolved() | ({"file_sha256": self._digest} if self._digest else {})

    def sets(self, parameter: str) -> bool:
        return self.value(parameter) is not None

    def require(self, *parameters: str, given: Mapping[str, Any] = {}) -> None:
        for name in parameters:
            if not (self.sets(name) or name in given or self.has_default(name)):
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


Sign = Annotated[int, PlainValidator(_sign)]


def _mass_ratio(value: Any) -> Fraction:
    if not 0 < number(value) <= 0.5:
        raise InputError(f"must be above 0 and at most 1/2, not {value}. It is m2 / (m1 + m2).")
    return number(value)


class CR3BPTable(SystemTable):
    coordinates = ("x", "y", "vx", "vy")
    required = ("mu",)
    settings = ("start_time", "primary_radius", "secondary_radius")
    derived = ("vx", "vy")
    level = "jacobi"
    orbits = ("L1", "L2", "L3")

    preset: Text | None = None
    mu: Annotated[Fraction, PlainValidator(_mass_ratio), AS_JSON] | None = None
    jacobi: Exact | None = None
    root: Sign = 1
    primary_radius: Exact | None = None
    secondary_radius: Exact | None = None
    escape_radius: Positive | None = None
    perturbation: Text | None = None
    params: dict[str, Numbers] | None = None

    _function: Any = None

    @property
    def parameters(self) -> tuple[str, ...]:  # type: ignore[override]
        scalars = [name for name, x in (self.params or {}).items() if isinstance(x, Fraction)]
        return ("mu", "jacobi", *scalars)

    def load(self, locate: Callable[[str], Path], grid_names: Collection[str]) -> None:
        if self.perturbation is not None:
            with at("perturbation"):
                self._function, _, self._digest = user_code.load(self.perturbation, locate)
        elif self.params:
            raise Mistake("params", 'these are for a perturbation = "file.py:NAME". Add one.')

    def sets(self, parameter: str) -> bool:
        return super().sets(parameter) or (parameter == "mu" and self.preset is not None)

    def create(self, **values: Any) -> Any:
        if (preset := values.pop("preset", None)) is not None:
            with at("preset"):
                values.setdefault("mu", jaxfli.CR3BP.preset(preset).mu)
        params = {name: values.pop(name, x) for name, x in (self.params or {}).items()}
        return jaxfli.CR3BP(**values | {"perturbation": self._function, "params": params})


class StandardMapTable(SystemTable):
    builds = "StandardMap"
    coordinates = ("theta", "p")
    parameters = required = ("k",)

    k: Exact | None = None


class ModelMapTable(SystemTable):
    builds = "ModelMap"
    coordinates = ("phi", "I")
    parameters = required = ("sigma",)

    sigma: Exact | None = None


class HenonTable(SystemTable):
    builds = "Henon"
    coordinates = ("x", "y")
    parameters = ("a", "b")

    a: Exact | None = None
    b: Exact | None = None
    escape_radius: Positive | None = None


class FroeschleTable(SystemTable):
    builds = "FroeschleMap"
    coordinates = ("theta1", "theta2", "p1", "p2")
    parameters = required = ("k1", "k2", "coupling")

    k1: Exact | None = None
    k2: Exact | None = None
    coupling: Exact | None = None


class HenonHeilesTable(SystemTable):
    builds = "HenonHeiles"
    coordinates = ("x", "y", "px", "py")
    parameters = ("energy",)
    derived = ("px", "py")
    level = "energy"

    energy: Exact | None = None
    root: Sign = 1
    escape_radius: Positive | None = None


class ArnoldWebTable(SystemTable):
    builds = "ArnoldWeb"
    coordinates = ("phi1", "phi2", "phi3", "I1", "I2", "I3")
    parameters = ("eps", "energy")
    required = ("eps",)
    derived = ("I1", "I2", "I3")
    level = "energy"

    eps: Exact | None = None
    energy: Exact | None = None
    root: Sign = 1


class ForcedPendulumTable(SystemTable):
    builds = "ForcedPendulum"
    coordinates = ("theta", "p")
    parameters = ("amplitude", "omega", "damping")
    required = ("amplitude",)

    amplitude: Exact | None = None
    omega: Exact | None = None
    damping: Exact | None = None


class DoubleGyreTable(SystemTable):
    builds = "DoubleGyre"
    coordinates = ("x", "y")
    parameters = ("A", "eps", "omega")

    A: Exact | None = None
    eps: Exact | None = None
    omega: Exact | None = None


class LorenzTable(SystemTable):
    builds = "Lorenz"
    coordinates = ("x", "y", "z")
    parameters = ("sigma", "rho", "beta")

    sigma: Exact | None = None
    rho: Exact | None = None
    beta: Exact | None = None
    escape_radius: Positive | None = None


SYSTEMS: dict[str, type[SystemTable]] = {
    "cr3bp": CR3BPTable,
    "standard-map": StandardMapTable,
    "model-map": ModelMapTable,
    "henon": HenonTable,
    "froeschle": FroeschleTable,
    "henon-heiles": HenonHeilesTable,
    "arnold-web": ArnoldWebTable,
    "forced-pendulum": ForcedPendulumTable,
    "double-gyre": DoubleGyreTable,
    "lorenz": LorenzTable,
}


def read_system(raw: Any) -> SystemTable:
    if "preset" in table_of(raw):
        raw = {"name": "cr3bp", **raw}
    if "name" not in raw:
        raise Mistake("name", f"missing. Add one of: {', '.join(SYSTEMS)}, or file.py:NAME.")
    if user_code.names_a_file(raw["name"]):
        from jaxfli.config.user_system import UserSystemTable

        return UserSystemTable.read(raw)
    return pick(SYSTEMS, "name", raw["name"], "system").read(raw)
