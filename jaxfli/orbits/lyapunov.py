"""The planar Lyapunov orbits of L1, L2 and L3, by continuation from the equilibrium.

An orbit crosses the x axis at right angles twice. It is shot from its left crossing to its right
one in Levi-Civita variables and fictitious time, where a close approach is nothing special.
"""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from jaxfli.errors import ComputationError, InputError, suggest
from jaxfli.numbers import decimal_string, fraction
from jaxfli.orbits.floquet import Floquet
from jaxfli.orbits.periodic_orbit import PeriodicOrbit, even_times, is_point
from jaxfli.orbits.propagation import Arcs, Linearized, finest, linearize, starts_at
from jaxfli.solver import Solver
from jaxfli.solvers.newton import Residual, correct, displaced
from jaxfli.systems.threebody.circular import CR3BP
from jaxfli.systems.threebody.lagrange import collinear_point
from jaxfli.systems.threebody.regularized import RegularizedFlow
from jaxfli.systems.variational import DURATION

_FAMILIES = ("L1", "L2", "L3")
_PLACE = {name: place for place, name in enumerate(RegularizedFlow.outputs)}
# Rounding costs the period 1e-16 / amplitude, so smaller orbits are solved in double-double.
_SMALLEST_FLOAT64_AMPLITUDE = 1e-4
_SMALLEST_AMPLITUDE = 1e-15
# Up to this part of its distance from the secondary, an orbit is near enough to the linear one.
_LINEAR_AMPLITUDE = 0.002
_MOST_CONTINUATION_STEPS = 2000
# Members on the way only predict the next one, for which this scaled residual is enough.
_ROUGH = 1e-5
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
    family, solver = _Family(fraction(system.mu), name), finest(solver)
    jacobi = fraction(system.jacobi)
    depth = math.sqrt(max(float(family.top - jacobi), 0))
    amplitude = abs(family.slope[0]) * depth
    if amplitude < _SMALLEST_AMPLITUDE:
        raise family.absent(jacobi, f"It exists below {decimal_string(family.top, 12)}.")

    narrow = finest(solver, "float64")
    polisher = (
        finest(solver, "double-double") if amplitude < _SMALLEST_FLOAT64_AMPLITUDE else solver
    )
    if amplitude < _LINEAR_AMPLITUDE * family.size:
        unknowns = displaced(family.origin, family.slope * depth, polisher.arithmetic.limbs)
    else:
        unknowns = family.continue_to(jacobi, narrow)
    if (member := family.member(unknowns, jacobi, polisher)) is None:
        raise ComputationError(
            f"Newton's method does not converge on the {name} Lyapunov orbit at "
            f"jacobi = {decimal_string(jacobi, 17)}. Change jacobi a little, or use double-double."
        )

    a, b, half = member.unknowns
    half_way = member.half_way.exact_states[0]
    period = 2 * half_way[_PLACE["t"]]
    # The far half is reached backwards, since errors grow along the orbit.
    start = family.start(member.unknowns, jacobi)
    nodes = np.array([[*start.values()], [*(start | {"t": period}).values()]])
    arcs = Arcs.through(family.flow, nodes, [0 * half, 2 * half], [half, -half], narrow)
    scales = np.ones(system.dimension)
    places = even_times(lambda s: arcs.at(s)[:, _STATE], float(2 * half), (), scales)
    outputs = arcs.at(places)
    is_tiny = is_point(outputs[:, _STATE], scales)
    floquet = _floquet(arcs, outputs, places, float(2 * half), is_tiny)
    x = 1 - family.mu + (a * a if name == "L2" else -a * a)
    return PeriodicOrbit(
        name=name,
        system=system,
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
    )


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
        r1, r2 = abs(x + mu), abs(x - 1 + mu)
        self.size = _root(r2)
        # On the axis, u is real to the right of the secondary and imaginary to its left.
        self.free = ("u1", "v2") if name == "L2" else ("u2", "v1")
        self.vanishing = [_PLACE[key] for key in ("u1", "u2", "v1", "v2") if key not in self.free]

        # The linearized motion is x = x_L - A cos(omega t), with vy = speed * A at t = 0.
        tide = float((1 - mu) / r1**3 + mu / r2**3)
        omega2 = (2 - tide + math.sqrt(9 * tide**2 - 8 * tide)) / 2
        speed = (omega2 + 1 + 2 * tide) / 2
        per_depth = 1 / math.sqrt(speed**2 - 1 - 2 * tide)
        half_period = math.pi / math.sqrt(omega2) / float(r2)
        self.origin = np.array([self.size, Fraction(0), Fraction(half_period)])
        outward = -1 if name == "L2" else 1
        size = float(self.size)
        self.slope = per_depth * np.array([outward / (2 * size), speed * size / 2, 0])
        self.scale = np.array([size, size * float(r2), half_period])

    def absent(self, jacobi: Fraction, reason: str) -> InputError:
        return InputError(
            f"there is no {self.name} Lyapunov orbit at jacobi = {decimal_string(jacobi, 17)}. "
            + reason
        )

    def start(self, unknowns: np.ndarray, jacobi: Fraction) -> dict[str, Fraction]:
        start = dict.fromkeys(self.flow.coordinates, Fraction(0))
        return start | {"C": jacobi} | dict(zip(self.free, unknowns, strict=False))

    def member(
        self, guess: np.ndarray, jacobi: Fraction, solver: Solver, enough: float = 0.0
    ) -> _Member | None:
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

        found = correct(equations, guess, scales, limbs=solver.arithmetic.limbs, enough=enough)
        if not (found and found.converged):
            return None
        arc = arcs[*found.unknowns]
        by_jacobi = np.linalg.solve(found.residual.jacobian, -arc.jacobians[0, rows, -1])
        return _Member(found.unknowns, by_jacobi, arc)

    def continue_to(self, jacobi: Fraction, solver: Solver) -> np.ndarray:
        goal = math.sqrt(self.top - jacobi)
        depth, unknowns, slope = 0.0, self.origin, self.slope
        stride = 0.01 / np.abs(slope / self.scale).max()
        for _ in range(_MOST_CONTINUATION_STEPS):
            stride = min(stride, goal - depth)
            last = stride == goal - depth
            level = jacobi if last else self.top - Fraction(depth + stride) ** 2
            guess = displaced(unknowns, slope * stride, 1)
            member = self.member(guess, level, solver, _ROUGH)
            reach = np.abs(slope * stride / self.scale).max()
            miss = np.abs((member.unknowns - guess) / self.scale).max() if member else math.inf
            # A large correction may have landed on another family; past u = 0 lies a collision.
            if member and miss < 0.2 * reach and self._clears_secondary(member):
                if last:
                    return member.unknowns
                depth, unknowns = depth + stride, member.unknowns
                slope = -2 * depth * member.by_jacobi
                self.scale = np.maximum(self.scale, np.abs(unknowns.astype(float)))
                stride *= 1.6 if miss < 0.05 * reach else 1
            elif (stride := stride / 2) < 1e-6 * depth or stride < 1e-12:
                break
        end = float(self.top) - depth**2
        raise self.absent(
            jacobi,
            f"The family could be followed from {float(self.top):.9g} down to {end:.9g}, "
            "where it runs into a body or turns back.",
        )

    def _clears_secondary(self, member: _Member) -> bool:
        return member.unknowns[0] > 0 and member.half_way.states[0, _PLACE[self.free[0]]] > 0


def _root(square: Fraction) -> Fraction:
    rough = Fraction(math.sqrt(square))
    return (rough + square / rough) / 2
