"""From a config to the arguments of `jaxfli.refine` and `jaxfli.connections`."""

import logging
from dataclasses import replace
from fractions import Fraction
from typing import TYPE_CHECKING, TypedDict

from jaxfli.config.document import Config
from jaxfli.config.mistakes import Mistake
from jaxfli.config.resolving import resolve_target
from jaxfli.config.starts import Starts, build_system, check_starts, read_starts, starts_on
from jaxfli.config.targets import check_target
from jaxfli.errors import InputError, suggest
from jaxfli.scanning.axis import Axis
from jaxfli.scanning.grid import Grid
from jaxfli.solver import Solver

if TYPE_CHECKING:
    from jaxfli.manifolds.ends.choice import EndTarget
    from jaxfli.systems.base import System

logger = logging.getLogger("jaxfli")


class Arguments(TypedDict):
    """What both functions take."""

    system: "System"
    from_: "EndTarget | None"
    to: "EndTarget | None"
    method: str
    radius: Fraction | None
    solver: Solver


class SearchRequest:
    """A search whose config is checked as far as can be done without JAX."""

    def __init__(self, config: Config, starts: Starts) -> None:
        assert isinstance(starts.grid, Grid)
        self.config, self.starts, self.grid = config, starts, starts.grid
        table = config.connection
        self.targets = {k: t for k, t in (("from", table.from_), ("to", table.to)) if t is not None}
        for key, target in self.targets.items():
            with config.at(f"connection.{key}"):
                check_target(config.system, target)
            if config.system.needs_level(target) and not config.system.is_neck(target):
                with config.at("system"):
                    config.system.require(str(config.system.level), given=starts.parameters)

    @classmethod
    def on_grid(cls, config: Config) -> "SearchRequest":
        config.table("grid")
        return cls(config, read_starts(config))

    @classmethod
    def from_guess(cls, config: Config) -> "SearchRequest":
        """Its grid has an axis of one value for each free coordinate."""
        guess, fixed = _guess(config)
        grid = Grid({name: Axis.of([value]) for name, value in guess.items()}, fixed)
        with config.at("grid"):
            starts = starts_on(config, grid)
        return cls(config, check_starts(config, starts))

    def arguments(self) -> Arguments:
        """This builds the system and the targets, which loads JAX."""
        config, table = self.config, self.config.connection
        system, ends = build_system(config, self.starts), {}
        # A window needs no more than float64, whatever the precision of the result.
        solver = config.solver
        if solver.precision != "float64":
            solver = replace(solver, precision="float64", tolerance=None)
        for key, target in self.targets.items():
            with config.at(f"connection.{key}"):
                ends[key] = resolve_target(config, target, system, solver)
        return Arguments(
            system=system,
            from_=ends.get("from"),
            to=ends.get("to"),
            method=table.method,
            radius=table.radius,
            solver=config.solver,
        )


def _guess(config: Config) -> tuple[dict[str, Fraction], dict[str, Fraction]]:
    """The free coordinates and the fixed values. Without axes, all that is guessed is free."""
    grid = config.grid.grid if "grid" in config else Grid({}, {})
    guess, coordinates = config.connection.guess, config.system.coordinates
    known = (*coordinates, *config.system.parameters, *config.system.settings)
    with config.at("connection.guess"):
        if not guess:
            example = ", ".join(f"{name} = …" for name in grid.axes or coordinates[:2])
            raise InputError(f"missing. Add guess = {{ {example} }}, or run `jaxfli connections`.")
        for name in guess:
            if name not in known:
                cause = f"{config.system.name} has no coordinate or parameter {name!r}."
                raise Mistake(name, f"{cause} {suggest(name, known)}")
        for name in grid.axes:
            if name in known and name not in guess:
                raise Mistake(name, f"missing. Add it, or give grid.{name} one value to hold it.")
    free = {name: guess.get(name, axis[0]) for name, axis in grid.axes.items()} or guess
    for name in guess:
        if name not in free and grid.fixed.get(name, guess[name]) != guess[name]:
            logger.warning(f"{config.label}: grid.{name} holds it fixed, so its guess is not used.")
    return free, {name: value for name, value in (guess | grid.fixed).items() if name not in free}
