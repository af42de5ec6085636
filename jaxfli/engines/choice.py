"""Which engine a solver stands for on a kind of device, and which method that engine steps with."""

import jax

from jaxfli.engines.cuda import trust
from jaxfli.engines.steppers.base import Stepper
from jaxfli.errors import InputError
from jaxfli.solver import LOWERED_ENGINES, FewOrbitSolver, Solver


def engine_for(solver: Solver, platform: str | None = None) -> str:
    """The engine to try first, by default on the platform that JAX computes on."""
    platform, engine = platform or jax.default_backend(), solver.engine
    if solver.needs_diffrax:
        engine = "diffrax"
    elif engine == "auto" and solver.precision == "float32":
        engine = "xla"
    elif engine == "auto" and (platform == "cpu" or isinstance(solver, FewOrbitSolver)):
        engine = "native"
    elif engine == "auto":
        engine = "cuda" if platform in ("gpu", "cuda") and trust.is_trusted() else "xla"
    if platform == "tpu" and engine != "native" and solver.precision != "float32":
        raise InputError(
            f'a TPU cannot compute in {solver.precision}. Set precision = "float32", or stay on '
            'the CPU with engine = "native" or JAX_PLATFORMS=cpu.'
        )
    return engine


def stepper_for(solver: Solver, engine: str, discrete: bool) -> Stepper:
    from jaxfli.engines.steppers.extrapolation import EXTRAPOLATION
    from jaxfli.engines.steppers.taylor import taylor_if_suited
    from jaxfli.engines.steppers.verner import VERNER

    if solver.arithmetic.limbs > 1:
        return EXTRAPOLATION
    if not discrete and (engine == "diffrax" or solver.method is not None):
        from jaxfli.engines.steppers.from_diffrax import by_diffrax, from_tableau

        if engine == "diffrax" or solver.needs_diffrax:
            return by_diffrax(solver.diffrax_method, solver.step_tolerance)
        return from_tableau(solver.diffrax_method)
    # XLA takes minutes to compile the thousands of small operations in a Taylor series.
    return VERNER._replace(faster=taylor_if_suited) if engine in LOWERED_ENGINES else VERNER
