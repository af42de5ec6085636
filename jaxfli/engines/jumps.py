"""What a jump in the vector field does to tangent vectors.

Where the field changes by `df` across the surface `g = const`, a neighbouring orbit crosses a
little earlier or later. So a displacement `w` gains `df (grad g . w) / (dg/dt)`, with the rate
before the crossing. That is the saltation matrix (di Bernardo et al. 2008, Piecewise-smooth
Dynamical Systems, section 2.5).

Error control lets only a step about as short as the tolerance across a jump, so the correction is
made at that step's end.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfli.engines.switches import Switches, switches_of
from jaxfli.indicators.instant import Instant

# Of a step. The smooth part of the field changes this much less across the bracket.
_BRACKET = 2.0**-20
# In units of the last digit: a bracket that surely holds the surface, and a change that is noise.
_SURE, _ROUNDING = 64, 1000
# Of the field. A loop that solves an equation jumps by its own tolerance, which does no harm.
_HARMLESS_WITHOUT_SURFACE = 1e-6


class Jump(NamedTuple):
    """Where nothing jumped, all of these are 0.

    Attributes:
        gain: What a displacement gains for each unit of `normal`. It is NaN where no correction
            exists: the orbit slides along the surface, or the surface is not known.
        normal: The gradient of the surface's level.
        weights: 1 for the switch that was crossed.
    """

    gain: Array
    normal: Array
    weights: Array


class Saltation(NamedTuple):
    """A jump, and its surface's level at the step's start, which derivatives pass through."""

    jump: Jump
    level: Array

    def corrected(self, displacements: Array) -> Array:
        """Displacements, a row each, as they are after the jump."""
        gain, normal, _ = self.jump
        return displacements + gain * jnp.sum(normal * displacements, axis=-1, keepdims=True)

    def guarded(self, y: Array) -> Array:
        """`y`, with a derivative that is NaN if it would need the correction too."""
        return _unless_moved(y, self.level, jnp.sum(jnp.abs(self.jump.gain)))


def saltation(before: Instant, after: Instant, wanted: Array) -> Saltation | None:
    """The jump within a step, if that is `wanted`; None for a field that has no switches."""

    def field(elapsed: Array, y: Array) -> Array:
        return replace(before, elapsed=elapsed).motion(y)

    if not (switches := switches_of(field, before.elapsed, before.y)):
        return None
    start, end = (jnp.append(now.y, now.elapsed) for now in (before, after))

    def switches_at(x: Array) -> Switches:
        return switches(x[-1], x[:-1])

    def rate_at(x: Array) -> Array:
        return jnp.append(field(x[-1], x[:-1]), before.system.time_scale(x[:-1]))

    sides, levels = switches_at(start)
    switched = wanted & jnp.any(sides != switches_at(end).sides)
    none = Jump(jnp.zeros_like(before.y), jnp.zeros_like(before.y), jnp.zeros_like(sides))
    ends = lax.stop_gradient((start, end))
    jump = lax.cond(switched, lambda: _located(switches_at, rate_at, *ends), lambda: none)
    jump = lax.stop_gradient(jump)
    return Saltation(jump, jnp.sum(jnp.where(jump.weights > 0, levels, 0)))


def _located(
    switches_at: Callable[[Array], Switches],
    rate_at: Callable[[Array], Array],
    start: Array,
    end: Array,
) -> Jump:
    """By bisection on the step's chord, for the first place where any switch has changed sides."""
    chord, sides, eps = end - start, switches_at(start).sides, jnp.finfo(start.dtype).eps

    def halved(bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        low, width = bracket[0], bracket[1] / 2
        same = jnp.all(switches_at(start + (low + width) * chord).sides == sides)
        return jnp.where(same, low + width, low), width

    last_digit = eps * jnp.sum(jnp.abs(start * chord)) / jnp.sum(chord * chord)
    least = jnp.clip(_SURE * last_digit, _BRACKET, 1)
    low, width = lax.while_loop(lambda b: b[1] > least, halved, (0 * least, 1 + 0 * least))
    places = (
        start + (low + width / 2 + width * np.array([[-4], [-1], [1], [4]], start.dtype)) * chord
    )
    far_before, earlier, later, far_after = lax.map(rate_at, places)

    # A jump is the same across a wider bracket. What is continuous, such as a kink, grows with it.
    change, size = later - earlier, jnp.max(jnp.maximum(jnp.abs(earlier), jnp.abs(later))[:-1])
    is_jump = 2 * jnp.abs(far_after - far_before - change) < jnp.abs(change)
    change = jnp.where(is_jump & (jnp.abs(change) > _ROUNDING * eps * size), change, 0)

    def slopes(direction: Array) -> Array:
        return jax.jvp(lambda x: switches_at(x).levels, (places[1],), (direction,))[1]

    # The gradient of every level, by columns: loops allow no reverse mode.
    gradients = jax.vmap(slopes)(jnp.eye(len(start), dtype=start.dtype))
    switched = switches_at(places[1]).sides != switches_at(places[2]).sides
    known = switched & (jnp.abs(earlier @ gradients) > 0)
    first = jnp.argmax(known.astype(start.dtype))
    weights = (known & (jnp.arange(len(known)) == first)).astype(start.dtype)
    normal = jnp.sum(jnp.where(weights > 0, gradients, 0), axis=1)
    inwards, onwards = normal @ earlier, normal @ (earlier + change)
    gain = jnp.where(inwards * onwards < 0, jnp.nan, change / jnp.where(inwards == 0, 1, inwards))
    harmless = jnp.abs(change) <= _HARMLESS_WITHOUT_SURFACE * size
    gain = jnp.where(jnp.any(known), gain, jnp.where(harmless, 0, jnp.nan))
    return Jump(jnp.where(change == 0, 0, gain)[:-1], normal[:-1], weights)


@jax.custom_jvp
def _unless_moved(y: Array, level: Array, size: Array) -> Array:
    return y


@_unless_moved.defjvp
def _unless_moved_jvp(
    primals: tuple[Array, Array, Array], tangents: tuple[Array, Array, Array]
) -> tuple[Array, Array]:
    size, (dy, shift, _) = primals[2], tangents
    is_wrong = jnp.isnan(size) | ((size > 0) & (shift != 0))
    return _unless_moved(*primals), jnp.where(is_wrong, jnp.nan, dy)
