"""`vmap` for XLA lanes: the lane axis stays last, and a branch that no lane takes is skipped.

`jax.vmap` moves the batch axis to the front at every `stack`, which leaves XLA short inner loops
that it cannot vectorize. It also runs both sides of every `cond`.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache, partial, reduce
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.extend.core import ClosedJaxpr, Literal

from jaxfli.engines.jaxprs import CALLS, FIELD, called_jaxpr, jit_name

_ELEMENTWISE = frozenset(
    ["add", "add_any", "sub", "mul", "div", "rem", "pow", "atan2", "max", "min", "eq", "ne", "lt", "le", "gt", "ge", "and", "or", "xor", "select_n", "clamp", "shift_left", "shift_right_arithmetic", "shift_right_logical"]
)
# A short reduction runs faster as whole rows than as XLA's own.
_SHORT = 32
_REDUCTIONS = {"reduce_sum": lax.add, "reduce_max": lax.max, "reduce_min": lax.min}


def over_lanes(closed: ClosedJaxpr) -> Callable[[list[Array], Array], Array]:
    """A program's jaxpr as a function of its constants and of a column for each lane."""

    def run(constants: list[Array], columns: Array) -> Array:
        (result,) = _compiled(closed, columns.shape[-1])(*constants, columns)
        return _spread(result, closed.out_avals[0], columns.shape[-1])

    return run


@lru_cache(maxsize=1024)
def _compiled(closed: ClosedJaxpr, lanes: int) -> Callable[..., list[Array]]:
    return jax.jit(partial(_evaluate, closed, lanes))


def _varies(value: Any, aval: Any) -> bool:
    """A value that differs between lanes has one more axis than the jaxpr says."""
    return jnp.ndim(value) > aval.ndim


def _spread(value: Any, aval: Any, lanes: int) -> Array:
    if _varies(value, aval):
        return value
    return lax.broadcast_in_dim(
        jnp.asarray(value, aval.dtype), (*aval.shape, lanes), range(aval.ndim)
    )


def _evaluate(closed: ClosedJaxpr, lanes: int, *args: Array) -> list[Array]:
    jaxpr, consts = getattr(closed, "jaxpr", closed), getattr(closed, "consts", ())
    values = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*consts, *args], strict=True))

    def read(atom: Any) -> Any:
        return atom.val if isinstance(atom, Literal) else values[atom]

    for eqn in jaxpr.eqns:
        results = _apply(eqn, lanes, [read(atom) for atom in eqn.invars])
        values.update(zip(eqn.outvars, results, strict=True))
    return [read(atom) for atom in jaxpr.outvars]


def _apply(eqn: Any, lanes: int, args: list[Any]) -> Sequence[Any]:
    name, params = eqn.primitive.name, eqn.params
    avals, out = [atom.aval for atom in eqn.invars], [variable.aval for variable in eqn.outvars]
    varying = list(map(_varies, args, avals))

    def bind(*args: Any) -> Sequence[Any]:
        result = eqn.primitive.bind(*args, **eqn.primitive.get_bind_params(params))
        return result if eqn.primitive.multiple_results else [result]

    def spread_args() -> list[Array]:
        return [_spread(arg, aval, lanes) for arg, aval in zip(args, avals, strict=True)]

    if jit_name(eqn) == FIELD:
        return _apart(_compiled(params["jaxpr"], lanes), args)
    if name in CALLS:
        return _compiled(called_jaxpr(eqn), lanes)(*args)
    if not any(varying):
        return bind(*args)
    if name in _ELEMENTWISE:
        return bind(*(jnp.broadcast_to(x, (*out[0].shape, lanes)) for x in spread_args()))
    if name in ("concatenate", "stack"):
        return bind(*spread_args())
    if name == "broadcast_in_dim":
        axes = (*params["broadcast_dimensions"], out[0].ndim)
        return [lax.broadcast_in_dim(args[0], (*out[0].shape, lanes), axes)]
    if name == "reshape" and params["dimensions"] is None:
        return [args[0].reshape(*out[0].shape, lanes)]
    if name in _REDUCTIONS and len(params["axes"]) == 1 and 0 < avals[0].size <= _SHORT:
        return [reduce(_REDUCTIONS[name], jnp.unstack(args[0], axis=params["axes"][0]))]
    if name == "cond":
        return _cond(args[0], args[1:], params["branches"], lanes)
    if name == "while":
        return _while(args, lanes, **params)
    return jax.vmap(bind, [-1 if v else None for v in varying], -1)(*args)


def _apart(function: Callable[..., list[Array]], args: list[Array]) -> list[Array]:
    """Call `function` behind a branch that is always taken, which XLA cannot fuse across.

    Left alone, XLA recomputes a stage's sum of slopes inside every term of the field.
    """
    always = ~(args[-1].ravel()[0] < -jnp.abs(args[-1].ravel()[0]))
    shapes = jax.eval_shape(function, *args)
    return lax.cond(always, function, lambda *_: jax.tree.map(jnp.zeros_like, shapes), *args)


def _spread_results(closed: ClosedJaxpr, lanes: int, *args: Array) -> list[Array]:
    results = _compiled(closed, lanes)(*args)
    return [_spread(x, aval, lanes) for x, aval in zip(results, closed.out_avals, strict=True)]


def _cond(index: Array, args: Sequence[Array], branches: Any, lanes: int) -> list[Array]:
    results = [jnp.zeros((*aval.shape, lanes), aval.dtype) for aval in branches[0].out_avals]
    for number, branch in enumerate(branches):
        taken = index == number

        def merged(old: list[Array], branch: Any = branch, taken: Array = taken) -> list[Array]:
            new = _spread_results(branch, lanes, *args)
            return jax.tree.map(partial(jnp.where, taken), new, old)

        costly = len(branch.jaxpr.eqns) > 2
        results = lax.cond(jnp.any(taken), merged, list, results) if costly else merged(results)
    return results


def _while(
    args: list[Array],
    lanes: int,
    cond_jaxpr: Any,
    body_jaxpr: Any,
    cond_nconsts: int,
    body_nconsts: int,
) -> list[Array]:
    fixed = cond_nconsts + body_nconsts
    first = list(args[fixed:])
    # Whatever stays the same in all lanes, such as a counter, is kept as one number.
    while True:
        after = jax.eval_shape(_compiled(body_jaxpr, lanes), *args[cond_nconsts:fixed], *first)
        test = jax.eval_shape(_compiled(cond_jaxpr, lanes), *args[:cond_nconsts], *first)[0]
        wider = [
            _spread(x, aval, lanes) if test.ndim or y.ndim > aval.ndim else x
            for x, y, aval in zip(first, after, body_jaxpr.out_avals, strict=True)
        ]
        if list(map(jnp.ndim, wider)) == list(map(jnp.ndim, first)):
            break
        first = wider

    def running(state: list[Array]) -> Array:
        return _compiled(cond_jaxpr, lanes)(*args[:cond_nconsts], *state)[0]

    def body(state: list[Array]) -> list[Array]:
        new = _compiled(body_jaxpr, lanes)(*args[cond_nconsts:fixed], *state)
        new = [
            _spread(x, aval, lanes) if _varies(old, aval) else x
            for x, old, aval in zip(new, state, body_jaxpr.out_avals, strict=True)
        ]
        return jax.tree.map(partial(jnp.where, running(state)), new, state) if test.ndim else new

    return lax.while_loop(lambda state: jnp.any(running(state)), body, first)
