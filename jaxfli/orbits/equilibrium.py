"""Equilibria of flows."""

import logging
from fractions import Fraction

import numpy as np

from jaxfli.indicators.targets import short_way
from jaxfli.orbits.floquet import Floquet
from jaxfli.orbits.guess import Guess, not_found, require_root, spectral_radius, typical_sizes
from jaxfli.orbits.periodic_orbit import PeriodicOrbit
from jaxfli.orbits.propagation import Linearized, linearize, starts_at
from jaxfli.solver import Solver
from jaxfli.solvers.newton import Residual, correct
from jaxfli.systems.variational import StateFunction, velocity

logger = logging.getLogger("jaxfli")

# A share of the flow's fastest rate that is more than rounding.
_STEADY = 1e-9


def equilibrium(first: Guess, guess: np.ndarray, name: str, solver: Solver) -> PeriodicOrbit:
    """A root of the vector field. Its multipliers are those of `exp(Df)`."""
    from scipy.linalg import expm

    system = first.system

    def field_at(state: np.ndarray, times: np.ndarray) -> Linearized:
        starts = starts_at(system, state[None], times)
        return linearize(StateFunction(system, velocity), starts, 0.0, system.coordinates, solver)

    def equations(unknowns: np.ndarray) -> Residual | None:
        if (completed := first.state(unknowns, solver)) is None:
            return None
        if (field := field_at(completed[0], now)).status.any():
            return None
        noise = solver.step_tolerance * np.abs(field.jacobians[0]) @ scales
        return Residual(field.states[0], field.jacobians[0] @ completed[1], noise)

    now = np.array([Fraction(0)])
    if (at_guess := field_at(guess, now)).status.any():
        raise not_found("the flow is not finite there")
    coupling = np.abs(at_guess.jacobians[0])
    rate = spectral_radius(coupling) or 1.0
    scales = np.maximum(
        typical_sizes(system, np.abs(guess), coupling), np.abs(at_guess.states[0]) / rate
    )
    result = correct(equations, first.values, scales[first.indices], limbs=solver.arithmetic.limbs)
    result = require_root(result, "rest by a velocity of")
    completed = first.state(result.unknowns, solver)
    assert completed is not None
    state = completed[0]
    field = field_at(state, np.array([0, 1, np.sqrt(2), np.pi]) / rate)
    if not np.all(np.abs(field.states) <= np.sqrt(solver.step_tolerance) * rate * scales):
        raise not_found("the flow depends on time, and is at rest there only for a moment")
    matrix = field.jacobians[0]
    if np.any(np.abs(field.jacobians - matrix) * scales > _STEADY * rate * scales[:, None]):
        logger.warning(
            "The flow round this equilibrium changes with time, so its multipliers hold only for "
            "the first moment. Give the period of the forcing to get Floquet's."
        )
    span = 1 / (spectral_radius(np.abs(matrix)) or rate)
    floquet = Floquet.scaled(expm(matrix * span)[None], scales)
    with np.errstate(over="ignore", invalid="ignore"):
        multipliers, monodromy = np.exp(np.log(floquet.multipliers) / span), expm(matrix)
    return PeriodicOrbit(
        name=name,
        system=system,
        exact_state=dict(zip(system.coordinates, state, strict=True)),
        exact_period=Fraction(0),
        multipliers=multipliers,
        points=short_way(state.astype(float)[None], system.periods),
        precision=solver.precision,
        times=np.zeros(1),
        closure=float(np.abs(result.residual.values).max() * span),
        monodromy=monodromy,
        _floquet=floquet,
        _span=span,
        _is_point=True,
        _is_forced=False,
        _level=first.level,
    )
