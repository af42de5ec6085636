"""What the primitive becomes once the device is known: columns of points for an engine."""

import math
from dataclasses import dataclass, replace

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.core import ShapedArray
from jax.tree_util import PyTreeDef

from jaxfli.engines import runner
from jaxfli.engines.choice import stepper_for
from jaxfli.engines.derivative import Differentiated
from jaxfli.engines.program import LARGEST_UNPACKED, Task
from jaxfli.engines.staging.tasks import Orbit, Spread
from jaxfli.solver import Solver


@dataclass(frozen=True)
class Call:
    """The primitive's one parameter."""

    structure: PyTreeDef
    solver: Solver
    discrete: bool
    shape: tuple[int, ...]  # Of one result.
    screened: bool  # Whether the flag is used.
    rank: int = 0

    def is_batched(self, operand: Array | ShapedArray) -> bool:
        return any(size != 1 for size in operand.shape[: self.rank])


def run(call: Call, engine: str, platform: str, wanted: Array, *leaves: Array) -> Array:
    """The result for every member of the batch.

    Derivatives of one orbit go two to a native lane, where they share the orbit's own steps. More
    would save little, and take long to compile.
    """
    task = call.structure.unflatten(leaves)
    axis = _axis_of_directions(task, wanted, call.rank) if engine == "native" else None
    if axis is None:
        return _run(call, engine, platform, wanted, task)
    count = max(change.shape[axis] for change in task.changes.values())

    def paired(change: Array) -> Array:
        places = np.minimum(np.arange(count + count % 2), change.shape[axis] - 1).reshape(-1, 2)
        return jnp.moveaxis(jnp.take(change, places, axis), axis + 1, call.rank)

    task = Differentiated(task.task, jax.tree.map(paired, task.changes), several=True)
    pairs = _run(replace(call, shape=(2, *call.shape)), engine, platform, wanted, task)
    results = jax.lax.collapse(jnp.moveaxis(pairs, call.rank, axis + 1), axis, axis + 2)
    return jax.lax.slice_in_dim(results, 0, count, axis=axis)


def _axis_of_directions(task: Task, wanted: Array, rank: int) -> int | None:
    """A batch axis along which only the direction of a derivative differs."""
    if not isinstance(task, Differentiated):
        return None
    changes, others = task.changes.values(), [wanted, *jax.tree.leaves(task.task)]
    if any(math.prod(change.shape[rank:]) > LARGEST_UNPACKED for change in changes):
        return None
    for axis in range(rank):
        if all(x.shape[axis] == 1 for x in others) and any(x.shape[axis] > 1 for x in changes):
            return axis
    return None


def _run(call: Call, engine: str, platform: str, wanted: Array, task: Task) -> Array:
    leaves = jax.tree.leaves(task)
    batch = jnp.broadcast_shapes(*(x.shape[: call.rank] for x in (wanted, *leaves)))
    if (total := math.prod(batch)) == 0:
        return jnp.zeros(batch + call.shape, wanted.dtype)
    # The start and the time are always in the point, so that one orbit and many share their code.
    is_own = [i < 2 or call.is_batched(x) for i, x in enumerate(leaves)]
    shapes = [x.shape[call.rank :] for x in leaves]
    columns, shared = [], []
    for leaf, shape, own in zip(leaves, shapes, is_own, strict=True):
        if own:
            columns.append(jnp.broadcast_to(leaf, batch + shape).reshape(total, math.prod(shape)))
        else:
            shared.append(leaf.reshape(shape))
    points = jnp.concatenate(columns, axis=1).T

    task = _for_engine(task, call, engine)
    own_shapes = tuple(shape if own else None for shape, own in zip(shapes, is_own, strict=True))
    spread = Spread(shared, jax.tree.structure(task), own_shapes, call.screened)
    # The kernel outlives this trace, so it must not be built within it.
    with jax.core.eval_context():
        abstract = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype), spread)
        kernel = runner.kernel_for(abstract, len(points), call.solver, engine)
        lanes = kernel.ready(None)

    if not call.screened:
        results = lanes.staged(shared, points, jnp.asarray(total, np.int32), platform)
        return results.T.reshape(batch + call.shape)
    flags = jnp.broadcast_to(wanted, batch).ravel()
    ends = jnp.cumsum(flags > 0, dtype=np.int32)
    gathered = points.at[:, jnp.where(flags > 0, ends - 1, total)].set(points, mode="drop")
    results = lanes.staged(shared, gathered, ends[-1], platform)
    return jnp.where(flags > 0, results[:, ends - 1], flags).T.reshape(batch + call.shape)


def _for_engine(task: Task, call: Call, engine: str, order: int = 0) -> Task:
    if isinstance(task, Differentiated):
        return replace(task, task=_for_engine(task.task, call, engine, order + 1))
    assert isinstance(task, Orbit)
    return replace(task, stepper=stepper_for(call.solver, engine, call.discrete), order=order)
