"""Members of the named families of the circular problem, which need no guess."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice, zip_longest

import numpy as np

from jaxfli.errors import ComputationError, InputError
from jaxfli.numbers import Number, fraction, from_limbs, positive, whole_number
from jaxfli.orbits.catalogue import SPATIAL, check_family
from jaxfli.orbits.cycles import Cycle
from jaxfli.orbits.goal import Goal
from jaxfli.orbits.lifting import as_orbit_of
from jaxfli.orbits.lyapunov import lyapunov_member
from jaxfli.orbits.periodic_orbit import PeriodicOrbit
from jaxfli.orbits.propagation import finest
from jaxfli.orbits.segments import Segments
from jaxfli.orbits.starts import (
    MOST_STEPS,
    SEED_STEPS,
    Start,
    cycle_of,
    family_start,
    goal_weights,
    no_start,
)
from jaxfli.solver import Solver
from jaxfli.solvers.continuation import Arc, corrected, steps
from jaxfli.systems.threebody.circular import CR3BP, circular_part
from jaxfli.systems.variational import level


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
        family: "lyapunov", "dro", "short-period", "long-period" or "resonant". In space also
            "halo", "vertical", "axial" or "butterfly".
        point: The Lagrange point that the family belongs to, if any.
        ratio: Of a resonant orbit: "3:1" makes three turns while the secondary makes one.
        branch: Of a resonant orbit: "aligned", the default, has a periapsis in the direction of the
            secondary, and "offset" has that direction half way between two. Of a halo, axial or
            butterfly orbit: "north", the default, or its mirror image, "south".
        jacobi: Picks the member, or else `period` does. By default, the system's.
        nth: Takes a later member of those that have this value, counted from the family's start.
        solver: Its tolerance is not used: every digit of its precision is computed.
    """
    if not isinstance(system, CR3BP):
        raise InputError(
            f"named families belong to the cr3bp, not to {system.name}. Give the orbit a guess."
        )
    check_family(family, point, ratio, branch)
    if family in SPATIAL and not system.spatial:
        raise InputError(f"the {family} family leaves the plane. Give the system spatial = true.")
    goal, solver = _goal(system, jacobi, period, nth), finest(solver)
    if family == "lyapunov":
        return replace(lyapunov_member(system, str(point), goal, solver), name=name or str(point))

    # With a value of its own, a system would take a fast state's Jacobi constant for that one.
    plain = circular_part(system, spatial=family in SPATIAL).replace(jacobi=None)
    segments = Segments(plain, "jacobi", finest(solver, "float64"), True, level)
    start = family_start(segments, family, point, ratio, branch, goal)
    found: list[tuple[Cycle, np.ndarray]] = []
    reached: list[float] = []
    ways = [_arcs(start, goal, side) for side in start.sides]
    for cycle, values, roots in (step for both in zip_longest(*ways) for step in both if step):
        reached += values
        if len(found := found + [(cycle, root) for root in roots]) >= goal.nth:
            orbit = _polished(*found[goal.nth - 1], goal, solver, name or family)
            return as_orbit_of(system.replace(jacobi=orbit._level), orbit)
    if not reached:
        raise no_start()
    raise goal.absent(" ".join(filter(None, [point, ratio, family])), reached, len(found))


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


def _arcs(
    start: Start, goal: Goal, side: int
) -> Iterator[tuple[Cycle, list[float], list[np.ndarray]]]:
    """For each step: its equations, the goal's quantity at its ends, and members that meet it."""

    def examine(arc: Arc) -> list[tuple[float, np.ndarray]]:
        return arc.crossings(goal_weights(cycle_of(arc), goal), float(goal.value))

    arcs = steps(start.cycle, start.point, side * start.forward, examine, start.is_branch_point)
    for arc, roots in islice(arcs, MOST_STEPS):
        cycle = cycle_of(arc)
        members = [root for _, root in roots if start.includes(cycle, root)]
        yield cycle, (arc.ends @ goal_weights(cycle, goal)).tolist(), members
        if not start.includes(cycle, arc.ends[1]):
            return


def _polished(
    cycle: Cycle, root: np.ndarray, goal: Goal, solver: Solver, name: str
) -> PeriodicOrbit:
    """With every digit, and exactly the value that was asked for."""
    cycle, point = cycle.recut(root)
    weights, limbs = goal_weights(cycle, goal), solver.arithmetic.limbs
    last = np.flatnonzero(weights)[-1]

    def pinned(unknowns: np.ndarray) -> np.ndarray:
        exact = unknowns if unknowns.dtype == object else from_limbs(unknowns[None])
        exact[last] += goal.value - exact[weights > 0].sum()
        return exact

    guess = pinned(point).astype(object if limbs > 1 else float)
    found = corrected(cycle, guess[None], weights, 0, limbs, SEED_STEPS)
    if not found.converged[0]:
        raise ComputationError(
            f"Newton's method does not converge on the orbit at {goal}. "
            f"Change {goal.name} a little, or use double-double."
        )
    closure = float(cycle.closures(found.residual)[0])
    return cycle.orbit(pinned(found.unknowns[0]), closure, name, solver)
