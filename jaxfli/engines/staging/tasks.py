"""The tasks behind the traceable functions. Their inputs are leaves, and their point is empty."""

from functools import partial
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import PyTreeDef

from jaxfli.engines.integration import Carry, Integration
from jaxfli.engines.program import Task
from jaxfli.engines.staging.packing import Packed
from jaxfli.engines.steppers.base import Stepper
from jaxfli.types import PyTree


class Orbit(eqx.Module):
    """One indicator's value, or NaN.

    Attributes:
        z: The start. It and the time are the first two leaves.
        stepper: Takes the place of the integration's, once the engine is known.
        order: How many times the result is differentiated.
    """

    z: Array
    time: Array
    packed: Packed
    stepper: Stepper | None = eqx.field(static=True, default=None, kw_only=True)
    order: int = eqx.field(static=True, default=0, kw_only=True)

    @property
    def task(self) -> Integration:
        task = self.packed.unpack()
        return task.with_fields(stepper=self.stepper or task.stepper)

    def init(self, point: Array) -> PyTree:
        return self.task.init(jnp.append(self.z, self.time))

    def advance(self, carry: PyTree) -> PyTree:
        return self.task.advance(carry)

    def finish(self, carry: PyTree) -> Array:
        task = self.task
        return task.results(task.land(carry, self.order))[0][0]


class _Beside(NamedTuple):
    """A task's carry, and what another task keeps beside it."""

    status: Array
    record: Array
    carry: PyTree
    kept: Array


def _beside(carry: PyTree, kept: Array) -> _Beside:
    return _Beside(carry.status, carry.record[:0], carry, kept)


class Tallied(Orbit):
    """The value of an indicator that has a `Tally`, with the sums of all cells in the carry."""

    cells: int = eqx.field(static=True)

    def init(self, point: Array) -> _Beside:
        return _beside(super().init(point), jnp.zeros(self.cells, point.dtype))

    def advance(self, beside: _Beside) -> _Beside:
        carry = super().advance(beside.carry)
        return _beside(carry, self._added(beside.kept, carry.record[2:]))

    def finish(self, beside: _Beside) -> Array:
        last_row = super().finish(beside.carry)
        return jnp.where(jnp.isnan(last_row[0]), jnp.nan, self._added(beside.kept, last_row).max())

    def _added(self, sums: Array, row: Array) -> Array:
        labels, amounts = jnp.split(row, 2)
        places = jnp.where(labels >= 0, labels, self.cells).astype(np.int32)
        return sums.at[places].add(amounts, mode="drop")


class Sampled(Orbit):
    """A row for each time: the state, the tangent vector and the status. `init` does it all."""

    times: Array

    def init(self, point: Array) -> _Beside:
        task = self.task

        def visit(carry: Carry, time: Array) -> tuple[Carry, Array]:
            aimed = task.aim(carry, time)
            onward = jax.tree.map(partial(jnp.where, carry.status == 0), aimed, carry)
            carry = jax.lax.while_loop(
                lambda carry: carry.status < 0, lambda carry: task.advance(carry), onward
            )
            (now,) = task.instants(task.land(carry, self.order))
            valid = jnp.where(carry.status == 0, 1, jnp.nan)
            tangent = now.w[0] * 2 ** now.doublings[0]
            return carry, jnp.hstack([valid * now.z, valid * tangent, carry.status])

        rows = jax.lax.scan(visit, super().init(point), self.times)[1]
        return _Beside(jnp.zeros((), point.dtype), point, None, rows)

    def advance(self, beside: _Beside) -> _Beside:
        return beside

    def finish(self, beside: _Beside) -> Array:
        return beside.kept


class Spread(eqx.Module):
    """A task with some of its leaves in the point, so that they can differ from lane to lane.

    Its result is the task's last, which is the highest derivative. That is NaN where the value is.

    Attributes:
        shared: The other leaves.
        shapes: For each leaf, its shape if it is in the point, and else None.
        screened: Whether few orbits need computing.
    """

    shared: list[Array]
    structure: PyTreeDef = eqx.field(static=True)
    shapes: tuple[tuple[int, ...] | None, ...] = eqx.field(static=True)
    screened: bool = eqx.field(static=True)

    @property
    def system(self) -> PyTree:
        """What a warning is about."""
        return self.structure.unflatten([0] * self.structure.num_leaves)

    def init(self, point: Array) -> _Beside:
        return _beside(self._task(point).init(point[:0]), point)

    def advance(self, beside: _Beside) -> _Beside:
        return _beside(self._task(beside.kept).advance(beside.carry), beside.kept)

    def finish(self, beside: _Beside) -> Array:
        results = jax.tree.leaves(self._task(beside.kept).finish(beside.carry))
        return jnp.where(jnp.isnan(results[0]), jnp.nan, results[-1])

    def _task(self, point: Array) -> Task:
        sizes = [int(np.prod(shape)) for shape in self.shapes if shape is not None]
        own, shared = iter(jnp.split(point, np.cumsum(sizes)[:-1])), iter(self.shared)
        return self.structure.unflatten(
            next(shared) if shape is None else next(own).reshape(shape) for shape in self.shapes
        )
