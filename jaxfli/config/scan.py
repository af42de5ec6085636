"""From a config to the arguments of `jaxfli.scan`."""

from functools import partial
from typing import TYPE_CHECKING, TypedDict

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
        self._on_orbits = []
        for name, indicator in config.indicators.items():
            with config.at(f"indicators.{name}"):
                indicator.check(config.system)
            if indicator.window and isinstance(indicator.window.around, str):
                self._on_orbits.append(name)
        orbits = [one.window.around for one in config.indicators.values() if one.window]
        if config.system.level and any(map(config.system.needs_level, orbits)):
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
        moving = self._on_orbits if self.starts.varies_system else []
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
