"""A per-orbit task traced to jaxprs over flat vectors: all that an engine is told."""

from collections.abc import Callable, Hashable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.core import ShapedArray
from jax.extend.core import ClosedJaxpr
from jax.flatten_util import ravel_pytree
from jax.typing import DTypeLike

from jaxfli.engines.constants import closed_over, identity
from jaxfli.numbers import is_bulky, to_limbs
from jaxfli.solver import PRECISIONS
from jaxfli.types import PyTree

# An array of more numbers than this is a table: it stays in memory, and all lanes share it.
LARGEST_UNPACKED = 256
_ZERO = np.zeros(())


class Task(Protocol):
    """A pytree of numbers with three pure methods.

    The carry is a pytree of floats that starts with `status`, negative while the orbit runs, and
    `record`: nothing, or a flag and the row to send to the host when that flag is set.
    """

    def init(self, point: Array) -> PyTree: ...
    def advance(self, carry: PyTree) -> PyTree: ...
    def finish(self, carry: PyTree) -> PyTree: ...


@dataclass(frozen=True, eq=False)
class Program:
    """Each jaxpr takes the task's constants and a vector, and returns a vector.

    In these vectors the limbs of a number are adjacent.
    """

    init: ClosedJaxpr
    advance: ClosedJaxpr
    finish: ClosedJaxpr
    limbs: int
    record_size: int  # Entries of the carry after the status and the flag.
    result_shapes: PyTree  # What the task's `finish` returns, as shapes.
    rounded_literals: list[float]  # Those that double-double cannot widen.

    @property
    def sizes(self) -> tuple[int, int, int]:
        """The lengths of a point, of the carry and of a result."""
        point, carry = self.init.in_avals[-1], self.init.out_avals[0]
        return point.size, carry.size, self.finish.out_avals[0].size  # type: ignore[attr-defined]

    @property
    def dtype(self) -> np.dtype:
        return self.init.in_avals[-1].dtype  # type: ignore[attr-defined]

    @property
    def constants(self) -> list[ShapedArray]:
        return self.init.in_avals[:-1]  # type: ignore[return-value]

    @cached_property
    def tables(self) -> dict[Hashable, np.ndarray | Array]:
        """The bulky arrays that its functions close over, by their `identity`."""
        jaxprs = self.init, self.advance, self.finish
        return {identity(x): x for jaxpr in jaxprs for x in closed_over(jaxpr) if is_bulky(x)}

    def modes(self) -> AbstractContextManager[None]:
        return modes_for(self.dtype)


@contextmanager
def modes_for(dtype: DTypeLike) -> Iterator[None]:
    """JAX's settings for tracing in this type."""
    with jax.enable_x64(np.dtype(dtype) == np.float64), all_bits(dtype):
        yield


def all_bits(dtype: DTypeLike) -> AbstractContextManager[None]:
    """Left to itself, a GPU multiplies float32 matrices with 10 bits and a TPU with 7."""
    wide = np.dtype(dtype) == np.float64
    return nullcontext() if wide else jax.default_matmul_precision("highest")


def constants_of(task: Task, precision: str) -> list[np.ndarray]:
    """The numbers in a task, in the order that its program takes them."""
    limbs, dtype = PRECISIONS[precision].limbs, dtype_of(precision)
    constants: list[np.ndarray] = []
    for leaf in jax.tree.leaves(task):
        if is_bulky(leaf):  # Views only. An engine that needs a copy keeps it for the next tile.
            lower = [np.broadcast_to(_ZERO, leaf.shape)] * (limbs - 1)
            constants += [np.asarray(leaf, np.float64), *lower]
        else:
            array = to_limbs(leaf if isinstance(leaf, float) else np.asarray(leaf), limbs)
            constants += [np.asarray(limb, dtype) for limb in array]
    return constants


def trace(task: Task, point_size: int, precision: str) -> Program:
    """Trace a task. Its numbers stay arguments, so they can change without tracing again."""
    leaves, structure = jax.tree.flatten(task)
    dtype = dtype_of(precision)
    constants = [jax.ShapeDtypeStruct(np.shape(leaf), dtype) for leaf in leaves]
    seen: dict[str, PyTree] = {}

    def init(task: Task, point: Array) -> Array:
        carry = task.init(point)
        flat, seen["unravel"] = ravel_pytree(carry)
        seen["record_size"] = max(carry.record.size - 1, 0)
        return flat

    def advance(task: Task, flat: Array) -> Array:
        return ravel_pytree(task.advance(seen["unravel"](flat)))[0]

    def finish(task: Task, flat: Array) -> Array:
        results = task.finish(seen["unravel"](flat))
        seen["shapes"] = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype), results)
        return ravel_pytree(results)[0]

    def jaxpr_of(method: Callable[[Task, Array], Array], size: int) -> ClosedJaxpr:
        return jax.make_jaxpr(
            lambda constants, vector: method(jax.tree.unflatten(structure, constants), vector)
        )(constants, jax.ShapeDtypeStruct((size,), dtype))

    with modes_for(dtype):
        jaxprs = [jaxpr_of(init, point_size)]
        carry_size = jaxprs[0].out_avals[0].size  # type: ignore[attr-defined]
        jaxprs += [jaxpr_of(advance, carry_size), jaxpr_of(finish, carry_size)]
        limbs = PRECISIONS[precision].limbs
        rounded: list[float] = []
        if limbs == 2:
            from jaxfli.engines.doubledouble.literals import inexact_literals

            rounded = inexact_literals(jaxprs[1])
            jaxprs = [_widen(jaxpr) for jaxpr in jaxprs]
    first, step, last = jaxprs
    return Program(first, step, last, limbs, limbs * seen["record_size"], seen["shapes"], rounded)


def _widen(jaxpr: ClosedJaxpr) -> ClosedJaxpr:
    from jaxfli.engines.doubledouble.arithmetic import Pair
    from jaxfli.engines.doubledouble.interpreter import evaluate_wide

    def wide(constants: list[Pair], vector: Array) -> Array:
        limbs = vector.reshape(-1, 2)
        (result,) = evaluate_wide(jaxpr, *constants, Pair(limbs[:, 0], limbs[:, 1]))
        return jnp.stack([result.hi, result.lo], axis=1).reshape(-1)

    *constants, vector = (jax.ShapeDtypeStruct(a.shape, a.dtype) for a in jaxpr.in_avals)  # type: ignore[attr-defined]
    doubled = jax.ShapeDtypeStruct((2 * vector.size,), vector.dtype)
    return jax.make_jaxpr(wide)([Pair(c, c) for c in constants], doubled)  # type: ignore[arg-type]


def dtype_of(precision: str) -> type:
    return np.float32 if precision == "float32" else np.float64
