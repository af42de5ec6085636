"""The planar Lyapunov orbits of L1, L2 and L3, by continuation from the equilibrium.

An orbit crosses the x axis at right angles twice. It is shot from its left crossing to its right
one in Levi-Civita variables and fictitious time, where a close approach is nothing special.
"""

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import islice
from typing import NamedTuple, Self

import numpy as np

from jaxfli.errors import ComputationError, InputError, suggest
from jaxfli.numbers import decimal_string, fraction, from_limbs
from jaxfli.orbits.floquet import Floquet
from jaxfli.orbits.goal import Goal
from jaxfli.orbits.lifting import as_orbit_of
from jaxfli.orbits.periodic_orbit import PeriodicOrbit, even_times, is_point
from jaxfli.orbits.propagation import Arcs, Linearized, finest, linearize, starts_at
from jaxfli.solver import Solver
from jaxfli.solvers.branch import MOST_STEPS
from jaxfli.solvers.continuation import Arc, Equations, steps
from jaxfli.solvers.newton import Residual, correct, displaced
from jaxfli.systems.threebody.circular import CR3BP, circular_part
from jaxfli.systems.threebody.lagrange import collinear_point, linear_motion
from jaxfli.systems.threebody.regularized import RegularizedFlow
from jaxfli.systems.variational import DURATION

_FAMILIES = ("L1", "L2", "L3")
_PLACE = {name: place for place, name in enumerate(RegularizedFlow.outputs)}
# Rounding costs the period 1e-16 / amplitude, so smaller orbits are solved in double-double.
_SMALLEST_FLOAT64_AMPLITUDE = 1e-4
_SMALLEST_AMPLITUDE = 1e-15
# Up to this part of its distance from the secondary, an orbit is near enough to the linear one.
_LINEAR_AMPLITUDE = 0.002
_NEIGHBOURS = 32
_STATE = slice(_PLACE["x"], _PLACE["vy"] + 1)


def lyapunov_orbit(system: CR3BP, name: str, solver: Solver | None = None) -> PeriodicOrbit:
    """The Lyapunov orbit around "L1", "L2" or "L3" at the system's Jacobi constant.

    Its state is the crossing of the x axis with `vy > 0`. A perturbation is left out. The
    tolerance of `solver` is not used: every digit of its precision is computed.
    """
    if not isinstance(system, CR3BP):
        raise InputError(f"Lyapunov orbits belong to the cr3bp, not to {system.name}.")
    if name not in _FAMILIES:
        raise InputError(f"there is no Lyapunov orbit {name!r}. {suggest(name, _FAMILIES)}")
    if system.jacobi is None:
        raise InputError("a Lyapunov orbit needs a Jacobi constant. Give the system jacobi.")
    return lyapunov_member(system, name, Goal("jacobi", fraction(system.jacobi)), finest(solver))


def lyapunov_member(system: CR3BP, name: str, goal: Goal, solver: Solver) -> PeriodicOrbit:
    family, narrow = _Family(fraction(system.mu), name), finest(solver, "float64")
    jacobi, amplitude = goal.value, math.inf
    if goal.name == "jacobi":
        depth = math.sqrt(max(float(family.top - jacobi), 0))
        amplitude = abs(family.slope[0]) * depth
    if amplitude < _SMALLEST_AMPLITUDE:
        raise InputError(
            f"there is no {name} Lyapunov orbit at {goal}. "
            f"It exists below {decimal_string(family.top, 12)}."
        )
    polisher = (
        finest(solver, "double-double") if amplitude < _SMALLEST_FLOAT64_AMPLITUDE else solver
    )
    if amplitude < _LINEAR_AMPLITUDE * family.size and goal.nth == 1:
        unknowns = displaced(family.origin, family.slope * depth, polisher.arithmetic.limbs)
    else:
        unknowns, jacobi = family.continue_to(goal, narrow)
    member = family.member(unknowns, jacobi, polisher)
    # The period was met in float64. Each of Newton's steps in the energy doubles its digits.
    for _ in range(solver.arithmetic.limbs if goal.name == "period" else 0):
        if member:
            miss = goal.value - 2 * member.half_way.exact_states[0, _PLACE["t"]]
            slope = 2 * member.half_way.jacobians[0, _PLACE["t"]] @ [*member.by_jacobi, 1]
            (jacobi,) = displaced(
                np.array([jacobi]), np.array([float(miss) / slope]), solver.arithmetic.limbs
            )
            member = family.member(member.unknowns, jacobi, polisher)
    if member is None:
        raise ComputationError(
            f"Newton's method does not converge on the {name} Lyapunov orbit at {goal}. "
            f"Change {goal.name} a little, or use double-double."
        )

    a, b, half = member.unknowns
    half_way = member.half_way.exact_states[0]
    period = goal.value if goal.name == "period" else 2 * half_way[_PLACE["t"]]
    if goal.name == "jacobi" and polisher.arithmetic.limbs == 1:
        period = family.mean_period(member, jacobi, polisher)
    # The far half is reached backwards, since errors grow along the orbit.
    start = family.start(member.unknowns, jacobi)
    nodes = np.array([[*start.values()], [*(start | {"t": period}).values()]])
    arcs = Arcs.through(family.flow, nodes, [0 * half, 2 * half], [half, -half], narrow)
    scales = np.ones(_STATE.stop - _STATE.start)
    places = even_times(lambda s: arcs.at(s)[:, _STATE], float(2 * half), (), scales)
    outputs = arcs.at(places)
    is_tiny = is_point(outputs[:, _STATE], scales)
    floquet = _floquet(arcs, outputs, places, float(2 * half), is_tiny)
    x = 1 - family.mu + (a * a if name == "L2" else -a * a)
    planar = PeriodicOrbit(
        name=name,
        system=circular_part(system, spatial=False),
        exact_state={"x": x, "y": Fraction(0), "vx": Fraction(0), "vy": 2 * b / a},
        exact_period=period,
        multipliers=floquet.multipliers,
        points=outputs[:, _STATE],
        precision=solver.precision,
        times=outputs[:, _PLACE["t"]],
        # The two halves are mirror images.
        closure=2 * float(max(abs(half_way[_PLACE[key]]) for key in ("y", "vx"))),
        monodromy=floquet.monodromy,
        _floquet=floquet,
        _span=float(period),
        _is_point=is_tiny,
        _is_forced=False,
        _level=jacobi,
        _held=("y",),
    )
    is_own = system.jacobi == float(jacobi)
    return as_orbit_of(system if is_own else system.replace(jacobi=jacobi), planar)


def _floquet(
    arcs: Arcs, outputs: np.ndarray, places: np.ndarray, end: float, is_tiny: bool
) -> Floquet:
    """Floquet data in frames that stay regular where the orbit grazes the secondary.

    A displacement of the state at equal time is one of `(u, u', C, t)` that keeps the defect 0, up
    to a shift along the orbit. So each frame spans what is normal to those two directions.
    """
    flow, size = arcs.system, arcs.system.dimension
    starts, by = starts_at(flow, outputs[:, :size], places), [*flow.coordinates, DURATION]
    here, there = (
        linearize(flow, starts, durations, by, arcs.solver).jacobians
        for durations in (0.0, np.diff(places, append=end))
    )
    normals = np.stack([here[:, _PLACE["defect"], :-1], here[:, :size, -1]], axis=-1)
    bases = np.linalg.qr(normals, "complete")[0][..., 2:]
    transitions = np.roll(bases, -1, axis=0).mT @ there[:, :size, :-1] @ bases
    state, time = here[:, _STATE], here[:, [_PLACE["t"]]]
    frames = (state - state[..., -1:] / time[..., -1:] * time)[..., :-1] @ bases
    # To be ahead on the orbit is to be there earlier. On a mere point that is lost in rounding.
    return Floquet(transitions, frames, None if is_tiny else bases[:, _PLACE["t"]])


class _Member(NamedTuple):
    unknowns: np.ndarray  # |u| and |u'| at the start, and half the period in fictitious time.
    by_jacobi: np.ndarray  # Their derivative along the family.
    half_way: Linearized


class _Family:
    """Members are counted by their depth, `sqrt(top - jacobi)`, in which small ones are linear."""

    def __init__(self, mu: Fraction, name: str) -> None:
        self.mu, self.name = mu, name
        self.flow = RegularizedFlow(CR3BP(mu))
        x, self.top = collinear_point(mu, name)
        r2 = abs(x - 1 + mu)
        self.size = _root(r2)
        # On the axis, u is real to the right of the secondary and imaginary to its left.
        self.free = ("u1", "v2") if name == "L2" else ("u2", "v1")
        self.vanishing = [_PLACE[key] for key in ("u1", "u2", "v1", "v2") if key not in self.free]

        _, _, tide, rate, speed = linear_motion(mu, name)
        per_depth = 1 / math.sqrt(speed**2 - 1 - 2 * tide)
        self.period = 2 * math.pi / rate
        half_period = self.period / 2 / float(r2)
        self.origin = np.array([self.size, Fraction(0), Fraction(half_period)])
        outward = -1 if name == "L2" else 1
        size = float(self.size)
        self.slope = per_depth * np.array([outward / (2 * size), speed * size / 2, 0])
        self.scale = np.array([size, size * float(r2), half_period])

    def start(self, unknowns: np.ndarray, jacobi: Fraction) -> dict[str, Fraction]:
        start = dict.fromkeys(self.flow.coordinates, Fraction(0))
        return start | {"C": jacobi} | dict(zip(self.free, unknowns, strict=False))

    def member(self, guess: np.ndarray, jacobi: Fraction, solver: Solver) -> _Member | None:
        """The orbit that is on its energy, and meets the axis again at a right angle."""
        rows, by = [*self.vanishing, _PLACE["defect"]], [*self.free, DURATION, "C"]
        # A small orbit's equations are linear only over its own size.
        size = abs(guess[1]) / self.scale[1]
        scales = self.scale * [min(size, 1), min(size, 1), 1]
        errors = solver.step_tolerance * np.append(self.scale, float(jacobi))
        arcs: dict[tuple[Fraction, ...], Linearized] = {}

        def equations(unknowns: np.ndarray) -> Residual | None:
            arc = linearize(self.flow, self.start(unknowns, jacobi), unknowns[2], by, solver)
            arcs[*unknowns], jacobian = arc, arc.jacobians[0, rows]
            if arc.status.any():
                return None
            return Residual(arc.states[0, rows], jacobian[:, :-1], np.abs(jacobian) @ errors)

        found = correct(equations, guess, scales, limbs=solver.arithmetic.limbs)
        if not (found and found.converged):
            return None
        arc = arcs[*found.unknowns]
        by_jacobi = np.linalg.solve(found.residual.jacobian, -arc.jacobians[0, rows, -1])
        return _Member(found.unknowns, by_jacobi, arc)

    def mean_period(self, member: _Member, jacobi: Fraction, solver: Solver) -> Fraction:
        """Rounding blurs the period by 1e-16 / amplitude. It differs between starts that are a few
        roundings apart, so the mean of what Newton's step predicts from each is closer."""
        rows, jacobian = [*self.vanishing, _PLACE["defect"]], member.half_way.jacobians[0, :, :-1]
        nudges = 1 + 1e-14 * np.random.default_rng(0).normal(size=(3, _NEIGHBOURS))
        *free, half = member.unknowns.astype(float)[:, None] * nudges
        starts = self.start(member.unknowns, jacobi) | dict(zip(self.free, free, strict=True))
        ends = linearize(self.flow, starts, half, (), solver).states
        moves = np.linalg.solve(jacobian[rows], -ends[:, rows].T)
        return 2 * Fraction(np.mean(ends[:, _PLACE["t"]] + jacobian[_PLACE["t"]] @ moves))

    def continue_to(self, goal: Goal, solver: Solver) -> tuple[np.ndarray, Fraction]:
        """Rough unknowns of that member, and its Jacobi constant."""
        # From an orbit that is linear, and smaller than the one that is wanted.
        depth = _LINEAR_AMPLITUDE / 4 * float(self.size) / abs(self.slope[0])
        start = np.append(self.origin.astype(float) + self.slope * depth, [self.period, depth])
        scales = np.append(self.scale, [self.period, self.scale[0] / abs(self.slope[0])])
        equations, forward = _Symmetric(self, solver, scales), np.eye(len(start))[-1]
        is_level = goal.name == "jacobi"
        value = math.sqrt(self.top - goal.value) if is_level else float(goal.value)
        weights, reached = np.roll(forward, 0 if is_level else -1), [start]
        found: list[tuple[float, np.ndarray]] = []

        def examine(arc: Arc) -> list[tuple[float, np.ndarray]]:
            return arc.crossings(weights, value, roughly=is_level)

        for arc, roots in islice(steps(equations, start, forward, examine), MOST_STEPS):
            if len(found := found + roots) >= goal.nth:
                *unknowns, _, depth = from_limbs(found[goal.nth - 1][1][None])
                return np.array(unknowns), goal.value if is_level else self.top - depth**2
            self.scale = np.maximum(self.scale, np.abs(arc.ends[1, :3]))
            reached.append(arc.ends[1])
        values = [float(self.top) - row[-1] ** 2 if is_level else row[-2] for row in reached]
        raise goal.absent(f"{self.name} Lyapunov", values, len(found))


@dataclass(frozen=True)
class _Symmetric(Equations):
    """The family as a curve in the unknowns of a member, its period and its depth."""

    family: _Family
    solver: Solver
    scales: np.ndarray

    def __call__(self, unknowns: np.ndarray) -> Residual:
        family, (a, b, half, period, depth) = self.family, unknowns.T
        start = dict.fromkeys(family.flow.coordinates, np.zeros(1))
        start |= {"C": float(family.top) - depth**2, **dict(zip(family.free, (a, b), strict=True))}
        arcs = linearize(family.flow, start, half, [*family.free, DURATION, "C"], self.solver)
        rows = [*family.vanishing, _PLACE["defect"], _PLACE["t"]]
        values, jacobian = arcs.states[:, rows], np.insert(arcs.jacobians[:, rows], 3, 0, axis=-1)
        errors = np.abs(jacobian) @ np.append(self.scales[:4], float(family.top))
        values[:, -1] -= period / 2
        jacobian[:, -1, 3] = -1 / 2
        jacobian[..., -1] *= -2 * depth[:, None]
        # Past u = 0 lies a collision with the secondary.
        values[~((a > 0) & (arcs.states[:, _PLACE[family.free[0]]] > 0))] = np.nan
        return Residual(values, jacobian, self.solver.step_tolerance * errors)

    def around(self, point: np.ndarray, slope: np.ndarray) -> tuple[Self, np.ndarray, np.ndarray]:
        scales = np.maximum(self.scales, np.abs(point))
        return replace(self, scales=scales), point, slope / scales**2


def _root(square: Fraction) -> Fraction:
    rough = Fraction(math.sqrt(square))
    return (rough + square / rough) / 2
