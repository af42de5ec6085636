"""The planar Lyapunov orbits of L1, L2 and L3, by continuation from the equilibrium.

An orbit crosses the x axis at right angles twice. It is shot from its left crossing to its right
one in Levi-Civita variables and fictitious time, where a close approach is nothing special.
"""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from jaxfli.errors import InputError, suggest
from jaxfli.numbers import decimal_string, fraction
from jaxfli.orbits.periodic_orbit import PeriodicOrbit, even_samples, sorted_multipliers
from jaxfli.orbits.propagation import Linearized, OrbitLost, finest, linearize, sample
from jaxfli.solver import Solver
from jaxfli.systems.threebody.circular import CR3BP
from jaxfli.systems.threebody.lagrange import collinear_point
from jaxfli.systems.threebody.regularized import RegularizedFlow

_FAMILIES = ("L1", "L2", "L3")
_PLACE = {name: place for place, name in enumerate(RegularizedFlow.outputs)}
# Rounding costs the period 1e-16 / amplitude, so smaller orbits are solved in double-double.
_SMALLEST_FLOAT64_AMPLITUDE = 1e-4
_SMALLEST_AMPLITUDE = 1e-15
# Up to this part of its distance from the secondary, an orbit is near enough to the linear one.
_LINEAR_AMPLITUDE = 0.002
_MOST_CONTINUATION_STEPS = 2000


def lyapunov_orbit(system: CR3BP, name: str, solver: Solver | None = None) -> PeriodicOrbit:
    """The Lyapunov orbit around "L1", "L2" or "L3" at the system's Jacobi constant.

    Its state is the crossing of the x axis with `vy > 0`. A perturbation is left out. Only the
    precision and the engine of `solver` matter.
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

    narrow = finest(Solver(engine=solver.engine))
    if amplitude < _SMALLEST_FLOAT64_AMPLITUDE:
        polisher = finest(Solver(engine=solver.engine, precision="double-double"))
    else:
        polisher = solver
    if amplitude < _LINEAR_AMPLITUDE * family.size:
        unknowns = family.origin + _exact(family.slope * depth)
    else:
        unknowns = family.continue_to(jacobi, narrow)
    member = family.correct(unknowns, jacobi, polisher, good_enough=0)

    a, b, half = member.unknowns
    start = family.start(member.unknowns, jacobi)
    x = 1 - family.mu + (a * a if name == "L2" else -a * a)
    monodromy = linearize(family.flow, start, 2 * half, narrow).jacobian[:4, :4]
    points = even_samples(
        lambda times: sample(family.flow, start, times, narrow)[:, _PLACE["x"] : _PLACE["vy"] + 1],
        float(2 * half),
        (),
    )
    return PeriodicOrbit(
        name=name,
        system=system,
        exact_state={"x": x, "y": Fraction(0), "vx": Fraction(0), "vy": 2 * b / a},
        exact_period=2 * member.half_way.end[_PLACE["t"]],
        multipliers=sorted_multipliers(monodromy),
        points=points,
        precision=solver.precision,
    )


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

    def correct(
        self, unknowns: np.ndarray, jacobi: Fraction, solver: Solver, good_enough: float
    ) -> _Member:
        """Newton's method, until its steps are small enough or have stopped shrinking."""
        rows, last = [*self.vanishing, _PLACE["defect"]], math.inf
        for iteration in range(12):
            motion = linearize(self.flow, self.start(unknowns, jacobi), unknowns[2], solver)
            columns = [motion.jacobian[:, _PLACE[key]] for key in self.free]
            matrix = np.column_stack([*columns, motion.velocity])[rows]
            sides = np.column_stack([motion.end[rows], motion.jacobian[rows, _PLACE["C"]]])
            step, by_jacobi = np.linalg.solve(matrix, -sides.astype(float)).T
            size = float(np.abs(step / self.scale).max())
            if size > 0.5 or (good_enough and size > last / 2):
                break
            if size <= good_enough or (size > last / 2 and size < 1e-7) or iteration == 11:
                return _Member(unknowns, by_jacobi, motion)
            unknowns, last = unknowns + _exact(step), size
        raise OrbitLost("Newton's method does not converge")

    def continue_to(self, jacobi: Fraction, solver: Solver) -> np.ndarray:
        goal = math.sqrt(self.top - jacobi)
        depth, unknowns, slope = 0.0, self.origin, self.slope
        stride = 0.01 / np.abs(slope / self.scale).max()
        for _ in range(_MOST_CONTINUATION_STEPS):
            stride = min(stride, goal - depth)
            last = stride == goal - depth
            level = jacobi if last else self.top - Fraction(depth + stride) ** 2
            guess = unknowns + _exact(slope * stride)
            try:
                member = self.correct(guess, level, solver, good_enough=1e-5)
            except (OrbitLost, np.linalg.LinAlgError):
                member = None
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
        return member.unknowns[0] > 0 and member.half_way.end[_PLACE[self.free[0]]] > 0


def _exact(values: np.ndarray) -> np.ndarray:
    return np.array([Fraction(value) for value in values.tolist()])


def _root(square: Fraction) -> Fraction:
    rough = Fraction(math.sqrt(square))
    return (rough + square / rough) / 2
