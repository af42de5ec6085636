"""An orbit's visits to an end, and the residual of a connection that follows from them.

Near the end, let `u` be the Floquet coordinate that grows. It is 0 on the end's manifold, so

    distance = u / |grad u|,    normal = grad u / |grad u|,

with the gradient by the start, place that manifold as seen from the start. Nothing here knows of
the FLI. Times count from the start, and have no sign.
"""

from collections.abc import Sequence

import numpy as np

from jaxfli.manifolds.ends.base import WIDEST, WINDOW_SHARE, End
from jaxfli.manifolds.problem import Problem
from jaxfli.orbits.propagation import Steps, linearize, record_steps
from jaxfli.solvers.newton import damped_inverse

# The error of an end's interpolated curve is taken as this share of the natural length.
_CURVE_ERROR = 1e-10
# In e-folding times. That error lets a step gain 1e5 at most, which prolongs a visit by 11.5.
_LONGER_STAY = 15
# An orbit is looked at no more often than this in an e-folding time.
_LOOKS = 16
# Within so many roundings of a manifold, rounding decides more than a millionth of `u`.
_PARTED = 1e6
# The orbits of so many points are recorded at once, which bounds the memory.
_BATCH = 256


def no_visits(shape: int | tuple[int, ...], size: int) -> np.recarray:
    """A table of visits that holds NaN, with normals of `size` entries."""
    fields = [
        "start",  # The row of the point that the orbit starts from,
        "end",  # and the index of the end.
        "first_time",  # Within half the widest window's edge.
        "entry_time",  # When it last came within the usual radius before it came closest.
        "closest_time",
        "closest",
        "residual_time",  # When `u` tells the most about the manifold.
        "radius",  # Of a window that the orbit goes deep into,
        "exit_time",  # and when it has left that window.
        "stretch",  # `|grad u|` at `entry_time`, as the end's growth rate carries it back.
        "steps",  # Of the integrator, up to `entry_time`.
        "distance",
        "doubt",  # What the error of the end's own place may do to `distance`.
    ]
    columns = [*((name, float) for name in fields), ("normal", float, (size,))]
    return np.full(shape, np.nan, columns).view(np.recarray)


def all_visits(problem: Problem, points: np.ndarray, deadlines: np.ndarray) -> np.recarray:
    """Every visit that begins by its deadline. Those are for each end, or each point and end."""
    deadlines = np.broadcast_to(deadlines, (len(points), len(problem.ends)))
    found = _recorded(problem, points, deadlines, problem.free)
    return _measured(problem, points, found, problem.free)


def same_visits(
    problem: Problem, points: np.ndarray, earlier: np.recarray, by: Sequence[str] = ()
) -> np.recarray:
    """`(points, ends)`: the visits that `earlier` ones have become, or NaN where they are gone.

    Normals keep their side, and have further entries for the names in `by`.
    """
    names = [*problem.free, *by]
    found = _recorded(problem, points, earlier.exit_time, names)
    old = earlier[found.start.astype(int), found.end.astype(int)]
    found = found[(found.first_time <= old.residual_time) & (found.exit_time >= old.closest_time)]
    found = found[least_of_each(found.start * len(problem.ends) + found.end, found.closest)]
    found, visits = _measured(problem, points, found, names), no_visits(earlier.shape, len(names))
    visits[found.start.astype(int), found.end.astype(int)] = found
    flipped = np.sum(visits.normal[..., : len(problem.free)] * earlier.normal, axis=-1) < 0
    visits.distance[flipped] *= -1
    visits.normal[flipped] *= -1
    return visits


def farthest(visits: np.recarray) -> np.ndarray:
    """For each point, the distance to the farther of its manifolds."""
    return np.abs(visits.distance).max(axis=-1)


def newton_steps(visits: np.recarray) -> np.ndarray:
    """The shortest steps that land on every manifold, if those are straight."""
    return -np.einsum("pfe,pe->pf", damped_inverse(visits.normal), visits.distance)


def _recorded(
    problem: Problem, points: np.ndarray, deadlines: np.ndarray, names: Sequence[str]
) -> np.recarray:
    tables, count = [no_visits(0, len(names))], len(problem.ends)
    for rows in np.split(np.arange(len(points)), range(_BATCH, len(points), _BATCH)):
        # Both ways in one run, since a few orbits leave most lanes idle.
        spans = problem.signs * (deadlines[rows] + [e.duration(_LONGER_STAY) for e in problem.ends])
        starts = problem.starts(points[rows].repeat(count, axis=0))
        steps = record_steps(problem.system, starts, spans.ravel(), problem.solver)
        for own, index, end in problem.by_end(points[rows]):
            visits = _visits_in(steps.of(own * count + index), end, len(names))
            visits.start, visits.end = rows[visits.start.astype(int) // count], index
            tables.append(visits[visits.first_time <= deadlines[visits.start.astype(int), index]])
    return np.concatenate(tables).view(np.recarray)


def _visits_in(steps: Steps, end: End, size: int) -> np.recarray:
    """The stretches of these orbits near the end. A brief absence does not part one in two, since
    a close approach to a body may swell the distance for a moment."""
    counts = np.arange(len(steps.orbit)) - np.searchsorted(steps.orbit, steps.orbit)
    ticks = np.floor(np.abs(steps.elapsed) * _LOOKS / end.e_folding_time)
    is_seen = (np.diff(ticks, prepend=-1) != 0) | (counts == 0)
    steps, counts = Steps(*(column[is_seen] for column in steps)), counts[is_seen]
    radius, time, index = end.radius, np.abs(steps.elapsed), np.arange(len(counts))
    gap, _, covectors = end.locate(steps.states, steps.time)
    gap = np.fmin(gap, WIDEST * radius)
    is_first = np.diff(steps.orbit, prepend=-1) != 0
    near = np.flatnonzero(gap < WIDEST / 2 * radius)
    absent = (np.diff(near, prepend=0) > 1) & (np.diff(time[near], prepend=0) > end.e_folding_time)
    begins = absent | (np.diff(steps.orbit[near], prepend=-1) != 0)
    visit = np.cumsum(begins) - 1
    depth, doubt = end.depths(gap[near], time[near], visit)
    closest = near[deepest := least_of_each(visit, depth)]

    # The curvature of the manifold and the error of the curve both spoil `u`, and the growth
    # of `u` shrinks what that does to the distance.
    natural_length = radius / WINDOW_SHARE
    error = gap[near] ** 2 / natural_length + _CURVE_ERROR * natural_length + doubt
    growth = np.abs(np.sum(covectors[near] * steps.displacements[near], axis=1))
    best = near[least_of_each(visit, np.where(near < closest[visit], np.inf, -growth / error))]

    visits = no_visits(len(closest), size)
    visits.start, visits.first_time = steps.orbit[closest], time[near[begins]]
    visits.closest, visits.closest_time = depth[deepest], time[closest]
    visits.residual_time, visits.doubt = time[best], doubt[deepest]
    entry = np.maximum.accumulate(np.where(is_first | (gap >= radius), index, 0))[closest]
    inside = np.minimum(entry + 1, closest)
    with np.errstate(divide="ignore", invalid="ignore"):
        share = np.log(gap[entry] / radius) / np.log(gap[entry] / gap[inside])
    share = np.where((gap[entry] >= radius) & (entry < inside), share, 0)
    visits.entry_time = time[entry] + share * (time[inside] - time[entry])
    visits.steps = counts[entry]
    for width in (4 * radius, 2 * radius, radius):
        outside = np.flatnonzero(np.roll(is_first, -1) | (gap >= 1.5 * width))
        deep = visits.closest < 0.75 * width
        visits.radius[deep] = width
        visits.exit_time[deep] = time[outside[np.searchsorted(outside, best[deep])]]
    # An orbit that only moves away from where it starts is not paying a visit.
    return visits[~is_first[closest]]


def _measured(
    problem: Problem, points: np.ndarray, visits: np.recarray, names: Sequence[str]
) -> np.recarray:
    """With their distances and normals. Those that the start does not move are left out."""
    starts = points[visits.start.astype(int)]
    departures, gradients = _departures(problem, starts, visits, visits.residual_time, names)
    sizes = np.hypot.reduce(gradients[:, : len(problem.free)], axis=1, initial=0)
    sizes[sizes == 0] = np.nan
    visits.distance, visits.doubt = departures / sizes, visits.doubt / sizes
    e_folding = np.array([end.e_folding_time for end in problem.ends])[visits.end.astype(int)]
    visits.stretch = sizes * np.exp((visits.entry_time - visits.residual_time) / e_folding)
    # A neck is read as the orbit leaves. By then rounding may have parted the orbits of the several
    # derivatives, so their direction is taken in the middle of the stay.
    late = (visits.doubt > 0) & (np.abs(visits.distance) < _PARTED * problem.resolution(starts))
    if late.any():
        own = visits[late]
        gradients[late] = _departures(problem, starts[late], own, own.closest_time, names)[1]
        sizes[late] = np.hypot.reduce(gradients[late, : len(problem.free)], axis=1, initial=0)
    visits.normal = gradients / sizes[:, None]
    return visits[np.isfinite(visits.distance) & np.isfinite(visits.normal).all(axis=1)]


def _departures(
    problem: Problem, starts: np.ndarray, visits: np.recarray, when: np.ndarray, by: Sequence[str]
) -> tuple[np.ndarray, np.ndarray]:
    """`u` at a time of each visit, and its gradient."""
    elapsed, given = problem.signs[visits.end.astype(int)] * when, problem.starts(starts)
    arcs = linearize(problem.system, given, elapsed, by, problem.solver, recorded=True)
    times = elapsed + np.asarray(given.get("start_time", problem.system.start_time), float)
    departures, covectors = np.full(len(times), np.nan), arcs.states * np.nan
    for own, index, end in problem.by_end(starts):
        rows = own[visits.end[own] == index]
        _, departures[rows], covectors[rows] = end.locate(arcs.states[rows], times[rows])
    return departures, np.einsum("pi,pij->pj", covectors, arcs.jacobians)


def least_of_each(keys: np.ndarray, values: np.ndarray, count: int = 1) -> np.ndarray:
    """The indices of the `count` least values for each distinct key, which may be a row."""
    groups = np.unique(keys, axis=0, return_inverse=True)[1] if keys.ndim > 1 else keys
    order = np.lexsort((values, groups))
    return order[np.arange(len(order)) - np.searchsorted(groups[order], groups[order]) < count]


def combinations(visits: np.recarray, ends: int) -> np.recarray:
    """`(combinations, ends)`: every way to take one visit to each end from one start."""
    own = [visits[visits.end == index] for index in range(ends)]
    if ends == 1:
        return own[0][:, None]
    first, second = own[0], own[1][np.argsort(own[1].start, kind="stable")]
    low, high = (np.searchsorted(second.start, first.start, side) for side in ("left", "right"))
    left = np.repeat(np.arange(len(first)), high - low)
    right = np.arange(len(left)) - np.searchsorted(left, left) + low[left]
    return np.stack([first[left], second[right]], axis=1).view(np.recarray)
