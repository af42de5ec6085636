"""From a config to the arguments of `jaxfli.scan`."""

from functools import partial
from typing import TYPE_CHECKING, TypedDict

import numpy as np

from jaxfli.config.document import Config
from jaxfli.config.plot import option_keys
from jaxfli.config.resolving import resolve_target
from jaxfli.config.starts import build_system, read_starts
from jaxfli.io.layout import INDEX_SUFFIX
from jaxfli.json_data import Record
from jaxfli.scanning.grid import Grid, Points
from jaxfli.scanning.names import check_names
from jaxfli.solver import Solver

if TYPE_CHECKING:
    from jaxfli.indicators.base import Indicator
    from jaxfli.scanning.job import Indicators
    from jaxfli.systems.base import System

# So many starts, along the diagonal of the grid, tell the energy that a neck is tested at.
_REVIEWED = 33


class ScanArguments(TypedDict):
    system: "System"
    grid: Grid | Points
    indicators: "Indicators"
    solver: Solver
    config: Record


class ScanRequest:
    """A scan whose config is checked as far as can be done without JAX."""

    def __init__(self, config: Config) -> None:
        self.config = config
        self.starts = starts = read_starts(config)
        with config.at("indicators"):
            check_names(starts.grid, config.indicators, config.solver.adaptive)
        # Windows that must be made again for each value of a parameter. A neck serves all energies.
        self._moving = []
        changes_necks = any(
            name in starts.grid.varying and name not in (config.system.level, "start_time")
            for name in starts.parameters
        )
        for name, indicator in config.indicators.items():
            with config.at(f"indicators.{name}"):
                indicator.check(config.system)
            if indicator.window and isinstance(indicator.window.around, str):
                is_neck = config.system.is_neck(indicator.window.around)
                self._moving += [name] * (changes_necks if is_neck else starts.varies_system)
        orbits = [one.window.around for one in config.indicators.values() if one.window]
        self._necks = sorted({str(one) for one in orbits if config.system.is_neck(one)})
        named = (one for one in orbits if not config.system.is_neck(one))
        if config.system.level and any(map(config.system.needs_level, named)):
            with config.at("system"):
                config.system.require(config.system.level, given=starts.parameters)
        with config.at("plot"), option_keys():
            axes = {*starts.grid.dimensions, *starts.grid.varying}
            axes |= {n + INDEX_SUFFIX for n, i in config.indicators.items() if i.has_entries}
            config.plot.build().check_names(config.indicators, sorted(axes))
        self.resolved = config.resolved(["system", starts.table, "indicators", "plot", "solver"])
        # Only the orbits in use, so that one added for another command leaves a store valid.
        if own := {n: t.resolved() for n, t in config.orbits.items() if n in orbits}:
            self.resolved["orbits"] = own

    def arguments(self) -> ScanArguments:
        """Build the system and the indicators, which loads JAX."""
        config = self.config
        system = build_system(config, self.starts)
        moving = self._moving
        self._review_necks(system)
        still = {
            name: build_indicator(config, name, system)
            for name in config.indicators
            if name not in moving
        }
        return {
            "system": system,
            "grid": self.starts.grid,
            "indicators": partial(_indicators_at, config, still) if moving else still,
            "solver": config.solver,
            "config": self.resolved,
        }

    def _review_necks(self, system: "System") -> None:
        for name in self._necks:
            from jaxfli.orbits.neck import quiet_neck  # It loads SciPy, which takes a while.

            columns, shares = self.starts.grid.limbs(1), np.linspace(0, 1, _REVIEWED)
            starts = {n: x.ravel()[(shares * (x.size - 1)).astype(int)] for n, x in columns.items()}
            starts |= {n: np.array([float(x)]) for n, x in self.starts.grid.fixed.items()}
            with self.config.at("system"):
                quiet_neck(system, name).review(starts)


def build_indicator(config: Config, name: str, system: "System") -> "Indicator":
    from jaxfli.indicators.window import Window

    table, window = config.indicators[name], None
    if table.window:
        with config.at(f"indicators.{name}.window.around"):
            around = resolve_target(config, table.window.around, system)
            window = Window(around, table.window.radius)
    with config.at(f"indicators.{name}"):
        indicator = table.create(window)
        indicator.for_system(system)  # so that a misfit is reported at its key
    return indicator


def _indicators_at(
    config: Config, still: dict[str, "Indicator"], system: "System"
) -> dict[str, "Indicator"]:
    """Runs on a cluster's workers too, which is why what needs a file is built beforehand."""
    return {
        name: still[name] if name in still else build_indicator(config, name, system)
        for name in config.indicators
    }
