"""The JAX primitive that runs a task for a whole batch, on the best engine for the device.

Under `vmap` a loop of steps makes every orbit wait for the slowest, and runs both sides of every
branch. This primitive only collects the batch axes, and an engine gets them all at once.

Its operands are a flag, and then the task's leaves. Each has `rank` batch axes in front, which
broadcast. Where the flag is not above 0 the orbit is skipped, and the flag is the result.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial, reduce

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.core import ShapedArray
from jax.extend.core import Primitive, jaxpr_as_fun
from jax.interpreters import ad, batching, mlir

from jaxfli.engines.choice import engine_for
from jaxfli.engines.derivative import Differentiated
from jaxfli.engines.program import LARGEST_UNPACKED, modes_for
from jaxfli.engines.staging.running import Call, run
from jaxfli.engines.staging.tasks import Orbit
from jaxfli.errors import InputError
from jaxfli.solver import LOWERED_ENGINES, Solver

_PLATFORM_OF = {"native": "cpu", "cuda": "cuda"}


def on_lanes(task: Orbit, solver: Solver, wanted: Array | None = None) -> Array:
    """The task's result; or, where `wanted` is given and not above 0, that number."""
    leaves, structure = jax.tree.flatten(task)
    plain = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype), task)
    # This also meets the mistakes in a request while its caller is still on the stack.
    with modes_for(dtype := task.z.dtype), _outside_any_mesh():
        result = jax.eval_shape(lambda task: task.finish(task.init(jnp.zeros(0, dtype))), plain)
    call = Call(structure, solver, task.task.system.discrete, result.shape, wanted is not None)
    return _bind([jnp.ones((), dtype) if wanted is None else wanted, *leaves], call)


def _bind(operands: Sequence[Array], call: Call) -> Array:
    """Inside `shard_map`, all operands must be known to differ between the same devices."""

    def axes_of(value: Array) -> frozenset[str]:
        return jax.typeof(value).mat.varying

    axes = frozenset().union(*map(axes_of, operands))
    operands = [
        jax.lax.pcast(x, tuple(axes - axes_of(x)), to="varying") if axes - axes_of(x) else x
        for x in operands
    ]
    return _orbits_p.bind(*operands, call=call)


def _outside_any_mesh() -> jax.sharding.use_abstract_mesh:
    return jax.sharding.use_abstract_mesh(jax.sharding.AbstractMesh((), ()))


def _abstract(*avals: ShapedArray, call: Call) -> ShapedArray:
    def like_result(*operands: Array) -> Array:
        batch = reduce(jnp.add, (x.sum(range(call.rank, x.ndim)) for x in operands))
        return _with_axes(batch, len(call.shape)) + jnp.zeros(call.shape, batch.dtype)

    # JAX's own rules then say how the batch is sharded.
    batched = [aval for aval in avals[1:] if call.is_batched(aval)]
    return jax.make_jaxpr(like_result)(avals[0], *batched).out_avals[0]  # type: ignore[return-value]


def _with_axes(array: Array, count: int) -> Array:
    return array[(..., *[None] * count)]


def _batch(
    operands: Sequence[Array], axes: Sequence[int | None], *, call: Call
) -> tuple[Array, int]:
    moved = {i: jnp.moveaxis(operands[i], a, 0) for i, a in enumerate(axes) if a is not None}
    if any(math.prod(x.shape[1 + call.rank :]) > LARGEST_UNPACKED for x in moved.values()):
        # All lanes share a table, such as a window's curve, so each table gets a call of its own.
        def one(own: dict[int, Array]) -> Array:
            return _bind([own.get(i, x) for i, x in enumerate(operands)], call)

        return jax.lax.map(one, moved), 0
    wider = [moved[i] if i in moved else x[None] for i, x in enumerate(operands)]
    return _bind(wider, replace(call, rank=call.rank + 1)), 0


def _jvp(
    operands: Sequence[Array], tangents: Sequence[Array], *, call: Call
) -> tuple[Array, Array]:
    """The change is a call of its own, so that JAX can transpose it, or drop the value."""
    value, (wanted, *leaves) = _bind(operands, call), operands
    changes = {i: t for i, t in enumerate(tangents[1:]) if not isinstance(t, ad.Zero)}
    if not changes:
        return value, jnp.zeros_like(value)
    leaves, structure = jax.tree.flatten(Differentiated(call.structure.unflatten(leaves), changes))
    return value, _bind([wanted, *leaves], replace(call, structure=structure))


def _transpose(cotangent: Array, *operands: Array, call: Call) -> list[Array | None]:
    """The cotangent times the whole Jacobian, each column of which takes a lane.

    With the few inputs of an orbit, that is cheaper than storing its steps for a backward pass.
    """
    if isinstance(cotangent, ad.Zero):
        return [None] * len(operands)
    shapes = {i: x.aval.shape for i, x in enumerate(operands) if ad.is_undefined_primal(x)}
    sizes = [math.prod(shape[call.rank :]) for shape in shapes.values()]
    ends, ones = np.cumsum(sizes)[:-1], (1,) * call.rank

    def column(direction: Array) -> Array:
        parts = zip(shapes.items(), jnp.split(direction, ends), strict=True)
        changes = {i: part.reshape(ones + shape[call.rank :]) for (i, shape), part in parts}
        return _bind([changes.get(i, x) for i, x in enumerate(operands)], call)

    jacobian = jax.vmap(column)(jnp.eye(sum(sizes), dtype=cotangent.dtype))
    # An orbit that failed must not spoil the gradient of a sum that leaves it out.
    terms = cotangent * jnp.where(jnp.isnan(jacobian) & (cotangent == 0), 0, jacobian)
    gradients = jnp.moveaxis(terms.sum(range(1 + call.rank, terms.ndim)), 0, -1)
    results: list[Array | None] = [None] * len(operands)
    for (i, shape), part in zip(shapes.items(), jnp.split(gradients, ends, -1), strict=True):
        shared = [axis for axis in range(call.rank) if shape[axis] == 1]
        results[i] = part.sum(shared, keepdims=True).reshape(shape)
    return results


def _lower(ctx: mlir.LoweringRuleContext, *operands: mlir.ir.Value, call: Call) -> object:
    platforms = ctx.platforms or ctx.module_context.platforms
    engine = _engine(call.solver, platforms, ctx.module_context.lowering_parameters.for_export)
    avals = [ShapedArray(aval.shape, aval.dtype) for aval in ctx.avals_in]  # type: ignore[attr-defined]
    result = ShapedArray(ctx.avals_out[0].shape, avals[0].dtype)
    # Each device of a mesh runs its own orbits, and need know nothing of the others.
    with modes_for(result.dtype), _outside_any_mesh():
        closed = jax.make_jaxpr(partial(run, call, engine, platforms[0]))(*avals)
        rule = mlir.lower_fun(jaxpr_as_fun(closed))
        return rule(ctx.replace(avals_in=avals, avals_out=[result]), *operands)


def _engine(solver: Solver, platforms: Sequence[str], exported: bool) -> str:
    # What leaves this process can hold neither a call back into it nor a kernel for one GPU.
    if solver.engine == "auto" and (exported or len(platforms) > 1):
        solver = replace(solver, engine="xla")
    engine, *_ = [engine_for(solver, platform) for platform in platforms]
    if engine in LOWERED_ENGINES and (exported or list(platforms) != [_PLATFORM_OF[engine]]):
        aim = "exported" if exported else f"compiled for {' and '.join(platforms)}"
        raise InputError(
            f"the {engine} engine runs on a {_PLATFORM_OF[engine]} device of this process, but the "
            f'function is being {aim}. Use engine = "auto" or "diffrax".'
        )
    return engine


_orbits_p = Primitive("jaxfli_orbits")
_compiled = jax.jit(_orbits_p.bind, static_argnames="call")


@_orbits_p.def_impl
def _eagerly(*operands: Array, call: Call) -> Array:
    with jax.disable_jit(False):
        return _compiled(*operands, call=call)


_orbits_p.def_abstract_eval(_abstract)
batching.primitive_batchers[_orbits_p] = _batch
ad.primitive_jvps[_orbits_p] = _jvp
ad.primitive_transposes[_orbits_p] = _transpose
mlir.register_lowering(_orbits_p, _lower)  # type: ignore[arg-type]
