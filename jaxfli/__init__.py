"""Stable and unstable manifolds, and their intersections, from the modified FLI.

The names below are the public interface; the modules behind them may change. They load on first
use, so that the command answers `--help` and config mistakes without waiting for JAX.
"""

import importlib
from typing import Any

__version__ = "0.1.0"

_EXPORTS = {
    "errors": ["ComputationError", "InputError"],
    "status": ["Status"],
    "solver": ["Solver"],
    "systems.tracing": ["exact"],
    "systems.user": ["Flow", "Map"],
    "systems.standard_map": ["StandardMap"],
    "systems.model_map": ["ModelMap"],
    "systems.threebody.circular": ["CR3BP"],
    "systems.hamiltonian": ["Hamiltonian"],
    "systems.henon": ["Henon"],
    "systems.henon_heiles": ["HenonHeiles"],
    "systems.froeschle": ["FroeschleMap"],
    "systems.arnold_web": ["ArnoldWeb"],
    "systems.forced_pendulum": ["ForcedPendulum"],
    "systems.double_gyre": ["DoubleGyre"],
    "systems.lorenz": ["Lorenz"],
    "indicators.fli": ["FLI"],
    "indicators.ofli": ["OFLI"],
    "indicators.megno": ["MEGNO"],
    "indicators.sali": ["SALI"],
    "indicators.gali": ["GALI"],
    "indicators.ftle": ["FTLE"],
    "indicators.lyapunov": ["Lyapunov"],
    "indicators.lagrangian_descriptor": ["LagrangianDescriptor"],
    "indicators.escape_time": ["EscapeTime"],
    "indicators.portrait": ["Portrait"],
    "indicators.window": ["Window"],
    "engines.traceable": ["fli", "trajectory"],
    "orbits.periodic_orbit": ["PeriodicOrbit"],
    "orbits.lyapunov": ["lyapunov_orbit"],
    "orbits.shooting": ["periodic_orbit"],
    "scanning.grid": ["Axis", "Points"],
    "scanning.scan": ["scan"],
    "scanning.history": ["history"],
    "scanning.section": ["poincare_section"],
    "manifolds.refinement": ["refine"],
    "manifolds.ascent": ["scale_by_ridges"],
    "manifolds.connection": ["Connection"],
    "manifolds.search": ["Connections", "connections"],
    "manifolds.ridge_curves": ["Ridges", "ridges"],
    "plotting.scan": ["plot"],
}
_MODULE_OF = {name: module for module, names in _EXPORTS.items() for name in names}
__all__ = sorted(_MODULE_OF)


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'jaxfli' has no attribute {name!r}")
    return getattr(importlib.import_module(f"jaxfli.{_MODULE_OF[name]}"), name)


def __dir__() -> list[str]:
    return __all__
