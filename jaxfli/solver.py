"""The settings that say how orbits are computed."""

from dataclasses import dataclass
from typing import NamedTuple

from jaxfli.errors import InputError, suggest
from jaxfli.numbers import fraction


class Precision(NamedTuple):
    limbs: int
    epsilon: float
    default_tolerance: float
    finest_tolerance: float
    digits: int


ENGINES = ("auto", "native", "xla", "diffrax")
# From narrow to wide.
PRECISIONS = {
    "float32": Precision(1, 2.0**-23, 1e-6, 1e-7, 9),
    "float64": Precision(1, 2.0**-52, 1e-12, 1e-16, 17),
    "double-double": Precision(2, 2.0**-104, 1e-28, 1e-31, 33),
}
DEFAULT_MAX_STEPS = 1_000_000
MOST_STEPS = 10**12


@dataclass(frozen=True)
class Solver:
    """How orbits are computed.

    Attributes:
        engine: "native" (SIMD code for this CPU), "xla" (any JAX device), "diffrax" (its Dopri8),
            or "auto": native on a CPU where it can be, else XLA.
        precision: "float64", "double-double" or "float32".
        tolerance: The error allowed in one step of a flow. The default suits the precision.
        max_steps: An orbit that needs more steps gets the status `OUT_OF_STEPS`. The default is
            a million for flows, and no limit for maps.
    """

    engine: str = "auto"
    precision: str = "float64"
    tolerance: float | None = None
    max_steps: int | None = None

    def __post_init__(self) -> None:
        for key, known in (("engine", ENGINES), ("precision", PRECISIONS)):
            if (value := getattr(self, key)) not in known:
                raise InputError(f"unknown {key} {value!r}. {suggest(value, known)}")
        if (self.engine, self.precision) in {("diffrax", "double-double"), ("native", "float32")}:
            raise InputError(
                f"the {self.engine} engine does not run in {self.precision}. "
                'Use engine = "auto" or "xla".'
            )
        if self.tolerance is not None:
            object.__setattr__(self, "tolerance", self._checked_tolerance())
        if self.max_steps is not None:
            steps = fraction(self.max_steps, "max_steps")
            if steps.denominator != 1 or not 1 <= steps <= MOST_STEPS:
                raise InputError(
                    f"max_steps must be a whole number from 1 to {MOST_STEPS:.0e}, "
                    f"not {self.max_steps}."
                )
            object.__setattr__(self, "max_steps", int(steps))

    def _checked_tolerance(self) -> float:
        tolerance = float(fraction(self.tolerance, "tolerance"))
        if not 0 < tolerance < 1:
            raise InputError(f"tolerance must be above 0 and below 1, not {tolerance:g}.")
        if tolerance < self.arithmetic.finest_tolerance:
            wider = [name for name, p in PRECISIONS.items() if tolerance >= p.finest_tolerance]
            cure = (
                f'Set precision = "{wider[0]}".'
                if wider
                else "No precision can: the finest is double-double, "
                f"at {PRECISIONS['double-double'].finest_tolerance:g}."
            )
            raise InputError(
                f"a tolerance of {tolerance:g} is finer than {self.precision} can hold "
                f"({self.arithmetic.finest_tolerance:g}). {cure}"
            )
        return tolerance

    @property
    def arithmetic(self) -> Precision:
        return PRECISIONS[self.precision]

    @property
    def step_tolerance(self) -> float:
        return self.tolerance or self.arithmetic.default_tolerance


class FewOrbitSolver(Solver):
    """For work that follows a few orbits at a time, which would leave many lanes idle."""
