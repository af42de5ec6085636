"""The typical size of each variable, below which its error is measured absolutely."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfli.errors import InputError, suggest
from jaxfli.indicators.symmetry import generic_vector
from jaxfli.solver import Solver
from jaxfli.systems.base import System
from jaxfli.systems.chart import Chart
from jaxfli.systems.tracing import in_float64

# Sizes and times between these count as near 1, and a scale of 1 costs at most two digits.
SMALL, _LARGE = 2.0**-7, 2.0**10
# Beside variables near 1, one that is merely small is likelier a phase of the motion than a unit.
_TINY = 2.0**-20

_Field = Callable[[Array, Array], Array]


def given_scales(system: System, solver: Solver) -> np.ndarray | None:
    """The solver's scale of each variable, or 0 where it is to be found. None stands for all 1."""
    if isinstance(solver.scales, float):
        named = dict.fromkeys(system.coordinates, solver.scales)
    else:
        named = dict(solver.scales or ())  # type: ignore[arg-type]
    for name in named:
        if name not in system.coordinates:
            cure = suggest(name, system.coordinates)
            raise InputError(f"scales: {system.name} has no coordinate {name!r}. {cure}")
    scales = np.array([named.get(name, float(not system.has_units)) for name in system.coordinates])
    if system.discrete or np.all(scales == 1):
        return None
    # Each variable of another chart mixes the coordinates.
    return scales if type(system.chart) is Chart else scales.min(keepdims=True)


@in_float64
def scales_at(system: System, y: Array, goal: Array, given: Array) -> Array:
    """The scales for an orbit from `y`. They are exactly 1 if the system is of size near 1."""
    given = jnp.broadcast_to(given, y.shape).astype(y.dtype)
    if not system.has_units:
        return given
    units = {index: float(period) / (2 * np.pi) for index, period in system.periods}
    angles = np.array([units.get(index, 0.0) for index in range(len(y))], y.dtype)
    sizes = jnp.where(angles > 0, angles, jnp.abs(y))
    unusual = _is_small(sizes, sizes) | (jnp.max(sizes) > _LARGE) | (jnp.max(sizes) == 0)
    found = partial(_found, system, y, sizes, jnp.abs(goal))
    return jnp.where(given > 0, given, jax.lax.cond(unusual, found, lambda: jnp.ones_like(y)))


def _is_small(starts: Array, sizes: Array) -> Array:
    has_tiny = jnp.any((starts > 0) & (sizes < _TINY))
    return has_tiny | ((jnp.max(sizes) > 0) & (jnp.max(sizes) < SMALL))


def _found(system: System, y: Array, starts: Array, span: Array) -> Array:
    t, zero = system.start_time + jnp.zeros_like(span), jnp.zeros_like(y)
    sizes, is_noisy = starts, zero > 0
    if _has_forward_derivative(system.rule, t, y):
        sizes, rates = _amplitudes(system.rule, t, y, starts, span)
        is_noisy = _is_noisy(system.rule, t, y, sizes, rates)
    # A field whose rounding drowns a small motion, as that of `exp(x) - 1` does, has terms of a
    # larger size. It is taken for a system near 1, unless its time is in small units too.
    small = _is_small(starts, sizes) & ~(jnp.any(is_noisy) & (span >= SMALL))
    sizes = jnp.where(sizes > 0, sizes, jnp.minimum(jnp.max(sizes), 1))
    least = jnp.where(small & ~is_noisy, jnp.finfo(y.dtype).tiny ** 0.75, 1)
    return jnp.clip(sizes, least, jnp.where(jnp.max(starts) > _LARGE, jnp.inf, 1))


def _amplitudes(
    field: _Field, t: Array, y: Array, starts: Array, span: Array
) -> tuple[Array, Array]:
    """How large each variable will be, even if it starts at 0, and the size of its rate.

    With `J` the field's Jacobian, `a_0 = |y|`, `a_1 = |J a_0| + |f|`, `a_2 = |J a_1 + df/dt|` and
    `a_(k+1) = |J a_k|` are like derivatives in time: an oscillation of amplitude `A` has `A w^k`.
    So `A = a_k / w^k` for `k` = 1 or 2, with `w^2 = a_(k+2) / a_k`, or `1 / span^2` if that is
    more. This holds in any units. Generic factors keep terms from cancelling by symmetry.
    """
    factors = _generic_factors(y)

    def advance(k: Array, last: tuple[Array, ...]) -> tuple[Array, ...]:
        rate, change = jax.jvp(field, (t, y), (jnp.where(k == 1, 1, 0 * t), factors * last[-1]))
        return (*last[1:], jnp.abs(change) + jnp.where(k == 0, jnp.abs(rate), 0))

    a1, a2, a3, a4 = jax.lax.fori_loop(0, 4, advance, (starts,) * 4)
    longest = jnp.where(span > 0, span * span, jnp.inf)
    terms = [a1 * jnp.sqrt(jnp.minimum(a1 / a3, longest)), a2 * jnp.minimum(a2 / a4, longest)]
    first, second = (jnp.where(jnp.isfinite(term), term, 0) for term in terms)
    return jnp.maximum(starts, jnp.maximum(first, second)), a1


def _is_noisy(field: _Field, t: Array, y: Array, sizes: Array, rates: Array) -> Array:
    """Whether each rate has lost a third of its digits, as a finite difference shows."""
    epsilon = float(jnp.finfo(y.dtype).eps)
    nudge = epsilon**0.5 * _generic_factors(y)[::-1] * sizes
    # One nudge away, since a start may lie on a kink.
    near, slope = jax.jvp(partial(field, t), (y + nudge,), (nudge,))
    noise = jnp.abs(field(t, y + 2 * nudge) - near - slope)
    return noise > epsilon**0.7 * (rates + jnp.abs(slope) / epsilon**0.5)


def _generic_factors(y: Array) -> np.ndarray:
    """Of either sign, and of a size from 0.75 to 1.25."""
    generic = generic_vector(len(y))
    return (generic / 2 + np.where(generic < 0, -0.75, 0.75)).astype(y.dtype)


def _has_forward_derivative(field: _Field, t: Array, y: Array) -> bool:
    """A field with a callback or a `custom_vjp` has none, and still serves for orbits alone."""
    try:
        jaxpr = jax.make_jaxpr(lambda t, y: jax.jvp(field, (t, y), (t, y)))(t, y)
    except (TypeError, ValueError, NotImplementedError):
        return False
    return "custom_lin" not in str(jaxpr)
