"""The derivative of a task in one direction, by forward mode through its steps."""

from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from jaxfli.engines.program import Task
from jaxfli.types import PyTree


class Dual(NamedTuple):
    status: Array
    record: Array
    carry: PyTree
    change: PyTree


class Differentiated(eqx.Module):
    """A task whose result is that of `task`, and then its change.

    A point is that of `task`, and then its change. The task's own numbers may change too.

    Attributes:
        changes: The changes of some of the task's leaves, by their places among all of them.
        several: Whether the changes, and so the result's, have a first axis of directions. The
            point's change is then the same for all.
    """

    task: Task
    changes: dict[int, Array] = eqx.field(default_factory=dict)
    several: bool = eqx.field(static=True, default=False)

    @property
    def system(self) -> PyTree:
        return getattr(self.task, "system", None)

    def init(self, point: Array) -> Dual:
        start, change = jnp.split(point, 2)
        return _dual(*self._jvp("init", start, change, axis=None))

    def advance(self, dual: Dual) -> Dual:
        return _dual(*self._jvp("advance", dual.carry, dual.change))

    def finish(self, dual: Dual) -> tuple[PyTree, PyTree]:
        return self._jvp("finish", dual.carry, dual.change)

    def _jvp(
        self, method: str, argument: PyTree, change: PyTree, axis: int | None = 0
    ) -> tuple[PyTree, PyTree]:
        leaves, structure = jax.tree.flatten(self.task)

        def call(moved: dict[int, Array], argument: PyTree) -> PyTree:
            task = jax.tree.unflatten(structure, (dict(enumerate(leaves)) | moved).values())
            bound: Callable[[PyTree], PyTree] = getattr(task, method)
            return bound(argument)

        def along(*changes: PyTree) -> tuple[PyTree, PyTree]:
            return jax.jvp(call, ({i: leaves[i] for i in self.changes}, argument), changes)

        if self.several:
            return jax.vmap(along, (0, axis), (None, 0))(self.changes, change)
        return along(self.changes, change)


def _dual(carry: PyTree, change: PyTree) -> Dual:
    return Dual(carry.status, carry.record[:0], carry, change)
