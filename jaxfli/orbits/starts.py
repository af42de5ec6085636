"""The first true orbit of each named family, and how far that family goes.

Those in space hang together as Doedel et al. (2007) show. The halo and the axial family branch from
the Lyapunov family, and the butterflies from the L2 halo family, where its period doubles.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from fractions import Fraction
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from jaxfli.errors import ComputationError
from jaxfli.numbers import fraction
from jaxfli.orbits import seeds
from jaxfli.orbits.catalogue import turns
from jaxfli.orbits.cycles import Cycle, ranges
from jaxfli.orbits.families import new_branch
from jaxfli.orbits.goal import Goal
from jaxfli.orbits.seeds import VX, VZ, X, Z
from jaxfli.orbits.segments import Segments
from jaxfli.solvers.branch import Mark, branch_test
from jaxfli.solvers.continuation import Arc, corrected, steps
from jaxfli.systems.threebody.lagrange import collinear_point

# The search for a member gives up after so many steps each way.
MOST_STEPS = 300
SEED_STEPS = 60
# Sizes of a seed to try, until the member lies beyond it.
_SMALLNESSES = (1, 0.1, 0.01, 0.001)
# At this mass ratio an ellipse is near enough to a resonant orbit. It then grows by this factor.
_KEPLERIAN_MU, _MU_FACTOR = 1e-5, 2.5
# A resonant family is left where its period is off by this share: it has become the circular one.
_DETUNED = 0.3


class Start(NamedTuple):
    """`forward` is as `steps` takes it, and `sides` has its signs that lead into the family.

    `includes` tells whether an orbit that the steps have reached still belongs to the family.
    """

    cycle: Cycle
    point: np.ndarray
    forward: np.ndarray
    sides: tuple[int, ...] = (1,)
    is_branch_point: bool = False
    includes: Callable[[Cycle, np.ndarray], bool] = lambda cycle, point: True


def family_start(
    segments: Segments,
    family: str,
    point: str | None,
    ratio: str | None,
    branch: str | None,
    goal: Goal,
) -> Start:
    """For keys that `check_family` has passed."""
    mu, side = fraction(segments.system.parameters()["mu"]), -1 if branch == "south" else 1
    if family == "resonant":
        return _resonant(segments, *turns(str(ratio)), branch != "offset")
    if family == "dro":
        limits = {"jacobi": math.inf, "period": 0.0}
        return _before(goal, segments, partial(seeds.retrograde, float(mu)), limits)
    if family == "halo":
        return _halo(segments, mu, str(point), side)
    if family == "axial":
        return _axial(segments, mu, str(point), side)
    if family == "butterfly":
        return _butterfly(_halo(segments, mu, "L2", side))
    if family == "vertical":
        seed = partial(seeds.vertical, mu, str(point))
    else:
        seed = partial(seeds.triangular, float(mu), str(point), family == "long-period")
    top = 3 - mu * (1 - mu) if point in ("L4", "L5") else collinear_point(mu, str(point))[1]
    start = _before(goal, segments, seed, {"jacobi": float(top), "period": seed(1).period})
    return start._replace(includes=partial(_has_sign, VZ, 1)) if family == "vertical" else start


def goal_weights(cycle: Cycle, goal: Goal) -> np.ndarray:
    """Of the unknowns, in the number that picks the member."""
    weights = np.zeros(len(cycle.scales))
    weights[slice(-1, None) if goal.name == "jacobi" else slice(cycle.anchors.size, -1)] = 1
    return weights


def cycle_of(arc: Arc) -> Cycle:
    assert isinstance(arc.equations, Cycle)
    return arc.equations


def no_start() -> ComputationError:
    return ComputationError(
        "this family could not be started at this mass ratio. Give the orbit a guess instead."
    )


def _settled(segments: Segments, seed: seeds.Seed) -> Start:
    """The true orbit with the seed's own `growing` coordinate, and the way on from it."""
    zero = np.zeros(1)
    jacobi = float(np.median(segments(seed.states, zero, zero, zero).outputs[:, -1]))
    cycle, guess = Cycle.through(
        segments,
        seed.states,
        Fraction(seed.period),
        Fraction(jacobi),
        1.0,
        _filled(ranges(segments.system, seed.states)),
        None,
        (seed.held,),
    )
    # With a light secondary, little but its symmetry fixes the direction of an ellipse.
    cycle = replace(cycle, symmetric=seed.symmetric)
    forward = seed.way * np.eye(len(guess))[seed.growing]
    found = corrected(cycle, guess[None], forward, most_steps=SEED_STEPS)
    if not found.converged[0]:
        raise no_start()
    return Start(cycle, found.unknowns[0], forward)


def _filled(sizes: np.ndarray) -> np.ndarray:
    """However slow an orbit is, the frame turns a displacement into a velocity of the same size. In
    space, an orbit grows in the directions in which it is flat."""
    filled = np.maximum(sizes, sizes[: len(sizes) // 2].max())
    return filled if len(sizes) > 4 else np.append(sizes[:2], filled[2:])


def _before(
    goal: Goal, segments: Segments, seed: Callable[[float], seeds.Seed], limits: dict[str, float]
) -> Start:
    """An orbit that comes before the goal, in a family that starts from these limits."""
    for smallness in _SMALLNESSES:
        start = _settled(segments, seed(smallness))
        low, high = sorted([limits[goal.name], start.point @ goal_weights(start.cycle, goal)])
        if not low < goal.value < high:
            break
    return start


def _resonant(segments: Segments, own: int, other: int, is_aligned: bool) -> Start:
    """The ellipse is corrected with a light secondary, which then gains its mass by stages."""
    mu = float(segments.system.params["mu"])
    stages = math.ceil(math.log(max(mu / _KEPLERIAN_MU, 1), _MU_FACTOR))
    masses = mu / _MU_FACTOR ** np.arange(stages, 0, -1)
    seed = seeds.resonant(min([*masses, mu]), own, other, is_aligned)
    for mass in masses.tolist():
        lighter = replace(segments, system=segments.system.replace(mu=mass))
        cycle, point, *_ = _settled(lighter, seed)
        states = cycle.traces(point[None], len(seed.states))[0]
        states[0] = cycle.pinned(point)[: states.shape[1]]
        seed = seed._replace(states=states, period=cycle.periods(point[None])[0])

    def is_tuned(cycle: Cycle, point: np.ndarray) -> bool:
        return abs(cycle.periods(point[None])[0] / (2 * math.pi * other) - 1) <= _DETUNED

    return _settled(segments, seed)._replace(sides=(1, -1), includes=is_tuned)


def _halo(segments: Segments, mu: Fraction, point: str, side: int) -> Start:
    """It crosses the plane `y = 0` at right angles, and ends where it is flat again."""
    planar = _settled(segments, seeds.lyapunov(mu, point, (VX, VZ)))
    start = _branching(_events(planar, "branch"), Z, side)
    return start._replace(includes=partial(_has_sign, Z, side))


def _axial(segments: Segments, mu: Fraction, point: str, side: int) -> Start:
    """It crosses the x axis at right angles, and ends where its two crossings meet, on the vertical
    family. Beyond that lie its mirror images."""
    seed = seeds.lyapunov(mu, point, (Z, VX))

    def is_apart(cycle: Cycle, point: np.ndarray) -> bool:
        first, second = _crossings(cycle, point)
        return bool(seed.way * (first[X] - second[X]) > 0)

    start = _branching(_events(_settled(segments, seed), "branch"), VZ, side)
    return start._replace(includes=is_apart)


def _butterfly(halo: Start) -> Start:
    """Past its fold, the halo family is unstable between two doublings. This is the second's."""
    doublings = (mark for mark in _events(halo, "period-doubling") if mark.slope[-1] > 0)
    return _branching(islice(doublings, 1, None), X, -1)._replace(includes=halo.includes)


def _events(start: Start, kind: str) -> Iterator[Mark]:
    """The equations hold a symmetry, so they have only those branch points that keep it."""

    def examine(arc: Arc) -> list[Mark]:
        test = branch_test(arc) if kind == "branch" else cycle_of(arc).tests(arc.samples).get(kind)
        return [Mark(kind, arc, *root) for root in arc.roots(test)] if test else []

    arcs = steps(start.cycle, start.point, start.forward, examine, start.is_branch_point)
    return (mark for _, marks in islice(arcs, MOST_STEPS) for mark in marks)


def _branching(events: Iterator[Mark], growing: int, way: int) -> Start:
    """Of the family that is born at the first event, as one coordinate moves by `way`."""
    if (mark := next(events, None)) is None:
        raise no_start()
    cycle, point, forward = new_branch(mark)
    assert isinstance(cycle, Cycle)
    forward *= way * np.sign(forward[growing])
    return Start(replace(cycle, sizes=_filled(cycle.sizes)), point, forward, is_branch_point=True)


def _crossings(cycle: Cycle, point: np.ndarray) -> np.ndarray:
    """The state at which the family began, and the one half a period on."""
    return cycle.traces(point[None], 2)[0, :: -1 if cycle.is_turned else 1]


def _has_sign(coordinate: int, sign: int, cycle: Cycle, point: np.ndarray) -> bool:
    return bool(sign * _crossings(cycle, point)[0, coordinate] > 0)
