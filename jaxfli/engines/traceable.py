"""Single orbits as functions that JAX can transform. Under `vmap` they run on an engine's lanes."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfli.engines import at_start, runner
from jaxfli.engines.evaluate import checked, integration, may_be_trapped, screen_for
from jaxfli.engines.integration import Integration
from jaxfli.engines.program import all_bits, dtype_of
from jaxfli.engines.staging.packing import Packed
from jaxfli.engines.staging.primitive import on_lanes
from jaxfli.engines.staging.tasks import Orbit, Sampled, Tallied
from jaxfli.errors import InputError
from jaxfli.indicators.base import Indicator
from jaxfli.indicators.fli import FLI
from jaxfli.indicators.state import FinalState
from jaxfli.indicators.symmetry import generic_vector, is_trapped
from jaxfli.indicators.window import Window
from jaxfli.solver import LOWERED_ENGINES, Solver, solver_with
from jaxfli.status import Status
from jaxfli.systems import inverse
from jaxfli.systems.base import System
from jaxfli.systems.tracing import as_leaf, require_float64
from jaxfli.types import Direction, Scalar, ScalarLike, Transient, Vector, VectorLike

_SAMPLES = 201


class Trajectory(NamedTuple):
    """An orbit at several times, along the first axis.

    Attributes:
        t: The time since the start.
        z: The state, with each angle within half a period of 0. NaN where the status is not ok.
        tangent: The tangent vector of the FLI. In a three-body problem it is by default in the
            regularized variables: Levi-Civita's four, or Kustaanheimo and Stiefel's eight.
        status: A `Status` for each time.
    """

    t: Array
    z: Array
    tangent: Array
    status: Array


def indicator(
    system: System, z: VectorLike, indicator: Indicator, *, solver: Solver | None = None
) -> Array:
    """Any indicator of the state `z`, a scalar or a vector; NaN if the orbit's status is not ok.

    It works under `jit`, `vmap`, `pmap`, `shard_map`, `jvp` and `grad`, in any order. `vmap` hands
    its whole batch to the solver's engine, as `scan` does. The first call compiles for some
    seconds. It needs JAX's float64 mode, unless the solver's precision is "float32".
    """
    return _indicator("indicator", system, z, indicator, solver_with(solver, {}, fli))


def fli(
    system: System,
    z: VectorLike,
    time: ScalarLike,
    window: Window | None = None,
    *,
    vector: Direction | None = None,
    transient: Transient = 0,
    tolerance: float | None = None,
    max_steps: int | None = None,
    solver: Solver | None = None,
) -> Array:
    """The plain or the modified FLI of the state `z`: `indicator`, for an `FLI`.

    `tolerance` and `max_steps` take the place of the solver's.
    """
    solver = _solver(solver, tolerance, max_steps)
    return _indicator("fli", system, z, FLI(time, window, vector, transient=transient), solver)


def trajectory(
    system: System,
    z: VectorLike,
    time: ScalarLike | VectorLike,
    *,
    vector: Direction | None = None,
    tolerance: float | None = None,
    max_steps: int | None = None,
    solver: Solver | None = None,
) -> Trajectory:
    """The orbit of `z` and its tangent vector. Like `fli`, JAX can transform it.

    `time` is an array of times that lead away from 0 in one direction. A single time stands for
    201 even ones from 0 to it, or for every iterate of a map. It always runs on the "diffrax"
    engine, whatever the solver's is.
    """
    solver = _solver(solver, tolerance, max_steps)
    system, z = _start("trajectory", system, z, solver)
    solver, times = replace(solver, engine="diffrax"), _times(system, time)
    last = times[-1] if isinstance(times, jax.core.Tracer) else float(times[-1]) or 1.0
    request = checked(system, "time", FLI(last, None, vector), solver)
    z = _inverse_checked(system, z, last, solver)
    request = _untrapped(system, z, request)

    def rows(sign: int) -> Array:
        task = integration(system, [request], system.coordinates, solver, sign < 0, "diffrax")
        return _sampled(task, z, _towards(sign, times), solver)

    table, n = _in_time_direction(rows, system, last), system.dimension
    status = jnp.where(jnp.isnan(table[:, -1]), Status.NOT_COMPUTED.value, table[:, -1])
    return Trajectory(jnp.asarray(times), table[:, :n], table[:, n:-1], status.astype(int))


def _solver(solver: Solver | None, tolerance: float | None, max_steps: int | None) -> Solver:
    solver = solver_with(solver, {}, fli)
    solver = solver if tolerance is None else replace(solver, tolerance=tolerance)
    return solver if max_steps is None else replace(solver, max_steps=max_steps)


def _start(caller: str, system: System, z: VectorLike, solver: Solver) -> tuple[System, Array]:
    if not isinstance(system, System):
        raise InputError(
            f"{caller} takes a system first: a built-in one, a Flow or a Map, not "
            f"{type(system).__name__}. Wrap a function in jf.Flow or jf.Map."
        )
    if solver.arithmetic.limbs > 1:
        raise InputError(
            f"{caller} takes and gives JAX arrays, which cannot hold the digits of double-double. "
            "Use jf.scan for those."
        )
    if solver.precision == "float64":
        require_float64(caller, z)
    state = z if isinstance(z, np.ndarray | Array) else as_leaf(z, "z")
    state = jnp.asarray(state, dtype_of(solver.precision))
    if state.ndim != 1 or (system.coordinates and len(state) != system.dimension):
        raise InputError(
            f"z must be one state ({', '.join(system.coordinates)}), but has the shape "
            f"{state.shape}. For many states, use jax.vmap or jf.scan."
        )
    return system.for_names(system.coordinates or [f"z{i}" for i in range(len(state))]), state


def _times(system: System, time: ScalarLike | VectorLike) -> Vector:
    times = as_leaf(time, "time")
    if np.ndim(times) == 0 and not system.discrete:
        return times * np.linspace(0, 1, _SAMPLES)
    if isinstance(times, jax.core.Tracer):
        if times.ndim != 1:
            raise InputError("a map's time sets the length of the result, so it cannot be traced.")
        return times.astype(float)
    if np.ndim(times) == 0:
        times = np.sign(times) * np.append(np.arange(abs(times)), abs(times))
    steps = np.diff(times, prepend=0) if times.ndim == 1 and times.size else None
    if steps is None or ((steps > 0).any() and (steps < 0).any()):
        raise InputError("the times must lead away from 0 in one direction. Sort them.")
    if system.discrete and (times % 1).any():
        raise InputError("a map's times count iterates, so they must be whole numbers.")
    return times


def _indicator(
    caller: str, system: System, z: VectorLike, request: Indicator, solver: Solver
) -> Array:
    system, z = _start(caller, system, z, solver)
    request = checked(system, "indicator", request, solver)
    z = _inverse_checked(system, z, request.time, solver)
    if request.transient is not None:
        span = request.transient * (1 - 2 * (request.time < 0))
        z = _followed(system, z, FinalState(span), solver)
        system = system.with_values({"start_time": system.start_time + span})
    return _followed(system, z, _untrapped(system, z, request), solver)


def _inverse_checked(system: System, z: Array, time: Scalar, solver: Solver) -> Array:
    """Refuse to go back by a wrong inverse. What is traced cannot raise, so `z` becomes NaN."""
    if not inverse.has_own_inverse(system) or (isinstance(time, float) and time > 0):
        return z
    error = jnp.where(time < 0, _mismatch(*jax.lax.stop_gradient((system, z))), 0)
    if isinstance(error, jax.core.Tracer):
        return jnp.where(error > at_start.most_mismatch(solver), jnp.nan, z)
    start = dict(zip(system.coordinates, jax.lax.stop_gradient(z).tolist(), strict=True))
    at_start.judge_inverse(system, float(error), start, solver)
    return z


def _untrapped(system: System, z: Array, request: Indicator) -> Indicator:
    if not may_be_trapped(request, system):
        return request
    trapped = _is_trapped(*jax.lax.stop_gradient((system, z, request.time)))
    generic = generic_vector(system.dimension)
    if isinstance(trapped, jax.core.Tracer):
        return request.with_vector(jnp.where(trapped, generic, 1))
    if not trapped:
        return request
    runner.warn_once(hash(system), at_start.trapped_note(system))
    return request.with_vector(generic)


@jax.jit
def _is_trapped(system: System, z: Array, time: Scalar) -> Array:
    with all_bits(z.dtype):
        return is_trapped(at_start.in_type(z.dtype, system), z, time)


@jax.jit
def _mismatch(system: System, z: Array) -> Array:
    with all_bits(z.dtype):
        return inverse.mismatch(at_start.in_type(z.dtype, system), z)


def _followed(system: System, z: Array, request: Indicator, solver: Solver) -> Array:
    if tally := request.tally():
        # Only XLA can add to one of many sums by its index.
        solver = (
            replace(solver, engine="xla") if solver.engine in ("auto", *LOWERED_ENGINES) else solver
        )
    screen = screen_for([request])

    def value(sign: int) -> Array:
        # The engine is not yet known. It will choose the stepper.
        task, first = (
            one and integration(system, [one], system.coordinates, solver, sign < 0, "xla")
            for one in (request, screen)
        )
        return _value(task, first, z, _towards(sign, request.time), solver, tally and tally.cells)

    return _in_time_direction(value, system, request.time)


def _in_time_direction(run: Callable[[int], Array], system: System, time: Scalar) -> Array:
    """A map runs backwards by other code, so a traced time needs both ways. A flow's sign is 0."""
    if not system.discrete:
        return run(0)
    if not isinstance(time, jax.core.Tracer):
        return run(-1 if time < 0 else 1)
    forward = run(1)
    try:
        backward = run(-1)
    except InputError:  # No inverse, which matters only if the traced time is negative.
        backward = jnp.full_like(forward, jnp.nan)
    return jnp.where(time < 0, backward, forward)


def _towards(sign: int, time: Scalar | Vector) -> Scalar | Vector:
    """The time, or 0 if it leads the other way."""
    return jnp.where(sign * time < 0, 0, time) if sign and isinstance(time, Array) else time


@partial(jax.jit, static_argnums=(4, 5))
def _value(
    task: Integration,
    screen: Integration | None,
    z: Array,
    time: Scalar,
    solver: Solver,
    cells: int | None,
) -> Array:
    time, packed = jnp.asarray(time, z.dtype), Packed.of(task, z.dtype)
    if cells:
        return on_lanes(Tallied(z, time, packed, cells), solver)
    if screen is None:
        return on_lanes(Orbit(z, time, packed), solver)
    near = on_lanes(jax.lax.stop_gradient(Orbit(z, time, Packed.of(screen, z.dtype))), solver)
    return on_lanes(Orbit(z, time, packed), solver, near)


@partial(jax.jit, static_argnums=3)
def _sampled(task: Integration, z: Array, times: Array, solver: Solver) -> Array:
    time = jnp.zeros((), z.dtype)
    return on_lanes(Sampled(z, time, Packed.of(task, z.dtype), times.astype(z.dtype)), solver)
