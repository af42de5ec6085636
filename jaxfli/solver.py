"""The settings that say how orbits are computed."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, NamedTuple, TypedDict

from jaxfli.errors import InputError, suggest
from jaxfli.numbers import Number, fraction, positive

if TYPE_CHECKING:
    from diffrax import AbstractSolver


class Precision(NamedTuple):
    limbs: int
    epsilon: float
    default_tolerance: float
    finest_tolerance: float
    digits: int


ENGINES = ("auto", "native", "cuda", "xla", "diffrax")
# The engines that lower a step to machine code themselves.
LOWERED_ENGINES = ("native", "cuda")
# diffrax's solvers by name, so that a config's mistake is met before JAX loads.
_PAIRS = ("Heun", "Midpoint", "Ralston", "Bosh3", "Tsit5", "Dopri5", "Dopri8")
_IMPLICIT = (
    *("ImplicitEuler", "Kvaerno3", "Kvaerno4", "Kvaerno5"),
    *("Sil3", "KenCarp3", "KenCarp4", "KenCarp5"),
)
METHODS = ("Euler", "ReversibleHeun", "LeapfrogMidpoint", *_PAIRS, *_IMPLICIT)
# From narrow to wide.
PRECISIONS = {
    "float32": Precision(1, 2.0**-23, 1e-6, 1e-7, 9),
    "float64": Precision(1, 2.0**-52, 1e-12, 1e-16, 17),
    "double-double": Precision(2, 2.0**-104, 1e-28, 1e-31, 33),
}
DEFAULT_MAX_STEPS = 1_000_000
MOST_STEPS = 10**12
# To 1e-15. Below that, rounding outweighs the error of a step.
_MOST_TIGHTENING = 1e-3

Scales = Number | Mapping[str, Number] | tuple[tuple[str, float], ...]


@dataclass(frozen=True)
class Solver:
    """How orbits are computed.

    Attributes:
        engine: "native" (SIMD code for this CPU), "cuda" (one kernel on an NVIDIA GPU), "xla" (any
            JAX device), "diffrax" (its own steps, as plain XLA operations), or "auto": native or
            CUDA where it can be, else XLA.
        precision: "float64", "double-double" or "float32".
        tolerance: The error allowed in one step of a flow. The default suits the precision, and
            in float64 tightens with the length of a run.
        max_steps: An orbit that needs more steps gets the status `OUT_OF_STEPS`. The default is
            a million for flows, and no limit for maps.
        method: A diffrax solver or its name, such as "Tsit5", or "Kvaerno5" for a stiff flow. The
            default is the engine's own.
        max_step: The longest time that one step of a flow may take, so that none passes over a
            short pulse.
        scales: The typical size of some coordinates by name, or one size for all. A step's error
            stays below `tolerance * (scale + |value|)`. By default they come from each start.
        adaptive: Whether a scan skips the regions that cannot reach an indicator's window.
    """

    engine: str = "auto"
    precision: str = "float64"
    tolerance: float | None = None
    max_steps: int | None = None
    method: "str | AbstractSolver | None" = None
    max_step: float | None = None
    # Kept as a float or as pairs, since a solver must be hashable.
    scales: Scales | None = None
    adaptive: bool = False

    def __post_init__(self) -> None:
        for key, known in (("engine", ENGINES), ("precision", PRECISIONS)):
            if (value := getattr(self, key)) not in known:
                raise InputError(f"unknown {key} {value!r}. {suggest(value, known)}")
        if (self.engine, self.precision) == ("diffrax", "double-double") or (
            self.engine in LOWERED_ENGINES and self.precision == "float32"
        ):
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
        if self.method is not None:
            self._check_method()
        if self.max_step is not None:
            if not (longest := float(fraction(self.max_step, "max_step"))) > 0:
                raise InputError(f"max_step must be a time above 0, not {self.max_step}.")
            object.__setattr__(self, "max_step", longest)
        if self.scales is not None:
            object.__setattr__(self, "scales", _checked_scales(self.scales))
        if self.adaptive not in (True, False):
            raise InputError(f"adaptive must be true or false, not {self.adaptive!r}.")

    def _check_method(self) -> None:
        if not isinstance(self.method, str):
            from jaxfli import methods

            methods.check(self.diffrax_method)
        elif self.method not in METHODS:
            raise InputError(f"unknown method {self.method!r}. {suggest(self.method, METHODS)}")
        if self.arithmetic.limbs > 1:
            raise InputError(
                "diffrax's methods have only the digits of float64, so double-double cannot use "
                'them. Leave out method, or set precision = "float64".'
            )
        if self.engine in LOWERED_ENGINES and self.needs_diffrax:
            raise InputError(
                f"the {self.engine} engine runs only explicit Runge-Kutta pairs, and "
                f'{self.method_name} is not one. Use engine = "auto".'
            )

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

    @property
    def tightening(self) -> float:
        """The least share of `step_tolerance` that a long run may go down to."""
        return _MOST_TIGHTENING if self.tolerance is None and self.precision == "float64" else 1.0

    @property
    def diffrax_method(self) -> "AbstractSolver":
        import diffrax

        method = "Dopri8" if self.method is None else self.method
        return getattr(diffrax, method)() if isinstance(method, str) else method

    @property
    def method_name(self) -> str | None:
        if self.method is None or isinstance(self.method, str):
            return self.method
        from jaxfli import methods

        return methods.describe(self.method)

    @property
    def needs_diffrax(self) -> bool:
        """Whether the method is one that only diffrax's own code can step."""
        if self.method is None or isinstance(self.method, str):
            return self.method not in (None, *_PAIRS)
        from jaxfli import methods

        return not methods.has_tableau(self.method)

    @property
    def is_implicit(self) -> bool:
        if self.method is None or isinstance(self.method, str):
            return self.method in _IMPLICIT
        from jaxfli import methods

        return methods.is_implicit(self.method)

    def describe(self) -> dict[str, object]:
        """What a store records. Stores from before a setting existed lack it, as unset ones do."""
        scales = dict(self.scales) if isinstance(self.scales, tuple) else self.scales
        later = {"method": self.method_name, "max_step": self.max_step, "scales": scales}
        return {
            "engine": self.engine,
            "precision": self.precision,
            "tolerance": self.step_tolerance,
            "max_steps": self.max_steps,
            **{key: value for key, value in later.items() if value is not None},
            **({"adaptive": True} if self.adaptive else {}),
        }


def _checked_scales(scales: Scales) -> Scales:
    is_pairs = isinstance(scales, tuple) and all(isinstance(pair, tuple) for pair in scales)
    if is_pairs or isinstance(scales, Mapping):
        named = dict(scales)  # type: ignore[arg-type]
        return tuple(
            (name, positive(named[name], f"scales: {name}")) for name in sorted(named, key=str)
        )
    if isinstance(scales, list | tuple):
        raise InputError('scales must be one number, or name its coordinates: {"x": 1e-10}.')
    return positive(scales, "scales")


class SolverSettings(TypedDict, total=False):
    """The fields of `Solver`, for type checkers."""

    engine: str
    precision: str
    tolerance: float | None
    max_steps: int | None
    method: "str | AbstractSolver | None"
    max_step: float | None
    scales: Scales | None
    adaptive: bool


def solver_with(
    solver: Solver | None, settings: SolverSettings, caller: Callable[..., object]
) -> Solver:
    """The solver that a function was given, changed by the keywords that it was given too."""
    names = [field.name for field in fields(Solver)]
    for key in settings:
        if key not in names:
            options = [*(caller.__kwdefaults__ or ()), *names]
            raise InputError(f"{caller.__name__} has no option {key!r}. {suggest(key, options)}")
    if solver is not None and not isinstance(solver, Solver):
        raise InputError(
            f'solver must be a Solver, such as jf.Solver(engine="xla"), not {solver!r}.'
        )
    return replace(solver or Solver(), **settings)


class FewOrbitSolver(Solver):
    """For work that follows a few orbits at a time, which would leave many lanes idle."""


class CheckingSolver(Solver):
    """The same at a quarter of the tolerance, or at four times it if the precision has no finer."""

    @property
    def _factor(self) -> float:
        return 1 / 4 if super().step_tolerance / 4 >= self.arithmetic.finest_tolerance else 4

    @property
    def step_tolerance(self) -> float:
        return super().step_tolerance * self._factor

    @property
    def error_per_change(self) -> float:
        """What turns a change from the plain solver's result into that one's error, which is about
        proportional to the tolerance."""
        return 1 / abs(1 - self._factor)
