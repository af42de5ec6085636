"""What is explored: a scan's arguments, and all that follows from them at other parameters."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property, lru_cache, partial

import numpy as np

from jaxfli.config.document import Config
from jaxfli.config.resolving import resolve_target
from jaxfli.config.scan import ScanRequest, build_indicator
from jaxfli.config.starts import build_system
from jaxfli.config.targets import TargetValue, check_target
from jaxfli.errors import ComputationError, InputError
from jaxfli.indicators.base import Indicator
from jaxfli.indicators.targets import Curve, PointSet
from jaxfli.manifolds.ends.choice import EndTarget, find_end
from jaxfli.orbits.neck import Neck, quiet_neck
from jaxfli.orbits.periodic_orbit import PeriodicOrbit
from jaxfli.orbits.propagation import finest
from jaxfli.plotting.options import Options
from jaxfli.scanning.grid import Grid, GridLike, Points
from jaxfli.scanning.job import Indicators
from jaxfli.scanning.plan import Plan
from jaxfli.solver import Solver
from jaxfli.systems.base import System

# Enough for every column of a view whose axis is a parameter, at some 100 kB for each window.
_REMEMBERED = 1024

# Finds an orbit, rough states of it, or a neck, in a system at any parameters.
Finder = Callable[[System], EndTarget]
Found = PeriodicOrbit | Neck


@dataclass(frozen=True)
class Model:
    """A scan's arguments, from a config or from Python.

    Attributes:
        system: With a value for each parameter that the grid sets.
        make_indicators: For the system at any parameters; `moving` if they depend on those.
        windows: What each windowed indicator is around.
        ends: The same for the "from" and the "to" of a connection.
    """

    system: System
    grid: Grid
    make_indicators: Callable[[System], Mapping[str, Indicator]]
    moving: bool
    windows: dict[str, Finder]
    ends: dict[str, Finder]
    solver: Solver
    options: Options
    config: Config | None = None

    @classmethod
    def from_request(cls, request: ScanRequest) -> "Model":
        config = request.config
        grid = _with_axes(request.starts.grid)
        system = build_system(config, request.starts).for_names(request.starts.names)
        around = {name: one.window.around for name, one in config.indicators.items() if one.window}
        # Whatever needs a file is made now, so that no later request leads to one being read.
        named = [name for name, target in around.items() if isinstance(target, str)]
        still = {n: build_indicator(config, n, system) for n in config.indicators if n not in named}

        def make_indicators(system: System) -> dict[str, Indicator]:
            return {
                name: still[name] if name in still else build_indicator(config, name, system)
                for name in config.indicators
            }

        def finder(key: str, target: TargetValue) -> Finder:
            with config.at(key):
                check_target(config.system, target)
                find = partial(resolve_target, config, target, solver=_narrow(config.solver))
                if isinstance(target, str):
                    return find  # type: ignore[return-value]
                found = find(system)
            return lambda _: found  # type: ignore[return-value]

        windows = {n: finder(f"indicators.{n}.window.around", t) for n, t in around.items()}
        ends = _ends_of(windows, {name: config.indicators[name].time for name in windows})
        if "connection" in config:
            given = {"from": config.connection.from_, "to": config.connection.to}
            ends = {k: finder(f"connection.{k}", t) for k, t in given.items() if t is not None}
        solver, options = config.solver, config.plot.build()
        return cls(
            system, grid, make_indicators, bool(named), windows, ends, solver, options, config
        )

    @classmethod
    def from_objects(
        cls,
        system: System,
        grid: GridLike,
        indicators: Indicators,
        ends: Mapping[str, EndTarget | None],
        solver: Solver,
        options: Options,
    ) -> "Model":
        grid = _with_axes(grid if isinstance(grid, Grid | Points) else Grid.parse(grid))
        system = Plan(system, grid, indicators, solver).job.system
        first = {n: axis[0] for n, axis in grid.axes.items() if n not in system.coordinates}
        system = system.replace(**first)
        make = indicators if callable(indicators) else lambda _: indicators
        times = {name: one.time for name, one in make(system).items() if one.window}
        windows = {name: partial(_traced_by, make, name) for name in times}
        given = {key: partial(_moved, end) for key, end in ends.items() if end is not None}
        chosen = given or _ends_of(windows, times)
        return cls(system, grid, make, callable(indicators), windows, chosen, solver, options)  # type: ignore[arg-type]

    def at(self, values: Mapping[str, Fraction]) -> "Setting":
        """The model at the parameters among `values`."""
        own = self.system.parameters()
        return self._at(tuple((name, values[name]) for name in own if name in values))

    @cached_property
    def _at(self) -> Callable[[tuple[tuple[str, Fraction], ...]], "Setting"]:
        return lru_cache(_REMEMBERED)(
            lambda pairs: Setting(self, self.system.replace(**dict(pairs)))
        )


class Setting:
    """A model at one value of each parameter. Orbits are found when they are first needed."""

    def __init__(self, model: Model, system: System) -> None:
        self.model, self.system = model, system
        self._orbits: dict[Finder, Found] = {}

    @cached_property
    def indicators(self) -> Mapping[str, Indicator]:
        return self.model.make_indicators(self.system)

    def orbit(self, finder: Finder) -> Found:
        if finder not in self._orbits:
            solver = finest(self.model.solver, "float64")
            self._orbits[finder] = find_end(
                self.system, "an end", finder(self.system), solver
            ).orbit
        return self._orbits[finder]

    def ends(self) -> dict[str, Found]:
        if not self.model.ends:
            raise InputError(
                "there are no ends to connect. Add a [connection] with from and to, "
                "or give an indicator a window."
            )
        return {key: self.orbit(finder) for key, finder in self.model.ends.items()}

    def orbit_in_window(self, name: str) -> Found | None:
        """None if that indicator has no window, or one around no periodic orbit or neck."""
        with suppress(InputError, ComputationError):
            return self.orbit(self.model.windows[name]) if name in self.model.windows else None
        return None


def _with_axes(grid: Grid | Points) -> Grid:
    if not isinstance(grid, Grid) or max(grid.shape, default=0) < 2:
        raise InputError(
            "there is no axis to zoom along. Give the grid one, such as "
            "x = { min = 0, max = 1, n = 400 }. To look at a list of points, explore its store."
        )
    return grid


def _narrow(solver: Solver) -> Solver:
    """A window needs no more than float64."""
    wide = solver.precision != "float64"
    return replace(solver, precision="float64", tolerance=None) if wide else solver


def _ends_of(windows: Mapping[str, Finder], times: Mapping[str, object]) -> dict[str, Finder]:
    """The first window that is reached backwards, and the first that is reached forwards."""
    ends: dict[str, Finder] = {}
    for name, finder in windows.items():
        ends.setdefault("from" if times[name] < 0 else "to", finder)  # type: ignore[operator]
    return dict(sorted(ends.items()))


def _traced_by(
    make: Callable[[System], Mapping[str, Indicator]], name: str, system: System
) -> EndTarget:
    window = make(system)[name].window
    assert window is not None
    if isinstance(window.target, Curve):
        return np.asarray(window.target.corners).T  # type: ignore[return-value]
    if isinstance(window.target, PointSet):
        return np.asarray(window.target.points)  # type: ignore[return-value]
    return quiet_neck(system, window.target.name)


def _moved(end: EndTarget, system: System) -> EndTarget:
    """An orbit of other parameters is only a rough trace of this system's."""
    if isinstance(end, Neck):
        return quiet_neck(system, end.name)
    is_stale = isinstance(end, PeriodicOrbit) and end.system.parameters() != system.parameters()
    return end.points if is_stale else end  # type: ignore[union-attr, return-value]
