"""An integration as nothing but real arrays, which is what an engine can be handed."""

import copy
from dataclasses import dataclass, fields
from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jax.extend.core import ClosedJaxpr, Jaxpr, jaxpr_as_fun
from jax.tree_util import PyTreeDef
from jax.typing import DTypeLike

from jaxfli.engines.integration import Integration
from jaxfli.engines.program import modes_for
from jaxfli.systems.user_function import UserFunction
from jaxfli.types import PyTree


class Packed(eqx.Module):
    """The leaves of an integration, and the traced values that its user's functions close over.

    An engine traces those functions again when the values are long gone, so a function that has
    any is replaced by its jaxpr, which takes them as arguments.
    """

    numbers: list[Array]
    structure: PyTreeDef = eqx.field(static=True)
    dtypes: tuple[DTypeLike, ...] = eqx.field(static=True)
    closures: tuple[tuple[str, "_Closure"], ...] = eqx.field(static=True)

    @classmethod
    def of(cls, task: Integration, dtype: DTypeLike) -> "Packed":
        system, captured, closures = task.system, {}, {}
        parameters = jax.tree.map(partial(_in_precision, dtype), system.params)
        for field in fields(system):
            if isinstance(function := getattr(system, field.name), UserFunction):
                closure, values = _Closure.of(function, system.dimension, parameters, dtype)
                if values:
                    closures[field.name], captured[field.name] = closure, values
                    task = task.with_fields(system=_with_field(task.system, field.name, None))
        leaves, structure = jax.tree.flatten((task, captured))
        leaves = [_in_precision(dtype, leaf) for leaf in leaves]
        numbers = [_as_real(leaf).astype(dtype) for leaf in leaves]
        return cls(numbers, structure, tuple(x.dtype for x in leaves), tuple(closures.items()))

    def unpack(self) -> Integration:
        task, captured = self.structure.unflatten(map(_from_real, self.numbers, self.dtypes))
        for name, closure in self.closures:
            function = UserFunction(partial(closure.call, captured[name]))
            task = task.with_fields(system=_with_field(task.system, name, function))
        return task


@dataclass(frozen=True, eq=False)
class _Closure:
    jaxpr: Jaxpr
    known: list[Array | None]  # The jaxpr's constants, with None for each that is traced.

    @classmethod
    def of(
        cls, function: UserFunction, dimension: int, parameters: PyTree, dtype: DTypeLike
    ) -> tuple["_Closure", list[Array]]:
        t, z = (jax.ShapeDtypeStruct(shape, dtype) for shape in ((), (dimension,)))
        with modes_for(dtype):
            closed = jax.make_jaxpr(function.as_array)(t, z, parameters)
        known = [None if isinstance(x, jax.core.Tracer) else x for x in closed.consts]
        traced = [x for x in closed.consts if isinstance(x, jax.core.Tracer)]
        return cls(closed.jaxpr, known), traced  # type: ignore[return-value]

    def call(self, traced: list[Array], t: Array, z: Array, params: PyTree) -> Array:
        supply = iter(traced)
        constants = [next(supply) if x is None else x for x in self.known]
        return jaxpr_as_fun(ClosedJaxpr(self.jaxpr, constants))(t, z, *jax.tree.leaves(params))[0]


def _with_field(module: PyTree, name: str, value: UserFunction | None) -> PyTree:
    changed = copy.copy(module)
    object.__setattr__(changed, name, value)
    return changed


def _in_precision(dtype: DTypeLike, leaf: Array | float) -> Array:
    array = jnp.asarray(leaf)
    return array.astype(dtype) if jnp.issubdtype(array.dtype, jnp.floating) else array


def _as_real(array: Array) -> Array:
    if jnp.issubdtype(array.dtype, jax.dtypes.prng_key):
        return jax.random.key_data(array)
    return jnp.stack([array.real, array.imag]) if jnp.iscomplexobj(array) else array


def _from_real(array: Array, dtype: DTypeLike) -> Array:
    if jnp.issubdtype(dtype, jax.dtypes.prng_key):
        return jax.random.wrap_key_data(array.astype("uint32"), dtype=dtype)  # type: ignore[arg-type]
    if jnp.issubdtype(dtype, jnp.complexfloating):
        return jax.lax.complex(*array).astype(dtype)
    return array.astype(dtype)
