"""The portrait of all manifolds at once: the largest of the modified FLIs of many cells."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial, reduce

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfli.declaration import built_in
from jaxfli.errors import InputError, suggest
from jaxfli.indicators.base import Indicator
from jaxfli.indicators.growth import TangentIndicator
from jaxfli.indicators.instant import Clearance, Instant
from jaxfli.indicators.tally import Tally
from jaxfli.indicators.window import cosine_weight
from jaxfli.json_data import Json
from jaxfli.numbers import fraction, whole_number
from jaxfli.systems.base import System, describe_numbers
from jaxfli.systems.tracing import exact, in_float64, wrap
from jaxfli.types import Cells, Direction, Duration, Periods, ScalarLike, Transient, Vector

# float32 tells cells apart up to here.
_MOST_CELLS = 2**24
# An orbit carries 2**sides integrals.
_MOST_SIDES = 4
# In periods: a little over 1, so that 2 pi may be typed as 6.3.
_WIDEST_SPAN = 1.003
# In cells. A window reaches 3/4 from its centre, and its slot changes hands at 1.
_LONGEST_STEP = "0.15"


@built_in
class Portrait(TangentIndicator):
    """The largest modified FLI among the `cells` of a region, all from one integration.

    That is `max over cells c of the integral of u_c(z) d(log |w|)` (Guzzo & Lega 2014). It shows
    the manifolds of whatever hyperbolic orbits lie in the region, none of which need be known.
    Each cell has a window `u_c` around its centre, with a radius of half its width along each side.
    The cost of a step does not depend on the number of cells.

    Args:
        cells: For up to four coordinates, `(min, max, n)` or a mapping with those keys: that
            range is cut into `n` cells. The others do not count in the distance.

    The other arguments are those of `FLI`.
    """

    middles: Vector
    widths: Vector
    counts: Vector
    sides: tuple[str, ...] = eqx.field(static=True)

    kind = "portrait"
    rough = True

    def __init__(
        self,
        time: Duration,
        cells: Cells,
        vector: Direction | None = None,
        *,
        transient: Transient = 0,
    ) -> None:
        super().__init__(time, vector, transient=transient)
        if not isinstance(cells, Mapping) or not 1 <= len(cells) <= _MOST_SIDES:
            raise InputError(f"cells must give (min, max, n) for 1 to {_MOST_SIDES} coordinates.")
        self.sides = tuple(cells)
        self.middles, self.widths, self.counts = np.array([_side(*s) for s in cells.items()]).T
        if (total := math.prod(self.counts)) > _MOST_CELLS:
            raise InputError(f"{total:.3g} cells are past the limit of {_MOST_CELLS:,}. Lower n.")

    def for_system(self, system: System) -> Indicator:
        for name in self.sides:
            if name not in system.coordinates:
                hint = suggest(name, system.coordinates)
                raise InputError(f"cells: {system.name} has no coordinate {name!r}. {hint}")
        for side, period in system.periods_among(self.sides):
            if self.widths[side] * self.counts[side] > _WIDEST_SPAN * float(period):
                name = self.sides[side]
                raise InputError(f"cells: the angle {name} spans more than a turn. Narrow it.")
        return super().for_system(system)

    # Windows overlap only between cells whose indices differ in parity. So an orbit keeps one slot
    # for each combination of parities, and sends a slot's sum to the tally when its cell changes.
    # The memory is the nearest even and odd index along each side, and each slot's integral when
    # its cell took it.
    def first_memory(self, now: Instant) -> tuple[Array, Array]:
        cells = _nearest_cells(self, self._periods(now), self._pick(now, now.z))
        return cells, jnp.stack(now.integrals)

    def integrands(self, now: Instant) -> list[Array]:
        if now.memory is None:  # They are first asked only how many.
            return [now.growth] * 2 ** len(self.sides)
        weights = _weights(self, self._periods(now), self._pick(now, now.z), now.memory[0])
        return list(weights * now.growth)

    def next_memory(self, before: Instant, after: Instant) -> tuple[Array, Array]:
        (cells, integrals), changed = self.first_memory(after), self._changed(before, after)
        return cells, jnp.where(changed, integrals, before.memory[1])

    def record(self, before: Instant, after: Instant) -> tuple[Array, Array]:
        labels, sums = self._open_sums(before.memory, after)
        sums = jnp.where(self._changed(before, after), sums, 0)
        return jnp.any((sums != 0) & (labels >= 0)), jnp.concatenate([labels, sums])

    def clearances(self, now: Instant) -> list[Clearance]:
        # Outside the region a step may be as long as the way to it.
        offsets = wrap(self._pick(now, now.z) - self.middles, self._periods(now)) / self.widths
        way = jnp.max(jnp.abs(offsets) - self.counts / 2 - 0.5)
        speed = jnp.max(jnp.abs(self._pick(now, now.z_rate)) / self.widths)
        return [Clearance(jnp.maximum(way, exact(_LONGEST_STEP))[None], speed[None])]

    def value(self, end: Instant) -> Array:
        return jnp.concatenate(self._open_sums(end.memory, end))

    def tally(self) -> Tally:
        return Tally(int(math.prod(self.counts)), 2 ** len(self.sides))

    def describe(self) -> dict[str, Json]:
        halves = self.widths * self.counts / 2
        sides = zip(self.sides, self.middles, halves, self.counts, strict=True)
        cells = {name: {"min": m - h, "max": m + h, "n": int(n)} for name, m, h, n in sides}
        given = {"time": self.time, "transient": self.transient, "vector": self.vector}
        numbers = {key: describe_numbers(x) for key, x in given.items() if x is not None}
        named = {"vector": self.vector_name} if self.vector_name else {}
        return {"kind": self.kind, **numbers, **named, "cells": cells}

    def _pick(self, now: Instant, z: Array) -> Array:
        return jnp.stack([z[now.system.coordinates.index(name)] for name in self.sides])

    def _periods(self, now: Instant) -> Periods:
        return now.system.periods_among(self.sides)

    def _changed(self, before: Instant, after: Instant) -> Array:
        return _by_slot(jnp.logical_or, self.first_memory(after)[0] != before.memory[0])

    def _open_sums(self, memory: tuple[Array, Array], now: Instant) -> tuple[Array, Array]:
        return _labels(self, self._periods(now), memory[0]), jnp.stack(now.integrals) - memory[1]


def _side(
    name: str, side: Sequence[ScalarLike] | Mapping[str, ScalarLike]
) -> tuple[float, float, float]:
    try:
        low, high, n = (side[k] for k in ("min", "max", "n")) if isinstance(side, Mapping) else side
    except (KeyError, TypeError, ValueError):
        raise InputError(f"cells: give {name} its min, max and n, not {side!r}.") from None
    low, high = fraction(low, f"cells: {name}'s min"), fraction(high, f"cells: {name}'s max")
    n = whole_number(n, f"cells: {name}'s n", least=2)
    if low >= high:
        raise InputError(f"cells: {name}'s min must be below its max.")
    return float((low + high) / 2), float((high - low) / n), n


def _by_slot(combine: Callable[[Array, Array], Array], pairs: Iterable[Array]) -> Array:
    """From an even and an odd entry for each side, one for each combination of parities."""
    return reduce(lambda slots, pair: combine(slots[:, None], pair).ravel(), pairs)


# Cells are given by a row of indices for each side, which may lie outside the region.
def _in_widths(region: Portrait, periods: Periods, offsets: Array) -> Array:
    return wrap(offsets, periods) * (1 / region.widths[:, None])


def _index(region: Portrait, periods: Periods, z: Array) -> Array:
    middle = (region.counts[:, None] - 1) / 2
    return _in_widths(region, periods, z - region.middles[:, None]) + middle


def _centres(region: Portrait, cells: Array) -> Array:
    steps = cells - (region.counts[:, None] - 1) / 2
    return steps * region.widths[:, None] + region.middles[:, None]


@partial(in_float64, static_argnums=(1,))
def _nearest_cells(region: Portrait, periods: Periods, z: Array) -> Array:
    parities = np.array([0, 1], z.dtype)
    return 2 * jnp.round((_index(region, periods, z[:, None]) - parities) / 2) + parities


@partial(in_float64, static_argnums=(1,))
def _weights(region: Portrait, periods: Periods, z: Array, cells: Array) -> Array:
    offsets = _in_widths(region, periods, z[:, None] - _centres(region, cells))
    return cosine_weight(jnp.sqrt(_by_slot(jnp.add, offsets * offsets)), 0.5)


@partial(in_float64, static_argnums=(1,))
def _labels(region: Portrait, periods: Periods, cells: Array) -> Array:
    """The cells' numbers, or -1 outside the region. Beyond a whole turn they start again."""
    if periods:
        cells = jnp.round(_index(region, periods, _centres(region, cells)))
    inside = _by_slot(jnp.logical_and, (cells >= 0) & (cells < region.counts[:, None]))
    labels = cells[0]
    for indices, count in zip(cells[1:], region.counts[1:], strict=True):
        labels = _by_slot(jnp.add, [labels * count, indices])
    return jnp.where(inside, labels, -1)
