"""From a target as a config gives it to the orbit or the points that it means."""

from fractions import Fraction
from typing import TYPE_CHECKING

import numpy as np

from jaxfli.config.document import Config
from jaxfli.config.mistakes import at
from jaxfli.config.points import FileTable
from jaxfli.config.targets import TargetValue, check_target
from jaxfli.numbers import from_limbs
from jaxfli.solver import Solver

if TYPE_CHECKING:
    from jaxfli.orbits.neck import Neck
    from jaxfli.orbits.periodic_orbit import PeriodicOrbit
    from jaxfli.systems.base import System


def named_orbit(config: Config, name: str, system: "System", solver: Solver) -> "PeriodicOrbit":
    if name not in config.orbits:
        return config.system.find_orbit(system, name, solver)
    with config.at(f"orbits.{name}"):
        return config.orbits[name].find(system, name, solver)


def resolve_target(
    config: Config, target: TargetValue, system: "System", solver: Solver | None = None
) -> "PeriodicOrbit | Neck | np.ndarray | list[Fraction] | list[list[Fraction]]":
    """A `PeriodicOrbit` or a `Neck` of `system`, a point, or an array with a point in each row."""
    check_target(config.system, target)
    solver = solver or config.solver
    if config.system.is_neck(target):
        from jaxfli.orbits.neck import quiet_neck

        return quiet_neck(system, str(target))
    if isinstance(target, str):
        return named_orbit(config, target, system, solver)
    if isinstance(target, FileTable):
        with at("file"):
            limbs = solver.arithmetic.limbs
            columns = target.load(config.locate, system.coordinates, limbs=limbs)
        points = np.stack([columns[name] for name in system.coordinates], axis=-1)
        return points[0] if limbs == 1 else from_limbs(points)
    return target
