"""`poincare_section`: where orbits cross a plane, or where they are once a period."""

import json
import math
from collections.abc import Mapping
from fractions import Fraction
from typing import TYPE_CHECKING, Unpack

import numpy as np

from jaxfli.engines import runner
from jaxfli.engines.at_start import check_inverse
from jaxfli.engines.evaluate import after, allowed, checked, integration, signed_transient
from jaxfli.errors import InputError, suggest
from jaxfli.indicators.crossings import Crossings
from jaxfli.io import layout
from jaxfli.numbers import ExactFloat, fraction, to_limbs
from jaxfli.orbits.guess import state_by_name
from jaxfli.scanning.axis import exact_text
from jaxfli.scanning.grid import Grid, GridLike, Points
from jaxfli.scanning.hints import hint_at_more_steps, out_of_steps
from jaxfli.solver import Solver, SolverSettings, solver_with
from jaxfli.status import Status
from jaxfli.systems.base import System
from jaxfli.systems.tracing import positive_leaf
from jaxfli.types import Duration, Positive, ScalarLike, StateLike, Transient

if TYPE_CHECKING:
    import xarray

# A section is held in memory, and drawn point by point.
MOST_STARTS, MOST_CROSSINGS = 10**6, 10**7
_OWN_NAMES = {"orbit", "time", "status", "crossing", "start"}
# Orbits run a little past their time, so that a crossing at its very end is not lost.
_OVERRUN = Fraction(1, 2**12)


def poincare_section(
    system: System,
    starts: GridLike | StateLike,
    time: Duration,
    plane: Mapping[str, ScalarLike] | None = None,
    *,
    direction: int = 1,
    period: Positive | None = None,
    transient: Transient = 0,
    solver: Solver | None = None,
    **settings: Unpack[SolverSettings],
) -> "xarray.Dataset":
    """The points at which orbits meet a section, from their start to `time`, both included.

    Each is located to the integrator's accuracy. An orbit that dips through the plane, however
    briefly, crosses it twice; one that touches it, to within ten tolerances, does not cross it.

    Args:
        starts: A grid or `Points`, as for `scan`, or one state.
        plane: For a flow, one coordinate and its value, such as `{"x": 0}`.
        direction: 1 keeps the crossings at which that coordinate grows with time, -1 those at
            which it falls, and 0 both.
        period: In place of a plane, take the state at every multiple of this time. For a map it
            is 1 by default.
        transient: First follow each orbit for this long, in the direction of `time`, recording
            nothing. `time`, the periods and the result's times count from its end.
        solver: As for `scan`.

    Returns:
        Each coordinate, `time` and `orbit` (the start's index, in the grid's flat order) along the
        dimension `crossing`, and each orbit's `status` along `start`. A parameter that varies is
        given at each crossing too. `plot` draws it, as a bifurcation diagram if one is an axis.
    """
    import xarray

    solver = solver_with(solver, settings, poincare_section)
    grid = _grid(system, starts)
    points = _points(grid, solver.arithmetic.limbs)
    system = system.for_names(points)
    if clash := _OWN_NAMES & set(system.coordinates):
        raise InputError(f"a section keeps the name {clash.pop()!r}. Rename that coordinate.")
    for name in points.keys() - system.coordinates:
        for end in (points[name][0].min(), points[name][0].max()):
            system.replace(**{name: end})
    recorders = _recorders(system, time, plane, direction, period, transient)
    checked(system, "section", recorders[0], solver)
    if not (possible := allowed(system, points, solver)).any():
        raise InputError("the energy forbids every start. Move them, or change the energy.")
    if recorders[0].time < 0:
        check_inverse(system, points, solver)

    status = np.where(possible, Status.OK, Status.FORBIDDEN).astype(np.uint8)
    begun, status = after(signed_transient(recorders[0]), system, points, status, solver)
    runs = [_record(system, recorder, begun, solver) for recorder in recorders]
    status = np.where(status == Status.OK, runs[0][2], status)
    hint_at_more_steps(out_of_steps([status, *(run[2] for run in runs)]), system, solver)
    orbits, rows = (np.concatenate([run[i] for run in runs], axis=-1) for i in (0, 1))
    elapsed, last = np.abs(rows[0, 0]), abs(float(recorders[0].time))
    order = np.lexsort((elapsed, orbits))
    order = order[elapsed[order] <= last * (1 + max(10 * solver.step_tolerance, 1e-15))]
    variables: dict[str, tuple[object, ...]] = {
        name + suffix: ("crossing", limb[order])
        for name, limbs in zip(("time", *system.coordinates), rows, strict=True)
        for suffix, limb in zip(("", layout.LOW_SUFFIX), limbs, strict=False)
    }
    variables["orbit"] = ("crossing", orbits[order])
    parameters = [name for name in grid.varying if name not in {*variables, *_OWN_NAMES}]
    variables |= {name: ("crossing", points[name][0][orbits[order]]) for name in parameters}
    variables["status"] = ("start", status, layout.STATUS_FLAGS)
    attrs = {
        "content": "section",
        "system": json.dumps(system.describe()),
        "plane": json.dumps({name: exact_text(fraction(x)) for name, x in (plane or {}).items()}),
        "parameters": json.dumps(parameters),
    }
    if isinstance(grid, Grid) and (axes := [name for name in parameters if name != "start_time"]):
        attrs["diagram_axis"] = max(axes, key=lambda name: len(grid.axes[name]))
    return xarray.Dataset(variables, attrs=attrs)


def _grid(system: System, starts: GridLike | StateLike) -> Grid | Points:
    if isinstance(starts, Grid | Points):
        return starts
    return Grid.parse(
        starts if isinstance(starts, Mapping) else state_by_name(system, starts, "start")
    )


def _points(starts: Grid | Points, limbs: int) -> dict[str, np.ndarray]:
    if (count := math.prod(starts.shape)) > MOST_STARTS:
        raise InputError(f"{count:,} starts are past the limit of {MOST_STARTS:,}. Some tens do.")
    places = dict(zip(starts.dimensions, np.indices(starts.shape), strict=True))
    columns = starts.limbs(limbs)
    return {
        **{name: columns[name][:, places[along].ravel()] for name, along in starts.varying.items()},
        **{name: to_limbs([x], limbs).repeat(count, axis=1) for name, x in starts.fixed.items()},
    }


def _recorders(
    system: System,
    time: Duration,
    plane: Mapping[str, ScalarLike] | None,
    direction: int,
    period: Positive | None,
    transient: Transient,
) -> list[Crossings]:
    """One for each direction, since a step records one row but may cross both ways."""
    if direction not in (-1, 0, 1):
        raise InputError(f"direction must be 1, -1, or 0 for both; not {direction!r}.")
    if plane is None and (period is not None or system.discrete):
        every = positive_leaf(1 if period is None else period, "period")
        if system.discrete and every % 1:
            raise InputError(f"a map's period counts iterates, so it cannot be {every}.")
        return [Crossings(time, None, every, 1.0, transient)]
    if system.discrete:
        raise InputError("a map's iterates are its section, so it takes no plane. Leave it out.")
    if period is not None or not isinstance(plane, Mapping) or len(plane) != 1:
        raise InputError(
            f"give either a plane, as one coordinate and its value ({system.coordinates[0]} = 0), "
            "or a period."
        )
    ((name, value),) = plane.items()
    if name not in system.coordinates:
        raise InputError(f"plane: {name!r} is no coordinate. {suggest(name, system.coordinates)}")
    place, level = system.coordinates.index(name), ExactFloat(value, f"plane: {name}")
    ways = [float(direction)] if direction else [1.0, -1.0]
    return [Crossings(time, place, level, way, transient) for way in ways]


def _record(
    system: System, recorder: Crossings, points: Mapping[str, np.ndarray], solver: Solver
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The orbit of each row, the rows as `(entries, limbs, count)`, and each orbit's status."""
    names, limbs, time = sorted(points), solver.arithmetic.limbs, fraction(recorder.time)
    goal = to_limbs([time + (time / abs(time) if system.discrete else time * _OVERRUN)], limbs)
    owners, rows = [np.zeros(0, np.int64)], [np.zeros((system.dimension + 1, limbs, 0))]

    def keep(new_owners: np.ndarray, new_rows: np.ndarray) -> None:
        owners.append(new_owners)
        rows.append(new_rows[1:])
        if sum(map(len, owners)) > MOST_CROSSINGS:
            raise InputError(
                f"the section has more than {MOST_CROSSINGS:,} points. "
                "Use fewer starts, or a shorter time."
            )

    task = integration(system, [recorder], names, solver)
    starts = np.stack(np.broadcast_arrays(*(points[name] for name in names), goal))
    ((_, status),) = runner.run(task, starts, solver, on_records=keep)
    return np.concatenate(owners), np.concatenate(rows, axis=-1), status[0].astype(np.uint8)
