"""diffrax's solvers as a `Solver`'s method: what kind each is, and how to take one step of it."""

from collections.abc import Callable
from dataclasses import fields, replace
from operator import attrgetter
from typing import TYPE_CHECKING, get_origin

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import optimistix as optx
from jax import Array
from jax.flatten_util import ravel_pytree

from jaxfli.errors import InputError

if TYPE_CHECKING:
    from diffrax._root_finder._verychord import _VeryChordState

Field = Callable[[Array], Array]
Method = diffrax.AbstractSolver
# What a root finder holds for a tolerance that it is to take from the step size's controller.
_UNSET = type(diffrax.Kvaerno5().root_finder.rtol)


def has_tableau(method: Method) -> bool:
    """Whether it is an explicit Runge-Kutta pair that its tableau describes in full."""
    return isinstance(method, diffrax.AbstractERK) and type(method).step is diffrax.AbstractERK.step


def is_implicit(method: Method) -> bool:
    if isinstance(method, diffrax.AbstractWrappedSolver):
        return is_implicit(method.solver)
    return isinstance(method, diffrax.AbstractImplicitSolver)


def check(method: Method) -> None:
    """Refuse what cannot step an ordinary differential equation."""
    if not isinstance(method, Method):
        raise InputError(
            f'method must be a diffrax solver or its name, such as "Tsit5", not {method!r}.'
        )
    try:
        one = jax.ShapeDtypeStruct((1,), "float32")
        jax.eval_shape(lambda x: step(method, 1e-6, jnp.sin, x, x[0]), one)
    except Exception:
        raise InputError(
            f"{type(method).__name__} cannot step a flow, which is one ordinary differential "
            'equation. Use a method such as "Tsit5", or "Kvaerno5" for a stiff system.'
        ) from None


def describe(method: Method) -> str:
    """Its name, and its settings if they are not the default ones."""
    name, whole = type(method).__name__, eqx.tree_pformat(method, width=10**6)
    try:
        return name if eqx.tree_pformat(type(method)(), width=10**6) == whole else whole
    except TypeError:
        return whole


def step(
    method: Method, tolerance: float | None, field: Field, x: Array, h: Array
) -> tuple[Array, Array]:
    """`x` after `h`, and its error. Only an implicit method needs the tolerance."""
    solver = _configured(_adaptive(method), tolerance)
    terms = _terms(solver, field)
    state = solver.init(terms, 0 * h, h, x, None)
    after, error, *_, result = solver.step(terms, 0 * h, h, x, None, state, made_jump=False)
    assert error is not None
    if not is_implicit(method):
        return after, error
    # A root finder that fails asks for a shorter step.
    return after, jnp.where(result == diffrax.RESULTS.successful, error, jnp.inf)


def _adaptive(method: Method) -> Method:
    """A method with no error estimate is compared with two half steps."""
    is_adaptive = isinstance(method, diffrax.AbstractAdaptiveSolver)
    return method if is_adaptive else diffrax.HalfSolver(method)


def _configured(method: Method, tolerance: float | None) -> Method:
    """The method with what `diffeqsolve` would fill in."""
    changes: dict[str, object] = {}
    if isinstance(method, diffrax.AbstractWrappedSolver):
        changes["solver"] = _configured(method.solver, tolerance)
    if any(field.name == "scan_kind" for field in fields(method)):
        changes["scan_kind"] = "lax"  # The default loop over the stages has no forward mode.
    if isinstance(method, diffrax.AbstractImplicitSolver):
        finder = method.root_finder
        for name, value in (("rtol", tolerance), ("atol", tolerance), ("norm", optx.rms_norm)):
            if isinstance(getattr(finder, name), _UNSET):
                finder = eqx.tree_at(attrgetter(name), finder, value)
        if type(finder) is diffrax.VeryChord:
            finder = _Chord(**{field.name: getattr(finder, field.name) for field in fields(finder)})
        changes["root_finder"] = finder
    return replace(method, **changes) if changes else method


class _Chord(diffrax.VeryChord):
    """diffrax's root finder, which also stops when a correction is lost in rounding.

    A guess that is already the root gets the same tiny correction again and again. `VeryChord`
    takes that for a failure to converge, and no shorter step cures it.
    """

    def terminate(
        self,
        fn: Callable[..., object],
        y: Array | tuple[Array, ...],
        args: object,
        options: dict[str, object],
        state: "_VeryChordState",
        tags: frozenset[object],
    ) -> tuple[Array, optx.RESULTS]:
        done, result = super().terminate(fn, y, args, options, state, tags)
        (root, _), (correction, _) = ravel_pytree(y), ravel_pytree(state.diff)
        rounding = 4 * jnp.finfo(root.dtype).eps * jnp.abs(root)
        settled = jnp.all(jnp.isfinite(root) & (jnp.abs(correction) <= rounding))
        settled &= state.result == optx.RESULTS.successful
        return done | settled, optx.RESULTS.where(settled, optx.RESULTS.successful, result)


def _terms(method: Method, field: Field) -> diffrax.AbstractTerm:
    whole: diffrax.ODETerm = diffrax.ODETerm(lambda _t, x, _args: field(x))
    if get_origin(method.term_structure) is not diffrax.MultiTerm:
        return whole
    # An implicit-explicit method takes the whole field as its stiff part.
    return diffrax.MultiTerm(diffrax.ODETerm(lambda _t, x, _args: jnp.zeros_like(x)), whole)


def error_order(method: Method) -> float:
    return float(_adaptive(method).error_order(_terms(method, jnp.sin)))  # type: ignore[arg-type]
