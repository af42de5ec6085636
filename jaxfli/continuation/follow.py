"""A connection followed in a parameter."""

import logging
import os
import time
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from typing import TYPE_CHECKING

import numpy as np

from jaxfli.continuation.events import Event, exact, text
from jaxfli.continuation.links import Leg, Link, first_leg, neck_leg
from jaxfli.continuation.neck_boundary import NeckBoundary
from jaxfli.continuation.result import Continued
from jaxfli.errors import InputError
from jaxfli.json_data import Record
from jaxfli.manifolds.connection import Connection
from jaxfli.manifolds.refinement import refine
from jaxfli.numbers import Number, decimal_string, fraction
from jaxfli.orbits import families
from jaxfli.orbits.cycles import Cycle
from jaxfli.orbits.neck import Neck, quiet_neck
from jaxfli.orbits.neighbourhood import equivalent_times
from jaxfli.orbits.propagation import finest, linearize
from jaxfli.orbits.segments import Segments
from jaxfli.solver import PRECISIONS, Solver
from jaxfli.solvers.branch import SECONDS_BETWEEN_NOTES, Branch, Mark
from jaxfli.systems.usage import depends_on
from jaxfli.systems.variational import level

if TYPE_CHECKING:
    from matplotlib.figure import Figure

logger = logging.getLogger("jaxfli")

# Each is checked by `refine`, which costs as much as a step.
_MEMBERS_PER_STEP = 2
# In radii of the windows: how far that check may move a member.
_REACH = 1e-3
# A leg first ends at the best of so many times in one period.
_PHASES = 512


def follow(
    connection: Connection,
    vary: str,
    min: Number,
    max: Number,
    *,
    members: int | None = None,
    switch: int | Sequence[int] | None = None,
    solver: Solver | None = None,
) -> "ConnectionFamily":
    """Follow a refined connection and its ends: both ways, through folds, from `min` to `max`.

    At a fold the manifolds touch, and two connections are born. If it stalls or is interrupted, the
    members so far are returned, and `complete` is false.

    Args:
        connection: From `refine` or `connections`, with at most one free coordinate for each end.
        vary: A parameter of its system.
        members: This many, evenly spread along the family. By default, two for each step.
        switch: As in `family`, at a branch point.
        solver: Members are refined in its precision. Events are located in float64.
    """
    _check(connection, vary)
    count, switches = families.checked_count(members), families.checked_switches(switch)
    low, high, start = families.checked_bounds(connection.system, vary, min, max)
    link = _link(connection, vary, start, float(high - low), finest(solver, "float64"))
    traced = families.traced(Branch(link, link.unknowns, (float(low), float(high))), switches, vary)
    found = ConnectionFamily(connection, vary, traced, count, (low, high), solver)
    found._warn_of_failures()
    if vary == connection.system.level and len(found):
        for end in {one.name: one for one in connection.ends.values()}.values():
            if isinstance(end, Neck) and found.parameters.min() < float(start):
                end.warn_unless_clean(float(found.parameters.min()))
    return found


def _check(connection: Connection, vary: str) -> None:
    if not isinstance(connection, Connection):
        raise InputError(f"what is followed is a Connection, not {type(connection).__name__}.")
    if not connection.converged:
        raise InputError(f"this connection has not converged: {connection.message}")
    system, free, ends = connection.system, connection.exact_point, connection.ends
    if not set(free) <= set(system.coordinates) or len(free) > len(ends):
        raise InputError(
            "a connection is followed with no free parameter, and at most one free coordinate for "
            f"each end, not with {', '.join(free)}. Fix the others."
        )
    if vary == system.level and len(free) + len(connection.fixed) == system.dimension:
        raise InputError(
            f"{vary} has no effect when every coordinate is given. "
            f"Leave out one of {', '.join(system.derived)}."
        )


def _link(connection: Connection, vary: str, start: Fraction, span: float, solver: Solver) -> Link:
    system, given = connection.system, connection.fixed | connection.exact_point
    missing = [i for i, name in enumerate(system.coordinates) if name not in given]
    energy = fraction(system.parameters()[system.level]) if missing else None
    is_autonomous_flow = not (system.discrete or depends_on(system, "start_time"))
    segments = Segments(system, vary, solver, is_autonomous_flow, level if missing else None)
    completed = linearize(system, given, 0.0, (), solver, recorded=True).states[0]
    # An angle stays in the turn that it was given in.
    state = np.array([*map(given.get, system.coordinates, completed)], float)
    legs: list[Leg] = []
    for name, orbit in connection.ends.items():
        if isinstance(orbit, Neck):
            deepest = connection.closest_time[name]
            boundary = NeckBoundary(quiet_neck(system, orbit.name), vary, span, deepest)
            legs.append(
                neck_leg(segments, boundary, state[None], np.array([deepest]), float(start))
            )
            continue
        is_conserved = families.energy_of(orbit, solver) is not None
        if is_conserved and not missing:
            raise InputError(
                f"the point must share its energy with its ends. Leave out one of "
                f"{', '.join(system.derived)}, and give the system {system.level}."
            )
        orbit, sign = replace(orbit, system=system), 1 if name == "to" else -1
        end, point = families.equations_of(
            orbit, vary, start, span, energy if is_conserved else None, solver
        )
        arrival, period = abs(connection.closest_time[name]), orbit.period
        times = arrival + period * (np.arange(_PHASES) / _PHASES - 0.75)
        if system.discrete:
            times = arrival - np.arange(period)
        elif orbit._is_forced:
            shifts = sign * equivalent_times(orbit)
            times = arrival - (arrival - shifts) % period
        if isinstance(end, Cycle):
            if end.exponent:
                raise InputError(f"{vary} changes the period of the forcing. Vary another one.")
            end = replace(end, is_turned=False)
        times = np.unique(np.where(times > 0, times, times + period))
        legs.append(first_leg(segments, state, sign, end, point, sign * times))
    fixed = {system.coordinates.index(name): float(x) for name, x in connection.fixed.items()}
    kept, derived = None if vary == system.level else energy, next(iter(missing), None)
    return Link(segments, state, fixed, kept, derived, tuple(legs)).settled()


class ConnectionFamily(Continued[Connection]):
    """Connections in order along their family, each as `refine` returns it.

    Attributes:
        vary: The name of the parameter, and `parameters` its value at each member.
        events: In the same order, with an end on either side. An event's `state` is its point.
    """

    def __init__(
        self,
        start: Connection,
        vary: str,
        traced: families.Traced,
        count: int | None,
        bounds: tuple[Fraction, Fraction],
        solver: Solver | None,
    ) -> None:
        self.system, self.vary, self._start = start.system, vary, start
        self._interruption = traced.interruption
        self.events = [self._event(mark, switch) for mark, switch in traced.events]
        self._members: list[tuple[Fraction, Connection]] = []
        next_note = time.monotonic() + SECONDS_BETWEEN_NOTES
        try:
            for link, points in traced.branch.members(count, _MEMBERS_PER_STEP):
                assert isinstance(link, Link)
                for point in points.unknowns:
                    parameter = exact(point[-1], bounds)
                    self._members.append((parameter, self._refined(link, point, parameter, solver)))
                    if time.monotonic() > next_note:
                        next_note = time.monotonic() + SECONDS_BETWEEN_NOTES
                        logger.info("Checking: %d members so far.", len(self._members))
        except KeyboardInterrupt as stop:
            self._interruption = stop
            logger.warning("Interrupted after %d of the members.", len(self._members))
        self.parameters = np.array([parameter for parameter, _ in self._members], float)
        if doubtful := sum(one.status not in ("converged", "tangent") for one in self):
            logger.warning("%d of the members fail refine's check. See their status.", doubtful)

    def _point(self, unknowns: np.ndarray) -> dict[str, float]:
        index = self.system.coordinates.index
        return {name: float(unknowns[index(name)]) for name in self._start.exact_point}

    def _event(self, mark: Mark, switch: int | None) -> Event:
        point = self._point(mark.unknowns)
        return Event(mark.kind, float(mark.unknowns[-1]), point, None, mark.reason, switch)

    def _refined(
        self, link: Link, point: np.ndarray, parameter: Fraction, solver: Solver | None
    ) -> Connection:
        start, narrow = self._start, link.segments.solver
        ends = {
            name: leg.target(orbit.name, narrow)
            for (name, orbit), leg in zip(start.ends.items(), link.legs_at(point), strict=True)
        }
        return refine(
            self.system.replace(**{self.vary: parameter}),
            self._point(point),
            from_=ends.get("from"),
            to=ends.get("to"),
            fixed=start.fixed,
            method="newton",
            radius=start.radius,
            reach=_REACH * start.radius,
            solver=solver,
        )

    def _member(self, index: int) -> Connection:
        return self._members[index][1]

    def _records(self) -> list[Record]:
        return [
            {"parameter": decimal_string(p, PRECISIONS[one.precision].digits), **one.as_dict()}
            for p, one in self._members
        ]

    def _table(self) -> list[list[object]]:
        fixed, ends = self._start.fixed, list(self._start.ends)
        times = [f"flight_time_{end}" for end in ends]
        rows = (
            [
                *one["point"].values(),
                *map(text, fixed.values()),
                one["parameter"],
                *map(one["flight_time"].get, ends),
                *map(one.get, ("error", "angle", "status")),
            ]
            for one in self._records()
        )
        return [[*self._start.point, *fixed, self.vary, *times, "error", "angle", "status"], *rows]

    def plot(self, path: str | os.PathLike[str] | None = None) -> "Figure":
        """Draw the point and the flight time against the parameter. Returns the figure."""
        from jaxfli.plotting.family import plot_connection_family

        return plot_connection_family(self, path)
