"""The equations of a family of periodic orbits, by multiple shooting."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property, reduce
from typing import Self

import numpy as np
from numpy.polynomial.polynomial import polyfit

from jaxfli.errors import InputError
from jaxfli.indicators.targets import closed_steps, short_way
from jaxfli.numbers import fraction, from_limbs
from jaxfli.orbits.bifurcations import Orbits, dominant, product_eigenvalues
from jaxfli.orbits.guess import Guess
from jaxfli.orbits.periodic_orbit import PeriodicOrbit
from jaxfli.orbits.propagation import record_steps, starts_at
from jaxfli.orbits.segments import Ends, Segments, cuts
from jaxfli.orbits.shooting import Shooting
from jaxfli.solver import Solver
from jaxfli.solvers.branch import SAME, Mark, parameter_scale
from jaxfli.solvers.newton import Corrected, Residual
from jaxfli.status import Status
from jaxfli.systems.base import System

# A flow's segments start at some of this many even times.
PIECES = 64
# A map's orbit has a node at every iterate, up to this many unknowns.
_MOST_MAP_UNKNOWNS = 512
# In medians of the scaled speed. A faster first node gives way to the point half a period on.
_FASTEST_START = 300
# A held coordinate fixes the phase while it moves at this share of the median scaled speed.
_SLOWEST_HELD = 0.01
# Below this share of their size, differences of coordinates have too few digits to be a scale.
_LEAST_EXTENT = 1e-4
# The relative step of a central difference, whose two errors are then both near 1e-10.
_DIFFERENCE = 1e-6
# In extents of the orbit. Rounding stalls a closer approach to a body that is not regularized.
_GRAZING = 0.002
# The most that rounding moves a held coordinate, relative to the state.
_ROUNDING = 1e-13
# An orbit that has shrunk to this share of its size may be about to vanish.
_VANISHED = 0.03
# In scales: a forcing that repeats moves an end by less, and a state is this near to some of a
# thousand on its own orbit.
_REPEATS, _ON_TRACE = 1e-10, 0.02


@dataclass(frozen=True, eq=False)
class Cycle(Orbits):
    """`flow(z_k, t_k; p) - z_(k+1) = 0` for each segment, with `z_K = z_0`.

    The unknowns are the nodes `z_k`, in an autonomous flow the durations `t_k`, and `p`. There each
    node stays in a plane across the flow, `normal_k . (z_k - anchor_k) = 0`, and each segment has
    the same energy if that is conserved.

    Attributes:
        sizes: The scale of each coordinate, and `span` the range of the parameter.
        origin: The parameter at the anchors.
        durations: `Fraction`s. In a forced flow they are multiplied by `(p / origin)^exponent`.
        energy: The level that is kept, unless that is the parameter.
        held: By index, the coordinates that fix the first node's plane where they can.
        symmetric: The indices of further coordinates that are 0 at the first node, by a symmetry.
        is_turned: Whether the first node has moved half a period from where it began.
        shrinkage: The orbit's size, as a share of the largest so far.
    """

    segments: Segments
    anchors: np.ndarray
    durations: np.ndarray
    sizes: np.ndarray
    span: float
    origin: Fraction
    energy: Fraction | None = None
    held: Mapping[int, Fraction] = field(default_factory=dict)
    symmetric: tuple[int, ...] = ()
    exponent: int = 0
    normals: np.ndarray | None = None
    is_turned: bool = False
    shrinkage: float = 1.0

    @classmethod
    def through(
        cls,
        segments: Segments,
        states: np.ndarray,
        period: Fraction,
        parameter: Fraction,
        span: float,
        sizes: np.ndarray,
        energy: Fraction | None = None,
        held: Sequence[int] = (),
    ) -> tuple["Cycle", np.ndarray]:
        """The equations and the unknowns for an orbit with these states, at even times."""
        count = len(states)
        starts = np.arange(
            0, count, 1 + segments.system.discrete * states.size // _MOST_MAP_UNKNOWNS
        )
        durations = np.diff(starts, append=count).astype(object) * (period / count)
        values = {index: fraction(states[0, index]) for index in held}
        cycle = cls(segments, states[starts], durations, sizes, span, parameter, energy, values)
        if segments.system.discrete:
            return cycle, cycle._packed(float(parameter))
        if not segments.is_autonomous_flow:
            cycle = replace(cycle, exponent=cycle._forcing_exponent())
        return cycle._cut(states, period, float(parameter), may_turn=True)

    @property
    def system(self) -> System:  # type: ignore[override]
        return self.segments.system

    @property
    def vary(self) -> str:  # type: ignore[override]
        return self.segments.vary

    @property
    def is_timed(self) -> bool:
        """Whether the durations are unknowns."""
        return self.segments.is_autonomous_flow

    @cached_property
    def scales(self) -> np.ndarray:  # type: ignore[override]
        count = len(self.anchors)
        # In this time a circle of the coordinates' sizes turns by a radian.
        radian = float(self.durations.sum()) / (2 * np.pi)
        span = parameter_scale(self.span, float(self.origin))
        return np.hstack([np.tile(self.sizes, count), [radian] * count * self.is_timed, span])

    @cached_property
    def equation_scales(self) -> np.ndarray:  # type: ignore[override]
        magnitudes = np.abs(self.anchors).max(axis=0)
        sizes = np.maximum(self.sizes, _LEAST_EXTENT * magnitudes)
        if self.normals is None:
            return np.tile(sizes, len(self.anchors))
        # A slow orbit is small beside what its shear makes of the rounding of its coordinates.
        ends = self.ends(self._packed(float(self.origin))[None])
        slopes = np.abs(ends.by_start[0])
        outputs = 10 * _LEAST_EXTENT * slopes @ magnitudes
        gaps = np.fmax(sizes, outputs[:, : len(sizes)])
        levels = np.fmax(slopes @ sizes, _LEAST_EXTENT * np.abs(ends.outputs[0]))[:, len(sizes) :]
        planes = np.abs(self.normals) @ sizes
        return np.hstack([gaps.ravel(), planes, levels.ravel(), sizes[list(self.symmetric)]])

    def parts(self, unknowns: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The nodes, the durations and the parameter of rows of unknowns."""
        nodes = unknowns[:, : self.anchors.size].reshape(-1, *self.anchors.shape)
        parameters = unknowns[:, -1]
        if self.is_timed:
            return nodes, unknowns[:, self.anchors.size : -1], parameters
        stretch = np.ones(len(unknowns), unknowns.dtype)
        if self.exponent:
            stretch = (parameters / np.array(self.origin, unknowns.dtype)) ** self.exponent
        return nodes, np.outer(stretch, self.durations.astype(unknowns.dtype)), parameters

    def ends(self, unknowns: np.ndarray) -> Ends:
        nodes, durations, parameters = self.parts(unknowns)
        times = np.cumsum(durations, axis=1) - durations
        return self.segments(nodes, times, durations, parameters[:, None])

    def __call__(self, unknowns: np.ndarray) -> Residual:
        (nodes, durations, parameters), ends = self.parts(unknowns), self.ends(unknowns)
        rows, count, size = nodes.shape
        own, outputs = np.arange(count), ends.outputs.shape[-1]
        by_node = np.zeros((rows, count, outputs, count, size))
        by_node[:, own, :, own] = ends.by_start.swapaxes(0, 1)
        by_node[:, own, :size, (own + 1) % count] -= np.eye(size)
        by_duration = ends.by_duration[..., None] * np.eye(count)[:, None, : count * self.is_timed]
        by_parameter = self._by_stretch(unknowns) if self.exponent else ends.by_parameter
        jacobian = np.concatenate(
            [by_node.reshape(rows, count, outputs, -1), by_duration, by_parameter[..., None]], -1
        )
        # A coordinate is rounded relative to its value, even if it hardly changes.
        magnitudes = np.maximum(self.sizes, np.abs(self.anchors).max(axis=0))
        noise = np.abs(ends.by_start) @ magnitudes + np.abs(ends.outputs.astype(float))
        noise += np.abs(ends.by_duration) * float(self.durations.sum())
        noise *= self.segments.tolerance(unknowns)

        gaps = self.segments.gaps(ends.outputs, np.roll(nodes, -1, axis=1))
        gaps[(durations <= 0).any(axis=1)] = np.nan
        blocks = [(gaps, jacobian[:, :, :size], noise[..., :size])]
        if self.normals is not None:
            anchors = self.anchors if nodes.dtype == float else from_limbs(self.anchors[None])
            offsets = np.sum(self.normals * (nodes - anchors).astype(float), axis=-1)
            # Past an equilibrium that the orbits shrink to, the flow crosses the other way.
            speeds = np.sum(np.roll(ends.by_duration[..., :size], 1, axis=1) * self.normals, -1)
            offsets[speeds <= 0] = np.nan
            planes = np.zeros((rows, count, unknowns.shape[1]))
            planes[:, own[:, None], own[:, None] * size + np.arange(size)] = self.normals
            rounding = self.segments.tolerance(unknowns) * np.abs(self.normals) @ magnitudes
            blocks.append((offsets, planes, np.tile(rounding, (rows, 1))))
        if self.segments.has_level:
            is_varied = self.energy is None
            wanted = parameters[:, None] if is_varied else np.array(self.energy, unknowns.dtype)
            jacobian[:, :, size, -1] -= is_varied
            misses = (ends.outputs[..., size] - wanted).astype(float)
            blocks.append((misses, jacobian[:, :, size], noise[..., size]))
        if zeros := list(self.symmetric):
            slopes = np.tile(np.eye(unknowns.shape[1])[zeros], (rows, 1, 1))
            blocks.append((nodes[:, 0, zeros].astype(float), slopes, noise[:, -1, zeros]))
        values, jacobians, noises = zip(*blocks, strict=True)
        return Residual(
            np.hstack([part.reshape(rows, -1) for part in values]),
            np.hstack([part.reshape(rows, -1, unknowns.shape[1]) for part in jacobians]),
            np.hstack([part.reshape(rows, -1) for part in noises]),
        )

    def around(self, point: np.ndarray, slope: np.ndarray) -> tuple[Self, np.ndarray, np.ndarray]:
        self.segments.losses.clear()
        cycle, moved = self.recut(point, may_turn=True)
        if self.system.discrete:
            return cycle, moved, slope / cycle.scales**2
        # The new unknowns have the first node, the period and the parameter in common with the old.
        weights = self.outline(slope) / cycle.outline(cycle.scales) ** 2
        forward, size = np.zeros(len(moved)), self.system.dimension
        forward[:size] = weights[:size] * (cycle.is_turned == self.is_turned)
        forward[cycle.anchors.size :] = weights[size]
        forward[-1] = weights[-1]
        return cycle, moved, forward

    def recut(self, point: np.ndarray, may_turn: bool = False) -> tuple[Self, np.ndarray]:
        """With nodes where this orbit needs them. Unless it may turn, the first is as it began."""
        if self.system.discrete:
            nodes = self.parts(point[None])[0][0]
            sizes = self._grown(np.abs(nodes).max(axis=0))
            return replace(self, anchors=nodes, sizes=sizes, origin=Fraction(point[-1])), point
        states = self.traces(point[None], PIECES)[0]
        period = self.periods(from_limbs(point[None, None]))[0]
        if self.is_turned and not may_turn:
            states = np.roll(states, PIECES // 2, axis=0)
            return replace(self, is_turned=False)._cut(states, period, point[-1], False)
        states[0] = self.pinned(point)[: self.system.dimension]
        return self._cut(states, period, point[-1], may_turn)

    def pinned(self, point: np.ndarray) -> np.ndarray:
        """With a held coordinate at exactly its value, if it differs from that only by rounding."""
        point = point.copy()
        rounding = _ROUNDING * np.max(np.abs(self.anchors[0]) / self.sizes, initial=1) * self.sizes
        for index, value in {**self.held, **dict.fromkeys(self.symmetric, Fraction(0))}.items():
            if abs(point[index] - value) < rounding[index]:
                point[index] = value
        return point

    def _cut(
        self, states: np.ndarray, period: Fraction, parameter: float, may_turn: bool
    ) -> tuple[Self, np.ndarray]:
        count, size = states.shape
        step = float(period) / count
        pieces = self.segments(states, np.arange(count) * step, np.array(step), np.array(parameter))
        extents = ranges(self.system, states) if self.is_timed else np.abs(states).max(axis=0)
        # The scales keep their proportions as an orbit shrinks, as one extent may pass through 0.
        ratio = float(np.max(extents / self.sizes)) if self.is_timed else 1.0
        sizes, is_turned = self._grown(extents, min(ratio, 1)), self.is_turned
        speeds = np.abs(pieces.by_duration[:, :size] / sizes).max(axis=1)
        if may_turn and speeds[-1] > max(
            _FASTEST_START * np.median(speeds), speeds[count // 2 - 1]
        ):
            states, is_turned = np.roll(states, count // 2, axis=0), not is_turned
            pieces = Ends(*(np.roll(part, count // 2, axis=0) for part in pieces))
        flows = pieces.by_duration[:, :size] / sizes
        starts = np.array(cuts(pieces.by_start[:, :size] * sizes / sizes[:, None], flows))
        normals = None
        if self.is_timed:
            flows = flows[starts - 1]
            crossing = max(self.held, key=lambda i: abs(flows[0, i]), default=None)
            if crossing is not None and abs(flows[0, crossing]) > _SLOWEST_HELD * np.median(speeds):
                flows[0] *= np.eye(size)[crossing]
            normals = flows / np.linalg.norm(flows, axis=1, keepdims=True) / sizes
        cycle = replace(
            self,
            anchors=states[starts],
            durations=np.diff(starts, append=count).astype(object) * (period / count),
            sizes=sizes,
            origin=Fraction(parameter),
            normals=normals,
            is_turned=is_turned,
            shrinkage=min(self.shrinkage * ratio, 1),
        )
        return cycle, cycle._packed(parameter)

    def _grown(self, extents: np.ndarray, factor: float = 1.0) -> np.ndarray:
        sizes = np.fmax(factor * self.sizes, extents)
        for index, period in self.system.periods:
            sizes[index] = min(sizes[index], float(period) / 2)
        return sizes

    def _packed(self, parameter: float) -> np.ndarray:
        durations = self.durations.astype(float)[: len(self.anchors) * self.is_timed]
        return np.hstack([self.anchors.ravel(), durations, parameter])

    def _forcing_exponent(self) -> int:
        """0, or 1 if the parameter scales the period of the forcing, or -1 if its frequency."""
        parameter = float(self.origin) + _LEAST_EXTENT * self.scales[-1]
        for exponent in (0, 1, -1) if self.origin else (0,):
            trial = replace(self, exponent=exponent)
            (nodes,), (durations,), _ = trial.parts(trial._packed(parameter)[None])
            times = np.cumsum(durations) - durations + [[0], [durations.sum()]]
            now, later = self.segments.states(
                np.array([nodes] * 2), times, durations, np.array(parameter)
            )
            if np.abs(self.segments.gaps(now, later) / self.sizes).max() < _REPEATS:
                return exponent
        raise InputError(
            f"the flow does not repeat with this orbit's period as {self.vary} changes. Give the "
            "orbit a period of the forcing, and vary that period, its frequency, or neither."
        )

    def _by_stretch(self, unknowns: np.ndarray) -> np.ndarray:
        """The derivative of the ends by a parameter that also moves the segments' times."""
        rows, change = unknowns.astype(float), np.zeros(unknowns.shape)
        change[:, -1] = _DIFFERENCE * rows[:, -1]
        above, below = np.split(self.ends(np.vstack([rows + change, rows - change])).outputs, 2)
        return self.segments.gaps(above, below) / (2 * change[:, -1, None, None])

    def doubled(self, point: np.ndarray, slope: np.ndarray) -> tuple[Self, np.ndarray, np.ndarray]:
        """The equations of twice the period, with this point and slope as theirs."""
        cycle = replace(
            self,
            anchors=np.tile(self.anchors, (2, 1)),
            durations=np.tile(self.durations, 2),
            normals=None if self.normals is None else np.tile(self.normals, (2, 1)),
        )

        def twice(row: np.ndarray) -> np.ndarray:
            nodes, durations = row[: self.anchors.size], row[self.anchors.size : -1]
            return np.hstack([nodes, nodes, durations, durations, row[-1]])

        return cycle, twice(point), twice(slope)

    def outline(self, unknowns: np.ndarray) -> np.ndarray:
        """The first node, the period if it is unknown, and the parameter."""
        period = unknowns[..., self.anchors.size : -1].sum(axis=-1, keepdims=True)
        parts = unknowns[..., : self.system.dimension], period, unknowns[..., -1:]
        return np.concatenate(parts if self.is_timed else parts[::2], axis=-1)

    def periods(self, unknowns: np.ndarray) -> np.ndarray:
        if not (self.is_timed or self.exponent):
            return np.full(len(unknowns), self.durations.sum())
        return self.parts(unknowns)[1].sum(axis=1)

    def traces(self, unknowns: np.ndarray, count: int) -> np.ndarray:
        if self.system.discrete:
            count = int(self.durations.sum())
        return self.segments.sampled(*self.parts(unknowns.astype(float)), np.arange(count) / count)

    def level(self, parameter: Fraction) -> Fraction | None:
        return parameter if self.vary == self.system.level else self.energy

    def closures(self, residual: Residual) -> np.ndarray:
        return np.abs(residual.values[:, : self.anchors.size]).max(axis=1)

    def transitions(self, residual: Residual) -> tuple[np.ndarray, np.ndarray]:
        """The scaled derivative of each segment, and orthonormal columns at each node that span
        what is normal to the flow and keeps the energy."""
        (count, size), rows = self.anchors.shape, len(residual.values)
        own, gaps = np.arange(count), residual.jacobian[:, : count * size]
        blocks = gaps[..., : count * size].reshape(rows, count, size, count, size)
        matrices = blocks[:, own, :, own].swapaxes(0, 1) + np.eye(size) * (count == 1)
        matrices = matrices * self.sizes / self.sizes[:, None]
        if not self.is_timed:
            return matrices, np.broadcast_to(np.eye(size), matrices.shape)
        columns = gaps[..., count * size : -1].reshape(rows, count, size, count)
        trivial = [np.roll(columns[:, own, :, own].swapaxes(0, 1), 1, axis=1) / self.sizes]
        if self.segments.has_level:
            levels = residual.jacobian[:, count * (size + 1) :][:, :count, : count * size]
            trivial.append(levels.reshape(rows, count, count, size)[:, own, own] * self.sizes)
        return matrices, np.linalg.qr(np.stack(trivial, -1), "complete")[0][..., len(trivial) :]

    def critical_multipliers(self, residual: Residual) -> np.ndarray:
        matrices, across = self.transitions(residual)
        return product_eigenvalues(np.roll(across, -1, axis=1).mT @ matrices @ across)

    def growth(
        self, unknowns: np.ndarray, residual: Residual, sign: int
    ) -> tuple[np.ndarray, np.ndarray]:
        matrices, across = self.transitions(residual)
        reduced = np.roll(across, -1, axis=1).mT @ matrices @ across
        factors = np.nan_to_num(reduced.swapaxes(0, 1))
        factors = factors[::-1] if sign > 0 else np.linalg.pinv(factors)
        vectors, values = dominant(reduce(np.matmul, factors).mT)
        covectors = np.einsum("pij,pj->pi", across[:, 0], vectors) / self.sizes
        with np.errstate(divide="ignore"):
            return covectors, np.log(np.abs(values)) / self.periods(unknowns).astype(float)

    def multipliers(self, residual: Residual) -> np.ndarray:
        critical = self.critical_multipliers(residual)
        ones = np.ones((len(critical), self.system.dimension - critical.shape[1]))
        return np.hstack([critical, ones])

    def limit(self, samples: Corrected) -> tuple[str, np.ndarray] | None:
        """An orbit that grazes the primary, where ever more steps would give ever fewer digits."""
        last = samples.unknowns[-1:]
        if self.system.bodies:
            # Even times miss the approach itself, but show cheaply whether there may be one.
            positions = self.traces(last, PIECES)[0, :, :2]
            nearest = np.linalg.norm(positions - self.system.bodies[0], axis=1).min()
            (nodes,), (durations,), (parameter,) = self.parts(last)
            may_graze = nearest < np.ptp(positions, axis=0).max() / 6
            if may_graze and grazes(self.segments, nodes, durations, parameter):
                return "collision", last[0]
        return self._vanishing(samples)

    def _vanishing(self, samples: Corrected) -> tuple[str, np.ndarray] | None:
        """The equilibrium that the orbits shrink to.

        The equations are singular there. But the orbit's mean, its period and the parameter are
        smooth functions of its variance, and so are extrapolated to a variance of 0.
        """
        is_tiny = np.any(self.sizes < _LEAST_EXTENT * np.abs(self.anchors[0]))
        if not (self.is_timed and self.shrinkage < (1 if is_tiny else _VANISHED)):
            return None
        traces = self.traces(samples.unknowns, PIECES)
        variances = (traces.var(axis=1) / self.sizes**2).sum(axis=1)
        if not variances[-1] < 0.8 * variances[0]:
            return None
        outlines = self.outline(samples.unknowns)
        outlines[:, :-2] = traces.mean(axis=1)
        rough, fine = (polyfit(variances, outlines - outlines[-1], degree)[0] for degree in (2, 3))
        if abs(fine[-1] - rough[-1]) > _REPEATS * self.scales[-1]:
            return None
        *centre, period, parameter = outlines[-1] + fine
        durations = self.durations.astype(float) * period / float(self.durations.sum())
        return "equilibrium", np.hstack([np.tile(centre, len(durations)), durations, parameter])

    def turns_back(self, point: np.ndarray) -> bool:
        """Whether it goes twice round an orbit of half the period. Beyond that, the two rounds
        would only be exchanged."""
        if self.system.discrete and self.durations.sum() % 2:
            return False
        first, second = np.split(self.traces(point[None], 8)[0], 2)
        return bool(np.abs(self.segments.gaps(first, second) / self.sizes).max() < SAME)

    def is_same(self, point: np.ndarray, other: Mark) -> bool:
        """In an autonomous flow the nodes may have slid along the orbit."""
        if not self.is_timed:
            there = other.unknowns[None, : self.system.dimension]
            gaps = self.segments.gaps(point[None, : self.system.dimension], there)
            return bool(np.abs(gaps / self.sizes).max() < SAME)
        home = other.arc.equations
        assert isinstance(home, Cycle)
        (nodes,), (durations,), _ = home.parts(other.unknowns[None])
        if abs(durations.sum() / self.periods(point[None])[0] - 1) > SAME:
            return False
        trace = self.traces(point[None], 16 * PIECES)[0]
        gaps = short_way(nodes[:, None] - trace, self.system.periods)
        return bool(np.abs(gaps / self.sizes).max(axis=-1).min(axis=1).max() < _ON_TRACE)

    def obstacle(self, point: np.ndarray) -> str:
        if Status.COLLIDED in self.segments.losses:
            return "collision"
        if Status.ESCAPED in self.segments.losses:
            return "escape"
        return "stalled"

    def orbit(self, point: np.ndarray, closure: float, name: str, solver: Solver) -> PeriodicOrbit:
        exact = point if point.dtype == object else from_limbs(point[None])
        (nodes,), (durations,), (parameter,) = self.parts(self.pinned(exact)[None])
        level = self.level(parameter)
        levels = {} if level is None else {self.system.level: level}
        system = self.system.replace(**{self.vary: parameter, **levels})
        names = system.coordinates
        free = [key for i, key in enumerate(names) if i not in self.held]
        first = Guess(system, dict(zip(names, nodes[0], strict=True)), free)
        shooting = Shooting(first, nodes, durations, self.sizes, self.is_timed, solver, closure)
        return replace(shooting.orbit(name), _level=level)


def grazes(segments: Segments, nodes: np.ndarray, durations: np.ndarray, parameter: float) -> bool:
    """Whether this chain of segments passes very close to the heaviest of any bodies."""
    system = segments.system.with_values({segments.vary: float(parameter)})
    if not system.bodies:
        return False
    starts = starts_at(system, nodes, np.cumsum(durations) - durations)
    positions = record_steps(system, starts, durations, segments.solver).states[:, :2]
    nearest = np.linalg.norm(positions - system.bodies[0], axis=-1).min()
    return bool(nearest < _GRAZING * np.ptp(positions, axis=0).max())


def extents(orbit: PeriodicOrbit) -> np.ndarray:
    """The scale of each coordinate: how far it ranges on a flow's closed orbit, else its size."""
    if orbit.system.discrete or orbit._is_forced or not orbit.exact_period:
        return orbit._floquet.scales
    even = np.searchsorted(orbit.times, np.arange(PIECES) * (orbit.period / PIECES), "right") - 1
    own, sizes = ranges(orbit.system, orbit.points[even]), orbit._floquet.scales
    # A coordinate that is constant on this orbit may not be so on those that branch from it.
    return np.maximum(own, (own / sizes).max() * sizes / 10)


def ranges(system: System, states: np.ndarray) -> np.ndarray:
    """Half the range of each coordinate along a closed orbit, whose angles may be wrapped."""
    return np.ptp(np.cumsum(closed_steps(states, system.periods), axis=0), axis=0) / 2
