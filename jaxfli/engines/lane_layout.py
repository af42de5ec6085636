"""`vmap` for XLA lanes: the lane axis stays last, and a branch that no lane takes is skipped.

`jax.vmap` moves the batch axis to the front at every `stack`, which leaves XLA short inner loops
that it cannot vectorize. It also runs both sides of every `cond`.

Here a value that differs between lanes has one more axis than its jaxpr says. `active` marks the
lanes that the enclosing branches and loops let in; only they can start another.
"""

from collections.abc import Callable, Hashable, Mapping, Sequence
from contextvars import ContextVar
from functools import lru_cache, partial, reduce

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.core import ShapedArray
from jax.extend.core import ClosedJaxpr, JaxprEqn

from jaxfli.engines.constants import identity
from jaxfli.engines.equinox_primitives import for_one_orbit
from jaxfli.engines.jaxprs import (
    CALLS,
    FIELD,
    aval_of,
    bind,
    called_jaxpr,
    interpret,
    own_operation,
    scan_counts,
)
from jaxfli.engines.small_matrices import in_arithmetic
from jaxfli.numbers import is_bulky
from jaxfli.types import PyTree

_Update = Callable[[list[Array]], list[Array]]

_ELEMENTWISE = {
    *("add", "add_any", "sub", "mul", "div", "rem", "pow", "atan2", "max", "min", "clamp"),
    *("eq", "ne", "lt", "le", "gt", "ge", "and", "or", "xor", "select_n"),
    *("fma", "fmuladd", "polynomial"),
    *("shift_left", "shift_right_arithmetic", "shift_right_logical"),
}
# A short reduction runs faster on whole rows than as XLA's own.
_SHORT = 16
# XLA takes minutes to compile a larger matrix's factorization written out, so LAPACK has those.
_MOST_WRITTEN_ROWS = 3
_REDUCTIONS = {"reduce_sum": lax.add, "reduce_max": lax.max, "reduce_min": lax.min}


# The traced arguments that stand for the bulky arrays which a program closes over, by `identity`.
# Left as constants, XLA would copy them several times as it compiles.
_tables: ContextVar[Mapping[Hashable, Array]] = ContextVar("tables")


def over_lanes(
    closed: ClosedJaxpr, constants: list[Array], tables: Mapping[Hashable, Array], columns: Array
) -> Array:
    """What a program's jaxpr gives for its constants, and a column for each lane."""
    active = jnp.ones(columns.shape[-1], bool)
    return _with_tables(partial(_in_every_lane, closed), tables, active, *constants, columns)[0]


def _with_tables(
    function: Callable[..., list[Array]], tables: Mapping[Hashable, Array], *args: Array
) -> list[Array]:
    before = _tables.set(tables)
    try:
        return function(*args)
    finally:
        _tables.reset(before)


def _function(closed: ClosedJaxpr) -> Callable[..., list[Array]]:
    tables = _tables.get()
    return partial(_jitted(closed, tuple(tables)), list(tables.values()))


@lru_cache(maxsize=1024)
def _jitted(closed: ClosedJaxpr, keys: tuple[Hashable, ...]) -> Callable[..., list[Array]]:
    def on_lanes(tables: list[Array], *args: Array) -> list[Array]:
        return _with_tables(partial(_evaluate, closed), dict(zip(keys, tables, strict=True)), *args)

    return jax.jit(on_lanes)


def _in_every_lane(closed: ClosedJaxpr, active: Array, *args: Array) -> list[Array]:
    return _spread(_function(closed)(active, *args), closed.out_avals, active)


def _spread(values: Sequence[Array], avals: Sequence[ShapedArray], active: Array) -> list[Array]:
    return [
        value
        if jnp.ndim(value) > aval.ndim
        else jnp.broadcast_to(jnp.asarray(value, aval.dtype)[..., None], aval.shape + active.shape)
        for value, aval in zip(values, avals, strict=True)
    ]


def _evaluate(closed: ClosedJaxpr, active: Array, *args: Array) -> list[Array]:
    def constant(value: Array, _: object) -> Array:
        return _tables.get().get(identity(value), value) if is_bulky(value) else value

    return interpret(closed, args, partial(_apply, active), constant)


def _apply(active: Array, eqn: JaxprEqn, args: list[Array]) -> Sequence[Array]:
    name, params, avals = eqn.primitive.name, eqn.params, list(map(aval_of, eqn.invars))
    axes = [-1 if jnp.ndim(x) > aval.ndim else None for x, aval in zip(args, avals, strict=True)]
    if own_operation(eqn) == FIELD:
        return _apart(partial(_function(params["jaxpr"]), active), args)
    if name in CALLS:
        return _function(called_jaxpr(eqn))(active, *args)
    if plain := for_one_orbit(eqn) or in_arithmetic(eqn, _MOST_WRITTEN_ROWS):
        return _function(plain)(active, *args)
    if not any(axes):
        return bind(eqn, *args)
    if name == "cond":
        return _cond(active, *args, branches=params["branches"])
    if name == "while":
        return _while(active, args, **params)
    if name == "scan":
        return _scan(active, args, **params)
    shape = aval_of(eqn.outvars[0]).shape + active.shape if eqn.outvars else ()
    if name in _ELEMENTWISE:
        return bind(eqn, *(jnp.broadcast_to(x, shape) for x in _spread(args, avals, active)))
    if name in ("concatenate", "stack"):
        return bind(eqn, *_spread(args, avals, active))
    if name == "broadcast_in_dim":
        kept = (*params["broadcast_dimensions"], len(shape) - 1)
        return [lax.broadcast_in_dim(args[0], shape, kept)]
    if name == "reshape" and params["dimensions"] is None:
        return [args[0].reshape(shape)]
    if name in _REDUCTIONS and len(params["axes"]) == 1:
        (axis,) = params["axes"]
        if 0 < args[0].shape[axis] <= _SHORT:
            return [reduce(_REDUCTIONS[name], jnp.unstack(args[0], axis=axis))]
    return jax.vmap(partial(bind, eqn), axes, -1)(*args)


def _apart(function: Callable[..., list[Array]], args: list[Array]) -> list[Array]:
    """Call `function` behind a branch that is always taken, which XLA cannot fuse across.

    Left alone, XLA recomputes a stage's sum of slopes inside every term of the field.
    """
    some = args[-1].ravel()[0]
    shapes = jax.eval_shape(function, *args)
    zeros = lambda *_: jax.tree.map(jnp.zeros_like, shapes)
    return lax.cond(some < -jnp.abs(some), zeros, function, *args)


def _cond(
    active: Array, index: Array, *args: Array, branches: Sequence[ClosedJaxpr]
) -> list[Array]:
    results = [jnp.zeros(aval.shape + active.shape, aval.dtype) for aval in branches[0].out_avals]
    for number, branch in enumerate(branches):
        taken = active & (index == number)

        def merged(
            old: list[Array], branch: ClosedJaxpr = branch, taken: Array = taken
        ) -> list[Array]:
            new = _in_every_lane(branch, taken, *args)
            return jax.tree.map(partial(jnp.where, taken), new, old)

        costly = any(eqn.primitive.name in (*CALLS, "cond", "while") for eqn in branch.eqns)
        results = lax.cond(jnp.any(taken), merged, list, results) if costly else merged(results)
    return results


def _while(
    active: Array,
    args: list[Array],
    cond_jaxpr: ClosedJaxpr,
    body_jaxpr: ClosedJaxpr,
    cond_nconsts: int,
    body_nconsts: int,
) -> list[Array]:
    fixed, avals = cond_nconsts + body_nconsts, body_jaxpr.out_avals

    def test(state: list[Array]) -> Array:
        return _function(cond_jaxpr)(active, *args[:cond_nconsts], *state)[0]

    def body(running: Array, state: list[Array]) -> list[Array]:
        return _function(body_jaxpr)(running, *args[cond_nconsts:fixed], *state)

    first, widened = _loop_state(active, args[fixed:], avals, partial(body, active))
    if not jax.eval_shape(test, first).ndim:
        return lax.while_loop(test, lambda state: widened(body(active, state)), first)

    def masked(state: list[Array]) -> list[Array]:
        running = active & test(state)
        new = _spread(body(running, state), avals, active)
        return jax.tree.map(partial(jnp.where, running), new, state)

    return lax.while_loop(
        lambda s: jnp.any(active & test(s)), masked, _spread(first, avals, active)
    )


def _scan(active: Array, args: list[Array], jaxpr: ClosedJaxpr, **params: PyTree) -> list[Array]:
    fixed, carried = scan_counts(params)
    avals, rows = jaxpr.out_avals[:carried], args[fixed + carried :]

    def body(state: list[Array], row: list[Array]) -> tuple[list[Array], list[Array]]:
        results = _function(jaxpr)(active, *args[:fixed], *state, *row)
        return results[:carried], results[carried:]

    def step(state: list[Array], row: list[Array]) -> tuple[list[Array], list[Array]]:
        state, stacked = body(state, row)
        return widened(state), stacked

    blank = [jnp.zeros(x.shape[1:], x.dtype) for x in rows]
    start = args[fixed : fixed + carried]
    first, widened = _loop_state(active, start, avals, lambda state: body(state, blank)[0])
    last, stacked = lax.scan(step, first, rows, params["length"], params["reverse"])
    return [*last, *stacked]


def _loop_state(
    active: Array, start: list[Array], avals: Sequence[ShapedArray], body: _Update
) -> tuple[list[Array], _Update]:
    """A loop's first state, and a function that gives any later one its shapes.

    Whatever stays the same in all lanes, such as a counter, is kept as one number.
    """

    def widened(state: list[Array], like: list[Array]) -> list[Array]:
        wide = _spread(state, avals, active)
        return [
            w if jnp.ndim(y) == w.ndim else x for x, w, y in zip(state, wide, like, strict=True)
        ]

    first, ranks = list(start), None
    while ranks != (ranks := list(map(jnp.ndim, first))):
        first = widened(first, jax.eval_shape(body, first))
    return first, partial(widened, like=first)
