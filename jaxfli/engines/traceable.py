"""Single orbits through diffrax, as functions that JAX can transform."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_derivatives import SymbolicZero
from jax.extend.core import ClosedJaxpr, jaxpr_as_fun
from jax.flatten_util import ravel_pytree

from jaxfli.engines.evaluate import integration
from jaxfli.engines.integration import Carry, Integration
from jaxfli.errors import InputError
from jaxfli.indicators.base import Indicator
from jaxfli.indicators.fli import FLI
from jaxfli.indicators.window import Window
from jaxfli.solver import Solver
from jaxfli.status import Status
from jaxfli.systems.base import System
from jaxfli.systems.tracing import number, require_float64

_SAMPLES = 201


class Trajectory(NamedTuple):
    """An orbit at several times, along the first axis.

    Attributes:
        t: The time since the start.
        z: The state, with angles in [-pi, pi]. NaN where the status is not ok.
        tangent: The tangent vector of the FLI; for the CR3BP, in Levi-Civita variables.
        status: A `Status` for each time.
    """

    t: Array
    z: Array
    tangent: Array
    status: Array


def fli(
    system: System,
    z: Any,
    time: Any,
    window: Window | None = None,
    *,
    vector: Any = None,
    tolerance: float | None = None,
    max_steps: int | None = None,
) -> Array:
    """The plain or the modified FLI of the state `z`; NaN if the orbit's status is not ok.

    It works under `jit`, `vmap`, `pmap`, `shard_map`, `jvp` and `grad`, and needs JAX's float64
    mode. The first call compiles for some seconds. For grids, `scan` is much faster.
    See `FLI` and `Solver` for the arguments.
    """
    require_float64("fli", z)
    return indicator_value(system, z, FLI(time, window, vector), tolerance, max_steps)


def indicator_value(
    system: System,
    z: Any,
    indicator: Indicator,
    tolerance: float | None = None,
    max_steps: int | None = None,
) -> Array:
    z = _state(system, z)
    return _in_time_direction(
        lambda task: _final_value(task, z, indicator.time),
        system, z, indicator, tolerance, max_steps,
    )  # fmt: skip


def trajectory(
    system: System,
    z: Any,
    time: Any,
    *,
    vector: Any = None,
    tolerance: float | None = None,
    max_steps: int | None = None,
) -> Trajectory:
    """The orbit of `z` and its tangent vector. Like `fli`, JAX can transform it.

    `time` is an array of times that lead away from 0 in one direction. A single time stands for
    201 even ones from 0 to it, or for every iterate of a map.
    """
    require_float64("trajectory", z)
    z, times = _state(system, z), _times(system, time)
    last = times[-1] if isinstance(times, jax.core.Tracer) else float(times[-1]) or 1.0
    return _in_time_direction(
        lambda task: _sampled(task, z, times),
        system,
        z,
        FLI(last, None, vector),
        tolerance,
        max_steps,
    )


def _state(system: System, z: Any) -> Array:
    z = jnp.asarray(z if isinstance(z, np.ndarray | Array) else number(z, "z"), float)
    if z.ndim != 1 or (system.coordinates and len(z) != system.dimension):
        raise InputError(
            f"z must be one state ({', '.join(system.coordinates)}), but has the shape {z.shape}. "
            "For many states, use jax.vmap or jf.scan."
        )
    return z


def _times(system: System, time: Any) -> Any:
    times = number(time, "time")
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


def _in_time_direction(
    run: Callable[[Integration], Any],
    system: System,
    z: Array,
    indicator: Indicator,
    tolerance: float | None,
    max_steps: int | None,
) -> Any:
    system = system.for_names(system.coordinates or [f"z{i}" for i in range(len(z))])
    solver = Solver("diffrax", tolerance=tolerance, max_steps=max_steps)
    task = partial(integration, system, [indicator.for_system(system)], system.coordinates, solver)
    time = indicator.time
    if not system.discrete or not isinstance(time, jax.core.Tracer):
        return run(task(backward=system.discrete and bool(time < 0)))
    forward = run(task(backward=False))
    try:
        backward = run(task(backward=True))
    except InputError:  # No inverse, which matters only if the traced time is negative.
        backward = jax.tree.map(_missing, forward)
    return jax.tree.map(partial(jnp.where, time < 0), backward, forward)


def _missing(like: Array) -> Array:
    floating = jnp.issubdtype(like.dtype, jnp.floating)
    return jnp.full_like(like, jnp.nan if floating else Status.NOT_COMPUTED.value)


def _run_on(task: Integration, carry: Carry) -> Carry:
    return jax.lax.while_loop(
        lambda c: c.status < 0, lambda c: _varying_like(c, task.advance(c)), carry
    )


def _varying_like(inputs: Any, tree: Any) -> Any:
    """`tree` unchanged, but known to `shard_map` to vary between devices as `inputs` do.

    It demands that of a loop's first carry, of tangents, and of what a mapped branch reads.
    """

    def axes_of(value: Any) -> frozenset[str]:
        return jax.typeof(value).mat.varying

    axes = frozenset().union(*map(axes_of, jax.tree.leaves(inputs)))
    if not axes:
        return tree
    return jax.tree.map(lambda x: jax.lax.pcast(x, tuple(axes - axes_of(x)), to="varying"), tree)


def _start(task: Integration, z: Array, time: Any) -> tuple[Integration, Carry]:
    ones = jnp.ones(len(z))
    bundles = tuple(replace(b, first=ones if b.first is None else b.first) for b in task.bundles)
    inputs = eqx.tree_at(lambda task: task.bundles, task, bundles), jnp.append(z, time)
    task, point = _varying_like(inputs, inputs)
    return task, _varying_like(inputs, task.init(point))


@jax.jit
def _final_value(task: Integration, z: Array, time: Any) -> Array:
    def value() -> Array:
        ready, first = _start(task, z, time)
        return ready.results(ready.land(_run_on(ready, first), order=2))[0][0]

    return _with_both_modes(value)


@jax.jit
def _sampled(task: Integration, z: Array, times: Array) -> Trajectory:
    def visit(
        task: Integration, carry: Carry, time: Array
    ) -> tuple[Carry, tuple[Array, Array, Array]]:
        onward = jax.tree.map(partial(jnp.where, carry.status == 0), task.aim(carry, time), carry)
        carry = _run_on(task, onward)
        (now,) = task.instants(task.land(carry, order=2))
        valid = jnp.where(carry.status == 0, 1, jnp.nan)
        return carry, (valid * now.z, valid * now.w[0] * 2 ** now.doublings[0], carry.status)

    def visit_all() -> tuple[Array, Array, Array]:
        ready, first = _start(task, z, 0 * times[0])
        return jax.lax.scan(partial(visit, ready), first, times)[1]

    states, tangents, status = _with_both_modes(visit_all)
    return Trajectory(times, states, tangents, status.astype(int))


def _with_both_modes(function: Callable[[], Any]) -> Any:
    """Call a closure so that reverse mode works too, though it holds an unbounded loop.

    The derivative is the whole Jacobian, by forward mode, times the tangent. Being linear, that
    can be transposed; with the few inputs of an orbit it is also cheaper than checkpointing.
    """
    closed, shapes = jax.make_jaxpr(function, return_shape=True)()

    def evaluate(*inputs: Array) -> list[Array]:
        return jaxpr_as_fun(ClosedJaxpr(closed.jaxpr, inputs))()

    def jvp(
        inputs: tuple[Array, ...], tangents: tuple[Any, ...]
    ) -> tuple[list[Array], list[Array]]:
        moving = {i: t for i, t in enumerate(tangents) if not isinstance(t, SymbolicZero)}

        def of_moving(values: dict[int, Array]) -> list[Array]:
            return evaluate(*(values.get(i, x) for i, x in enumerate(inputs)))

        flat, unravel = ravel_pytree({i: inputs[i] for i in moving})
        outputs, jacobians = jax.vmap(
            lambda axis: jax.jvp(lambda x: of_moving(unravel(x)), (flat,), (axis,)),
            out_axes=(None, -1),
        )(_varying_like(flat, jnp.eye(len(flat))))
        return outputs, [jacobian @ ravel_pytree(moving)[0] for jacobian in jacobians]

    differentiable = jax.custom_jvp(evaluate)
    differentiable.defjvp(jvp, symbolic_zeros=True)
    return jax.tree.unflatten(jax.tree.structure(shapes), differentiable(*closed.consts))
