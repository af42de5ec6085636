"""How an orbit passes its target, and how far that says its start is from the manifold.

This knows nothing of the FLI. It chooses the FLI's time and radius, and checks where it leads.
"""

from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfli.engines.evaluate import integration
from jaxfli.engines.gradient import differentiate
from jaxfli.indicators.base import Indicator
from jaxfli.indicators.instant import Clearance, Instant
from jaxfli.indicators.window import Window
from jaxfli.manifolds.problem import Problem
from jaxfli.numbers import to_limbs
from jaxfli.systems.base import System
from jaxfli.systems.tracing import in_float64

# In radii: a pass within this distance is a visit, and the window widens to take it in.
_WIDEST = 3
# In e-folding times. More than any precision can keep an orbit by its target.
_LONGEST_STAY = 120
# The patience, in e-folding times, that picks the first visit, the likeliest, or the closest.
FIRST, LIKELIEST, CLOSEST = 1e-30, 6.0, 1e30
# The `firmness` of manifolds that cross at about two degrees.
SHALLOW = 0.025


class _Visit(NamedTuple):
    closest: Array
    closest_time: Array
    entry_time: Array  # When it last came within the usual radius, before the closest approach.
    exit_time: Array  # 0 until it has left the window.
    radius: Array  # Of a window that it goes deep into; 0 until there is a visit.
    departure: Array  # The distance once it is plainly leaving; 0 until then.
    last_entry_time: Array
    distance: Array


class Approach(Indicator):
    """The orbit's visit to a target: its first, unless a later one is much closer.

    Over a long time close visits happen by chance, so one that comes `t` later must be
    `1 + (t / patience)^2` times closer. No visit begins in the last `stay` of the time, which is
    there to let one finish.
    """

    window: Window  # type: ignore[misc]
    patience: float
    stay: float

    kind: ClassVar[str] = "approach"

    def __init__(self, time: Any, window: Window, patience: float, stay: float) -> None:
        super().__init__(time)
        self.window, self.patience, self.stay = window, patience, stay

    def first_memory(self, now: Instant) -> _Visit:
        distance = _distance(self.window, now.z)
        zeros = [jnp.zeros_like(distance)] * 6
        return _Visit(jnp.minimum(distance, self.window.radius), *zeros, distance)  # type: ignore[call-arg]

    def next_memory(self, before: Instant, after: Instant) -> _Visit:
        return _updated(self, before.memory, after.z, before.elapsed, after.elapsed, after.goal)

    def clearances(self, now: Instant) -> list[Clearance]:
        return self.window.clearances(now)

    def settled(self, now: Instant) -> Array:
        is_late = jnp.abs(now.elapsed) >= jnp.abs(now.goal) - self.stay
        return is_late & ((now.memory.radius == 0) | (now.memory.exit_time > 0))

    def status(self, end: Instant, orbit: Array) -> Array:
        # What becomes of the orbit afterwards does not matter.
        return jnp.where(end.memory.exit_time > 0, 0, super().status(end, orbit))

    def value(self, end: Instant) -> Array:
        return jnp.stack(end.memory[:6])

    def for_system(self, system: System) -> Indicator:
        return Approach(self.time, self.window.for_system(system), self.patience, self.stay)


@in_float64
def _distance(window: Window, z: Array) -> Array:
    return jnp.sqrt(window.target.nearest(z, 1.5 * window.radius, True).squared)


@in_float64
def _updated(
    approach: Approach, visit: _Visit, z: Array, start: Array, end: Array, goal: Array
) -> _Visit:
    usual, distance = approach.window.radius / _WIDEST, _distance(approach.window, z)
    start, time = jnp.abs(start), jnp.abs(end)
    share = jnp.log(visit.distance / usual) / jnp.log(visit.distance / distance)
    enters = (visit.distance >= usual) & (distance < usual)
    entry = jnp.where(enters, start + share * (time - start), visit.last_entry_time)

    under_way = (visit.radius > 0) & (visit.exit_time == 0)
    handicap = 1 + ((time - visit.closest_time) / approach.patience) ** 2
    is_deep = distance * jnp.where(visit.exit_time > 0, handicap, 1) < visit.closest
    closer = is_deep & (under_way | (start < jnp.abs(goal) - approach.stay))
    radius = usual * jnp.where(distance < 0.75 * usual, 1, jnp.where(distance < 1.5 * usual, 2, 4))
    zero = jnp.zeros_like(time)
    begun = _Visit(distance, time, entry, zero, radius, zero, entry, distance)

    # Far enough for the stable direction to have died out, and near enough to be linear.
    plain = jnp.maximum(2 * visit.closest, jnp.clip(10 * visit.closest, 1e-4 * usual, usual / 4))
    departs = under_way & (visit.departure == 0) & (distance >= plain)
    going = visit._replace(
        departure=jnp.where(departs, distance, visit.departure),
        exit_time=jnp.where(under_way & (distance >= 1.5 * visit.radius), time, visit.exit_time),
        last_entry_time=entry,
        distance=distance,
    )
    return _Visit(*(jnp.where(closer, a, b) for a, b in zip(begun, going, strict=True)))


class Passes(NamedTuple):
    """Arrays of the shape `(places, ends)`, NaN where there is no visit. Times have no sign.

    `pulls` are the gradients of `-log(distance to the manifold)`, along one more axis.
    """

    closest: np.ndarray
    closest_time: np.ndarray
    entry_time: np.ndarray
    exit_time: np.ndarray
    radius: np.ndarray
    pulls: np.ndarray

    def rows(self, which: Any) -> "Passes":
        return Passes(*(field[which] for field in self))

    def assign(self, which: Any, other: "Passes") -> None:
        for field, values in zip(self, other, strict=True):
            field[which] = values

    @property
    def misses(self) -> np.ndarray:
        """The distance from each place to each manifold."""
        return 1 / np.linalg.norm(self.pulls, axis=-1)

    @property
    def firmness(self) -> np.ndarray:
        """A shift of the manifolds moves their crossing by at most that shift over this."""
        normals = self.pulls * self.misses[..., None]
        return np.maximum(np.linalg.svd(normals, compute_uv=False)[:, -1], 1e-16)

    @property
    def seen(self) -> np.ndarray:
        return np.isfinite(self.misses).all(axis=1)


def follow(
    problem: Problem,
    places: np.ndarray,
    deadlines: np.ndarray,
    patience: float = CLOSEST,
    by: Sequence[str] | None = None,
) -> Passes:
    """Follow the orbit of each place to each end, where its visit must begin by its deadline.

    While it leaves, its distance from the target is proportional to its start's distance from the
    manifold. `by` are the names to differentiate that by, if not the free coordinates.
    """
    points, solver = problem.points(places, with_parameters=True), problem.solver
    found = []
    for end, deadline in zip(problem.ends, np.transpose(deadlines), strict=True):
        stay, wait = float(end.duration(_LONGEST_STAY)), patience * end.e_folding_time
        approach = Approach(end.sign, end.window(_WIDEST * problem.radius), wait, stay)
        task = integration(
            problem.system, [approach.for_system(problem.system)], sorted(points), solver
        )
        goals = to_limbs(np.atleast_1d(end.sign * (deadline + stay)), problem.limbs)
        values, slopes, _ = differentiate(task, points, by or problem.free, goals, solver)
        moves = np.isfinite(slopes[5]).all(axis=1) & slopes[5].any(axis=1)
        values = np.where((values[3] > 0) & moves, values, np.nan)
        found.append([*values[:5], -slopes[5] / values[5, :, None]])
    return Passes(*(np.stack(field, axis=1) for field in zip(*found, strict=True)))


def step_to_ridges(pulls: np.ndarray, longest: float | None = None) -> np.ndarray:
    """Newton's step: the shortest that lands on every manifold, or comes nearest to doing so.

    With `longest`, it is made safe to take.
    """
    sizes = np.linalg.norm(pulls, axis=-1)
    left, singular, right = np.linalg.svd(pulls / sizes[..., None], full_matrices=False)
    gaps = np.einsum("nek,ne->nk", left, 1 / sizes)
    parts = gaps / np.maximum(singular, 1e-16)
    if longest is not None:
        # The gap between nearly parallel manifolds is a small difference of two rough distances.
        # It tells which way to go along them only once they have been reached.
        unsure = (singular < SHALLOW) & (np.abs(gaps) < 0.3 * np.abs(gaps[:, :1]))
        parts = np.clip(np.where(unsure, 0, parts), -longest, longest)
    return np.einsum("nk,nkf->nf", parts, right)
