"""The family of a periodic orbit, a fixed point or an equilibrium."""

import os
from collections.abc import Sequence
from fractions import Fraction
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jaxfli.continuation.events import Event, exact
from jaxfli.continuation.result import Continued
from jaxfli.errors import InputError
from jaxfli.json_data import Record
from jaxfli.numbers import Number
from jaxfli.orbits import families
from jaxfli.orbits.bifurcations import Orbits
from jaxfli.orbits.periodic_orbit import PeriodicOrbit, orbit_record, stability_index
from jaxfli.orbits.propagation import finest
from jaxfli.solver import Solver
from jaxfli.solvers.branch import Branch, Mark

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def family(
    orbit: PeriodicOrbit,
    vary: str,
    min: Number,
    max: Number,
    *,
    members: int | None = None,
    switch: int | Sequence[int] | None = None,
    solver: Solver | None = None,
) -> "Family":
    """The family through `orbit`: both ways, through folds, until `vary` leaves `min` to `max`.

    If it stalls or is interrupted, the members so far are returned, and `complete` is false.

    Args:
        orbit: From `periodic_orbit`, `named_orbit`, `lyapunov_orbit` or another family.
        vary: A parameter of its system. Unless that is the energy, the orbit keeps its energy.
        members: This many, evenly spread along the family. By default, six for each step.
        switch: Follow instead the new branch at this branch point or period doubling, counted
            along the family from the start. With a list, switch again on each new branch.
        solver: Members have every digit of its precision. Events are located in float64.
    """
    if not isinstance(orbit, PeriodicOrbit):
        raise InputError(f"a family starts from a PeriodicOrbit, not {type(orbit).__name__}.")
    count, switches = families.checked_count(members), families.checked_switches(switch)
    narrow = finest(solver, "float64")
    energy, is_level = families.energy_of(orbit, narrow), vary == orbit.system.level != ""
    if is_level and energy is None:
        raise InputError(
            f"this orbit has no family in {vary}, which needs a closed orbit of a flow that "
            "conserves it. Vary another parameter."
        )
    low, high, start = families.checked_bounds(
        orbit.system, vary, min, max, energy if is_level else None
    )
    span, bounds = float(high - low), (float(low), float(high))
    equations, point = families.equations_of(orbit, vary, start, span, energy, narrow)
    traced = families.traced(Branch(equations, point, bounds), switches, vary)
    found = Family(orbit, vary, traced, count, (low, high), finest(solver))
    found._warn_of_failures()
    return found


class _Member(NamedTuple):
    equations: Orbits
    unknowns: np.ndarray
    parameter: Fraction
    period: Fraction
    multipliers: np.ndarray
    closure: float


class Family(Continued[PeriodicOrbit]):
    """Orbits in order along their family. Each is made into a `PeriodicOrbit` when it is asked for.

    Attributes:
        vary: The name of the parameter.
        events: In the same order, with an end on either side. After a switch, the events at which
            it was made come first.
        parameters: An array with a row for each member. So are `states`, `periods`, `multipliers`,
            `stability_indices` and `closures`.
    """

    def __init__(
        self,
        start: PeriodicOrbit,
        vary: str,
        traced: families.Traced,
        count: int | None,
        bounds: tuple[Fraction, Fraction],
        solver: Solver,
    ) -> None:
        self.system, self.vary, self._name = start.system, vary, start.name
        self._solver, self._interruption = solver, traced.interruption
        self._members: list[_Member] = []
        for equations, points in traced.branch.members(count, limbs=solver.arithmetic.limbs):
            assert isinstance(equations, Orbits)
            multipliers = equations.multipliers(points.residual)
            order = np.lexsort((-multipliers.imag, -np.abs(multipliers)))
            columns = (
                map(equations.pinned, points.unknowns),
                [exact(value, bounds) for value in points.unknowns[:, -1]],
                map(exact, equations.periods(points.unknowns)),
                np.take_along_axis(multipliers, order, axis=1),
                equations.closures(points.residual).tolist(),
            )
            self._members += [_Member(equations, *row) for row in zip(*columns, strict=True)]
        self.events = [self._event(mark, switch) for mark, switch in traced.events]

        size, rows = self.system.dimension, self._members
        self.parameters = np.array([row.parameter for row in rows], float)
        self.states = np.array([row.unknowns[:size] for row in rows], float).reshape(-1, size)
        self.periods = np.array([row.period for row in rows], float)
        self.multipliers = np.array([row.multipliers for row in rows], complex).reshape(-1, size)
        self.stability_indices = np.array(
            [stability_index(abs(row.multipliers[0])) for row in rows]
        )
        self.closures = np.array([row.closure for row in rows])

    def _event(self, mark: Mark, switch: int | None) -> Event:
        equations = mark.arc.equations
        assert isinstance(equations, Orbits)
        point = equations.pinned(mark.unknowns)
        state = dict(zip(self.system.coordinates, point.tolist(), strict=False))
        period = float(equations.periods(point[None])[0])
        return Event(mark.kind, float(point[-1]), state, period, mark.reason, switch)

    def _member(self, index: int) -> PeriodicOrbit:
        one = self._members[index]
        return one.equations.orbit(one.unknowns, one.closure, self._name, self._solver)

    def _records(self) -> list[Record]:
        records, precision = [], self._solver.precision
        for one in self._members:
            state = dict(zip(self.system.coordinates, map(exact, one.unknowns), strict=False))
            energy = one.equations.level(one.parameter)
            levels = {} if energy is None else {self.system.level: energy}
            numbers = {"parameter": one.parameter, "period": one.period, **levels}
            records.append(
                orbit_record(self._name, state, numbers, one.multipliers, one.closure, precision)
            )
        return records

    def _table(self) -> list[list[object]]:
        records, own = self._records(), [*self.system.coordinates, self.vary]
        keys = ["period", self.system.level, "multiplier", "stability_index", "closure"]
        keys = [
            key for key in keys if all(key in record for record in records) and key != self.vary
        ]
        # A system may have a coordinate or a parameter of such a name.
        taken = {*own, *self.system.parameters()} - {self.system.level}
        labels = [f"orbit_{key}" if key in taken else key for key in keys]
        rows = ([*one["state"].values(), one["parameter"], *map(one.get, keys)] for one in records)
        return [[*own, *labels], *rows]

    def plot(self, path: str | os.PathLike[str] | None = None) -> "Figure":
        """Draw the orbits, and their period and stability. Returns the matplotlib figure."""
        from jaxfli.plotting.family import plot_family

        return plot_family(self, path)

    def _trace(self, index: int, count: int) -> np.ndarray:
        """States along one member, for pictures."""
        member = self._members[index]
        return member.equations.traces(member.unknowns[None].astype(float), count)[0]
