"""Members of the named families of the planar circular problem, which need no guess."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from fractions import Fraction
from functools import partial
from itertools import islice, zip_longest

import numpy as np

from jaxfli.errors import ComputationError, InputError
from jaxfli.numbers import Number, fraction, from_limbs, positive, whole_number
from jaxfli.orbits import seeds
from jaxfli.orbits.catalogue import check_family, turns
from jaxfli.orbits.cycles import Cycle, ranges
from jaxfli.orbits.goal import Goal
from jaxfli.orbits.lyapunov import lyapunov_member
from jaxfli.orbits.periodic_orbit import PeriodicOrbit
from jaxfli.orbits.propagation import finest
from jaxfli.orbits.segments import Segments
from jaxfli.solver import Solver
from jaxfli.solvers.continuation import Arc, corrected, steps
from jaxfli.systems.threebody.circular import CR3BP
from jaxfli.systems.variational import level

# The search for a member gives up after so many steps each way.
_MOST_STEPS = 300
# Sizes of a seed to try, until the member lies beyond it.
_SMALLNESSES = (1, 0.1, 0.01, 0.001)
# At this mass ratio an ellipse is near enough to a resonant orbit. It then grows by this factor.
_KEPLERIAN_MU, _MU_FACTOR = 1e-5, 2.5
# A resonant family is left where its period is off by this share: it has become the circular one.
_DETUNED = 0.3
_SEED_STEPS = 60

_Start = tuple[Cycle, np.ndarray, np.ndarray]


def named_orbit(
    system: CR3BP,
    family: str,
    *,
    point: str | None = None,
    ratio: str | None = None,
    branch: str | None = None,
    jacobi: Number | None = None,
    period: Number | None = None,
    nth: int = 1,
    name: str | None = None,
    solver: Solver | None = None,
) -> PeriodicOrbit:
    """A member of a named family of the circular problem. A perturbation is left out.

    Args:
        family: "lyapunov", "dro", "short-period", "long-period" or "resonant".
        point: "L1" to "L3" for a Lyapunov orbit, "L4" or "L5" for a short- or long-period one.
        ratio: Of a resonant orbit: "3:1" makes three turns while the secondary makes one.
        branch: Of a resonant orbit: "aligned", the default, has a periapsis in the direction of the
            secondary, and "offset" has that direction half way between two.
        jacobi: Picks the member, or else `period` does. By default, the system's.
        nth: Takes a later member of those that have this value, counted from the family's start.
        solver: Its tolerance is not used: every digit of its precision is computed.
    """
    if not isinstance(system, CR3BP):
        raise InputError(f"named families belong to the cr3bp, not to {system.name}.")
    check_family(family, point, ratio, branch)
    goal, solver = _goal(system, jacobi, period, nth), finest(solver)
    if family == "lyapunov":
        return replace(lyapunov_member(system, str(point), goal, solver), name=name or str(point))

    plain = system
    if system.perturbation:
        radii = {key: system.params[key] for key in ("primary_radius", "secondary_radius")}
        plain = CR3BP(system.mu, **radii)
    # With a value of its own, a system would take a fast state's Jacobi constant for that one.
    segments = Segments(
        plain.replace(jacobi=None), "jacobi", finest(solver, "float64"), True, level
    )
    mu, label = float(system.mu), " ".join(filter(None, [point, ratio, family]))
    if family == "resonant":
        own, other = turns(str(ratio))
        start = _resonant_start(segments, own, other, branch != "offset")
        nominal = 2 * math.pi * other
        ways = [_arcs(start, goal, side, nominal) for side in (1, -1)]
    elif family == "dro":
        limits = {"jacobi": math.inf, "period": 0.0}
        ways = [_arcs(_start(segments, partial(seeds.retrograde, mu), goal, limits), goal)]
    else:
        seed = partial(seeds.triangular, mu, str(point), family == "long-period")
        limits = {"jacobi": 3 - mu * (1 - mu), "period": seed(1).period}
        ways = [_arcs(_start(segments, seed, goal, limits), goal)]

    found: list[tuple[Cycle, np.ndarray]] = []
    reached = []
    for arc, roots in (step for both in zip_longest(*ways) for step in both if step):
        assert isinstance(arc.equations, Cycle)
        reached += (arc.ends @ _weights(arc.equations, goal)).tolist()
        if len(found := found + [(arc.equations, root) for _, root in roots]) >= goal.nth:
            orbit = _polished(*found[goal.nth - 1], goal, solver, name or family)
            return replace(orbit, system=system.replace(jacobi=orbit._level))
    if not reached:
        raise _no_start()
    raise goal.absent(label, reached, len(found))


def _goal(system: CR3BP, jacobi: Number | None, period: Number | None, nth: int) -> Goal:
    nth = whole_number(nth, "nth", least=1)
    if period is not None:
        if jacobi is not None:
            raise InputError("both jacobi and period are given. One of them picks the member.")
        positive(period, "period")
        return Goal("period", fraction(period), nth)
    if jacobi is None and system.jacobi is None:
        raise InputError("nothing picks the member of the family. Give jacobi or period.")
    return Goal("jacobi", fraction(system.jacobi if jacobi is None else jacobi, "jacobi"), nth)


def _weights(cycle: Cycle, goal: Goal) -> np.ndarray:
    """Of the unknowns, in the number that picks the member."""
    weights = np.zeros(len(cycle.scales))
    weights[slice(-1, None) if goal.name == "jacobi" else slice(cycle.anchors.size, -1)] = 1
    return weights


def _settled(segments: Segments, seed: seeds.Seed) -> _Start:
    """The true orbit with the seed's own `growing` coordinate, and the way on from it."""
    zero = np.zeros(1)
    jacobi = float(np.median(segments(seed.states, zero, zero, zero).outputs[:, -1]))
    sizes = ranges(segments.system, seed.states)
    # However slow an orbit is, the frame turns a displacement into a velocity of the same size.
    sizes[2:] = np.maximum(sizes[2:], sizes[:2].max())
    cycle, guess = Cycle.through(
        segments,
        seed.states,
        Fraction(seed.period),
        Fraction(jacobi),
        1.0,
        sizes,
        None,
        (seed.held,),
    )
    # With a light secondary, little but its symmetry fixes the direction of an ellipse.
    cycle = replace(cycle, symmetric=seed.symmetric)
    forward = seed.way * np.eye(len(guess))[seed.growing]
    found = corrected(cycle, guess[None], forward, most_steps=_SEED_STEPS)
    if not found.converged[0]:
        raise _no_start()
    return cycle, found.unknowns[0], forward


def _start(
    segments: Segments, seed: Callable[[float], seeds.Seed], goal: Goal, limits: dict[str, float]
) -> _Start:
    """An orbit that comes before the goal, in a family that starts from these limits."""
    for smallness in _SMALLNESSES:
        cycle, point, _ = start = _settled(segments, seed(smallness))
        low, high = sorted([limits[goal.name], point @ _weights(cycle, goal)])
        if not low < goal.value < high:
            break
    return start


def _resonant_start(segments: Segments, own: int, other: int, is_aligned: bool) -> _Start:
    """The ellipse is corrected with a light secondary, which then gains its mass by stages."""
    mu = float(segments.system.params["mu"])
    stages = math.ceil(math.log(max(mu / _KEPLERIAN_MU, 1), _MU_FACTOR))
    masses = mu / _MU_FACTOR ** np.arange(stages, 0, -1)
    seed = seeds.resonant(min([*masses, mu]), own, other, is_aligned)
    for mass in masses.tolist():
        cycle, point, _ = _settled(replace(segments, system=segments.system.replace(mu=mass)), seed)
        states = cycle.traces(point[None], len(seed.states))[0]
        states[0] = cycle.pinned(point)[: states.shape[1]]
        seed = seed._replace(states=states, period=cycle.periods(point[None])[0])
    return _settled(segments, seed)


def _arcs(
    start: _Start, goal: Goal, side: int = 1, nominal_period: float | None = None
) -> Iterator[tuple[Arc, list[tuple[float, np.ndarray]]]]:
    """The steps along the family, each with the members in it that meet the goal."""

    def examine(arc: Arc) -> list[tuple[float, np.ndarray]]:
        assert isinstance(arc.equations, Cycle)
        return arc.crossings(_weights(arc.equations, goal), float(goal.value))

    cycle, point, forward = start
    for arc, roots in islice(steps(cycle, point, side * forward, examine), _MOST_STEPS):
        yield arc, roots
        assert isinstance(arc.equations, Cycle)
        if (
            nominal_period
            and abs(arc.equations.periods(arc.ends)[1] / nominal_period - 1) > _DETUNED
        ):
            return


def _polished(
    cycle: Cycle, root: np.ndarray, goal: Goal, solver: Solver, name: str
) -> PeriodicOrbit:
    """With every digit, and exactly the value that was asked for."""
    cycle, point = cycle.recut(root)
    weights, limbs = _weights(cycle, goal), solver.arithmetic.limbs
    last = np.flatnonzero(weights)[-1]

    def pinned(unknowns: np.ndarray) -> np.ndarray:
        exact = unknowns if unknowns.dtype == object else from_limbs(unknowns[None])
        exact[last] += goal.value - exact[weights > 0].sum()
        return exact

    guess = pinned(point).astype(object if limbs > 1 else float)
    found = corrected(cycle, guess[None], weights, 0, limbs, _SEED_STEPS)
    if not found.converged[0]:
        raise ComputationError(
            f"Newton's method does not converge on the orbit at {goal}. "
            f"Change {goal.name} a little, or use double-double."
        )
    closure = float(cycle.closures(found.residual)[0])
    return cycle.orbit(pinned(found.unknowns[0]), closure, name, solver)


def _no_start() -> ComputationError:
    return ComputationError(
        "this family could not be started at this mass ratio. Give the orbit a guess instead."
    )
