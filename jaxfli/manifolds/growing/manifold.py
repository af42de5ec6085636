"""`manifold`: the stable and unstable manifolds of an orbit, as curves."""

import logging
import os
from collections.abc import Callable, Iterator, Mapping
from time import monotonic
from typing import TYPE_CHECKING, Unpack

import numpy as np

from jaxfli.errors import InputError
from jaxfli.io.small_files import new_file, write_csv
from jaxfli.manifolds.ends.base import WINDOW_SHARE
from jaxfli.manifolds.growing.along import along_orbits, is_short_of_collision
from jaxfli.manifolds.growing.branch import FIRST_PLACES, Branch
from jaxfli.manifolds.growing.tracing import Cuts, Tracer
from jaxfli.numbers import positive, whole_number
from jaxfli.orbits.periodic_orbit import PeriodicOrbit, growth_rates
from jaxfli.orbits.propagation import finest
from jaxfli.orbits.rough import Target, distances, orbit_of
from jaxfli.scanning.grid import Points
from jaxfli.scanning.section import poincare_section
from jaxfli.solver import Solver
from jaxfli.systems.base import System
from jaxfli.types import ScalarLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from xarray import Dataset

    from jaxfli.plotting.options import PlotOptions

logger = logging.getLogger("jaxfli")

SIGNS = {"unstable": 1, "stable": -1}
_MOST_ORBITS = 10_000
_SECONDS_BETWEEN_LINES = 10


class Manifolds(dict[str, list[np.ndarray]]):
    """The curves of the "unstable" and the "stable" manifold, less one that cannot be grown.

    Attributes:
        columns: Of each curve, which has a point in each row: the coordinates, then "time".
        orbit: The `PeriodicOrbit` that they belong to.
        radius: Where their time counts from.
        plane: The section that they are cuts with, or None.
    """

    columns: tuple[str, ...]
    orbit: PeriodicOrbit
    radius: float
    plane: dict[str, ScalarLike] | None
    # The system's own time at each row of each curve.
    _clocks: dict[str, list[np.ndarray]]

    def save(self, path: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Write a CSV file with the columns manifold, curve, the coordinates and time."""
        with new_file(path, [".csv"], overwrite) as file:
            write_csv(file, [["manifold", "curve", *self.columns]])
            for name, curves in self.items():
                for number, curve in enumerate(curves):
                    write_csv(file, ([name, number, *row] for row in curve.tolist()))

    def plot(
        self,
        path: str | os.PathLike[str] | None = None,
        over: "Dataset | None" = None,
        **options: "Unpack[PlotOptions]",
    ) -> "Figure":
        """Draw them alone, or `over` a scan. `options` are those of `jaxfli.plot`; without a scan
        only `axes`, `view`, `title`, `size` and `dpi` count."""
        from jaxfli.plotting.manifolds import plot_manifolds

        return plot_manifolds(self, path, over, options)


def manifold(
    system: System,
    orbit: Target,
    time: ScalarLike,
    plane: Mapping[str, ScalarLike] | None = None,
    *,
    direction: int = 1,
    radius: ScalarLike | None = None,
    tolerance: ScalarLike = 1e-6,
    orbits: int = 24,
    solver: Solver | None = None,
) -> Manifolds:
    """Grow both branches of each manifold of `orbit` that has one stable or unstable direction.

    A map gives curves. A flow gives cuts with `plane` or, without one, whole orbits. A curve ends
    at `time`, at a tangency with the plane, just short of a collision, or where an angle wraps.

    Args:
        orbit: A `PeriodicOrbit`, "L1" to "L3", or a rough periodic point or orbit.
        time: How long after leaving `radius`; iterates for a map. Positive for both manifolds.
        plane: One coordinate and its value, with `direction`, as for `poincare_section`.
        radius: Around the orbit. By default, a tenth of the system's natural length.
        tolerance: How far a chord between two rows may be from the true curve, in the coordinates,
            or relatively where those are above 1.
        orbits: How many whole orbits each branch of a tube gets.
        solver: It runs in float64, at the finest tolerance.
    """
    if not isinstance(system, System):
        raise InputError(f"the system must be one such as jf.CR3BP(...), not {system!r}.")
    span, tolerance = positive(time, "time"), positive(tolerance, "tolerance")
    if not 1e-10 <= tolerance < 1:
        raise InputError(f"tolerance must be from 1e-10 to below 1, not {tolerance:g}.")
    if (count := whole_number(orbits, "orbits", least=1)) > _MOST_ORBITS:
        raise InputError(f"orbits must be at most {_MOST_ORBITS:,}, not {count:,}.")
    if system.discrete and span % 1:
        raise InputError(f"a map's time counts iterates, so it cannot be {span}.")
    solver, found = finest(solver, "float64"), Manifolds()
    found.orbit = orbit = orbit_of(system, orbit, solver)
    if system.coordinates not in ((), orbit.system.coordinates):
        raise InputError(f"that orbit belongs to {orbit.system.name}, not {system.name}.")
    found.columns, found.plane = (*orbit.system.coordinates, "time"), plane and dict(plane)  # type: ignore[assignment]
    found.radius = _usual_radius(orbit) if radius is None else positive(radius, "radius")
    # The start is off the manifold by about the square of its offset, over the natural length.
    offset = found.radius * min(np.sqrt(tolerance), 0.01)
    found._clocks = {}
    for name in _growable(orbit):
        tables, on_round = [], _progress(name)
        for side in (1, -1):
            branch = Branch(orbit, SIGNS[name], side, found.radius, offset, solver)
            if system.discrete or plane is not None:
                tables += _cuts(branch, span, plane, direction, tolerance, on_round)
            else:
                tables += _whole_orbits(branch, span, count, tolerance, on_round)
            if branch.is_twisted:
                break
        found[name] = [table[:, :-1] for table in tables]
        found._clocks[name] = [table[:, -1] for table in tables]
    return found


def _growable(orbit: PeriodicOrbit) -> Iterator[str]:
    counts = {name: int(np.sum(sign * growth_rates(orbit) > 0)) for name, sign in SIGNS.items()}
    if 1 not in counts.values():
        raise InputError(
            f"this orbit has {counts['unstable']} unstable and {counts['stable']} stable "
            "directions, and only a manifold of one direction can be grown. Choose a saddle."
        )
    for name, count in counts.items():
        if count > 1:
            logger.warning("The %s manifold has %d directions, so it is left out.", name, count)
        elif count and name == "stable" and getattr(orbit.system, "inverse", True) is None:
            logger.warning("The map has no inverse, so its stable manifold is left out.")
        elif count:
            yield name


def _usual_radius(orbit: PeriodicOrbit) -> float:
    """A tenth of the natural length, or of what else the orbit tells of the units."""
    system, points = orbit.system, orbit.points
    if system.natural_length:
        return WINDOW_SHARE * system.natural_length
    turns = [float(period) / np.pi for _, period in system.periods]
    length = min(turns, default=np.ptp(points, axis=0).max() or np.abs(points).max())
    length = length if length > 1e-9 or orbit.period > system.discrete else 1.0
    if system.discrete:
        apart = distances(system, points, points)
        length = apart[apart > 1e-9 * length].min(initial=length)
    return float(WINDOW_SHARE * length)


def _progress(name: str) -> Callable[[int], None]:
    last = monotonic()

    def tell(points: int) -> None:
        nonlocal last
        if monotonic() > last + _SECONDS_BETWEEN_LINES:
            logger.info("Growing the %s manifold: %s points on this branch.", name, f"{points:,}")
            last = monotonic()

    return tell


def _cuts(
    branch: Branch,
    span: float,
    plane: Mapping[str, ScalarLike] | None,
    direction: int,
    tolerance: float,
    on_round: Callable[[int], None],
) -> list[np.ndarray]:
    """Every iterate or crossing of each orbit. Those within `radius` have the time 0."""
    system = branch.orbit.system

    def cut(places: np.ndarray) -> Cuts:
        ends = branch.leaving(places) + span
        last = np.ceil(ends.max()) if system.discrete else ends.max()
        starts = dict(zip(system.coordinates, branch.starts(places).T[:, None], strict=True))
        found = poincare_section(
            system,
            Points.from_limbs(starts),
            branch.sign * last,
            plane,
            direction=direction,
            solver=branch.solver,
        )
        owners, times = found["orbit"].values, np.abs(found["time"].values)
        states = np.column_stack([found[name].values for name in system.coordinates])
        # A start may be on the plane or off it, as rounding has it.
        kept = (times > branch.cycle / 16) | system.discrete
        kept &= (times <= ends[owners]) & is_short_of_collision(system, states)
        return Cuts(owners[kept], times[kept], states[kept])

    def rows(places: np.ndarray, times: np.ndarray, states: np.ndarray) -> np.ndarray:
        leaving = branch.leaving(places)
        ages, clock = np.maximum(times - leaving, 0), _clock(branch, times, leaving)
        return np.column_stack([states, np.ceil(ages) if system.discrete else ages, clock])

    if not branch.orbit.period:
        # An equilibrium's branch is one orbit, and its cuts are points.
        _, times, states = cut(np.zeros(1))
        return list(rows(0 * times, times, states)[:, None])
    tracer = Tracer(cut, system.periods, tolerance)
    tracer.run(FIRST_PLACES, branch.resolution, on_round)
    tracer.join_ends(branch.cycle)
    table = rows(tracer.places, tracer.times, tracer.states)
    return [table[path] for path in tracer.curves()]


def _whole_orbits(
    branch: Branch, span: float, count: int, tolerance: float, on_round: Callable[[int], None]
) -> list[np.ndarray]:
    """Orbits of a tube from when they leave `radius`, or an equilibrium's one from its start."""
    system, is_tube = branch.orbit.system, bool(branch.orbit.period)
    seeds = np.arange(count if is_tube else 1) / count
    leaving = branch.leaving(seeds)
    steps, begins = branch.steps(seeds, leaving + span, branch.solver), leaving * is_tube
    lengths = leaving + span - begins
    pieces = along_orbits(
        system, steps, branch.sign, begins, lengths, tolerance, branch.solver, on_round
    )
    return [
        np.column_stack(
            [states, (elapsed - leaving[own]).clip(0, span), _clock(branch, elapsed, leaving[own])]
        )
        for own, elapsed, states in pieces
    ]


def _clock(branch: Branch, elapsed: np.ndarray, leaving: np.ndarray) -> np.ndarray:
    """The system's time. Where the equations do not hold it, each orbit leaves at `start_time`."""
    orbit = branch.orbit
    if not (orbit._is_forced or getattr(orbit.system, "is_forced", False)):
        elapsed = elapsed - leaving
    return float(orbit.system.start_time) + branch.sign * elapsed
