"""From one periodic orbit, fixed point or equilibrium to the curve of all those like it."""

from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from jaxfli.errors import InputError, suggest
from jaxfli.numbers import Number, decimal_string, fraction, whole_number
from jaxfli.orbits.cycles import PIECES, Cycle, extents
from jaxfli.orbits.periodic_orbit import PeriodicOrbit, level_at
from jaxfli.orbits.rest_points import RestPoint
from jaxfli.orbits.segments import Segments
from jaxfli.solver import Solver
from jaxfli.solvers.branch import Branch, Mark, Watched, other_way
from jaxfli.systems.base import System
from jaxfli.systems.usage import depends_on
from jaxfli.systems.variational import level

MOST_MEMBERS = 100_000
# An energy that changes by less than this share of what the coordinates could change it by is kept.
_CONSERVED = 1e-9


def checked_bounds(
    system: System, vary: str, low: Number, high: Number, start: Fraction | None = None
) -> tuple[Fraction, Fraction, Fraction]:
    """The bounds of a parameter, and its value at the start, by default the system's."""
    known = [name for name in system.parameters() if name != "start_time"]
    if vary not in known:
        cure = suggest(str(vary), known) if known else "Give it params, a dict of numbers."
        raise InputError(f"{system.name} has no parameter {vary!r} to vary. {cure}")
    if vary != system.level and not depends_on(system, vary):
        raise InputError(f"{vary} does not enter the equations of motion. Vary another parameter.")
    low, high = fraction(low, "min"), fraction(high, "max")
    if not float(low) < float(high):
        raise InputError(f"min must be below max, not {float(low)} and {float(high)}.")
    for bound in (low, high):
        system.replace(**{vary: bound})
    start = fraction(system.parameters()[vary], vary) if start is None else start
    if not float(low) <= float(start) <= float(high):
        raise InputError(
            f"the start has {vary} = {decimal_string(start, 17)}, which is not between min and "
            "max. Widen them, or start from within."
        )
    return low, high, start


def checked_count(members: int | None) -> int | None:
    count = None if members is None else whole_number(members, "members", least=2)
    if count and count > MOST_MEMBERS:
        raise InputError(f"members may be at most {MOST_MEMBERS:,}, not {count:,}.")
    return count


def energy_of(orbit: PeriodicOrbit, solver: Solver) -> Fraction | None:
    """That of a closed orbit of an autonomous flow, if the system has one and conserves it."""
    system = orbit.system
    if not system.level or system.discrete or orbit._is_forced or not orbit.exact_period:
        return None
    states = orbit.points[:: len(orbit.points) // PIECES]
    zero = np.zeros(1)
    ends = Segments(system, system.level, solver, False, level)(states, zero, zero, zero)
    energies = ends.outputs[:, -1]
    reach = np.abs(ends.by_start[:, -1]) @ np.ptp(states, axis=0) + 1e-5 * np.abs(energies)
    if np.median(np.abs(energies - np.median(energies))) > _CONSERVED * np.median(reach):
        return None
    if orbit._level is not None:
        return orbit._level
    return level_at(system, orbit.exact_state, orbit.precision)


def equations_of(
    orbit: PeriodicOrbit,
    vary: str,
    start: Fraction,
    span: float,
    energy: Fraction | None,
    solver: Solver,
) -> tuple[Cycle | RestPoint, np.ndarray]:
    """The equations of the orbit's family, and the orbit as their unknowns."""
    system, sizes = orbit.system, extents(orbit)
    is_autonomous_flow = not (system.discrete or orbit._is_forced)
    segments = Segments(system, vary, solver, is_autonomous_flow, None if energy is None else level)
    if not orbit.exact_period:
        rest = RestPoint(segments.at_rest(), sizes, span, float(start), 1 / orbit._span)
        return rest, np.append(orbit.state, float(start))
    states = orbit.points.copy()
    if not system.discrete:
        durations = np.diff(orbit.times, append=orbit.period)
        shares, parameter = np.arange(PIECES) / PIECES, np.array([float(start)])
        states = segments.sampled(states[None], durations[None], parameter, shares)[0]
    states[0] = orbit.state
    held = tuple(map(system.coordinates.index, orbit._held))
    kept = None if vary == system.level else energy
    return Cycle.through(segments, states, orbit.exact_period, start, span, sizes, kept, held)


def checked_switches(switch: int | Sequence[int] | None) -> list[int]:
    given = [] if switch is None else np.ravel(np.asarray(switch, object)).tolist()
    return [whole_number(one, "switch", least=1) for one in given]


class Traced(NamedTuple):
    """The last branch, and the events of the result, each with the `switch` that it offers."""

    branch: Branch
    events: list[tuple[Mark, int | None]]
    interruption: KeyboardInterrupt | None


def traced(branch: Branch, switches: list[int], vary: str) -> Traced:
    """Make these switches, and grow the branch that they lead to, unless that is interrupted."""
    taken, interruption = [], None
    try:
        for nth in switches:
            mark = _nth_switch(branch, nth, vary)
            branch = _switched(mark, branch.bounds)
            taken.append(mark)
        branch.grow()
    except KeyboardInterrupt as stop:
        interruption = stop
    numbers = {id(mark): i for i, mark in enumerate(_switchable(branch.nearest_first), 1)}
    events = [(mark, numbers.get(id(mark))) for mark in (*taken, *branch.marks)]
    return Traced(branch, events, interruption)


def _switchable(marks: list[Mark]) -> list[Mark]:
    return [mark for mark in marks if mark.kind in ("branch", "period-doubling")]


def _nth_switch(branch: Branch, nth: int, vary: str) -> Mark:
    branch.grow(lambda marks: len(_switchable(marks)) >= nth)
    if len(found := _switchable(branch.nearest_first)) < nth:
        ends = " and ".join(f"{m.unknowns[-1]:.9g}" for m in branch.marks if m.kind == "end")
        raise InputError(
            f"cannot take switch {nth}: the family has {len(found)} branch points and period "
            f"doublings, as far as {vary} = {ends}. Widen min and max, or lower switch."
        )
    return found[nth - 1]


def _switched(mark: Mark, bounds: tuple[float, float]) -> Branch:
    equations, point, way = new_branch(mark)
    # The other side of a doubling holds the same orbits, from their second round on.
    return Branch(equations, point, bounds, [-way, way] if mark.kind == "branch" else [way])


def new_branch(mark: Mark) -> tuple[Watched, np.ndarray, np.ndarray]:
    """The equations, the point and the way of the new branch at a branch point or a doubling."""
    equations, point, slope = mark.arc.equations, mark.unknowns, mark.slope
    assert isinstance(equations, Watched)
    if mark.kind == "period-doubling":
        assert isinstance(equations, Cycle)
        equations, point, slope = equations.doubled(point, slope)
    return equations, point, other_way(equations, point, slope)
