"""The equations of a family of connections: a point, its orbit both ways, and the orbit's ends."""

from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from jaxfli.continuation.neck_boundary import NeckBoundary
from jaxfli.errors import ComputationError
from jaxfli.orbits.bifurcations import Orbits
from jaxfli.orbits.cycles import Cycle, grazes
from jaxfli.orbits.neck import Neck
from jaxfli.orbits.periodic_orbit import PeriodicOrbit
from jaxfli.orbits.segments import Segments, cuts
from jaxfli.solver import Solver
from jaxfli.solvers.branch import SAME, Mark, Watched
from jaxfli.solvers.continuation import Test, corrected, logarithm
from jaxfli.solvers.newton import Corrected, Residual
from jaxfli.status import Status

# In an end's scales: a leg is prolonged until it ends this near. The error of taking the manifold
# for flat there is the square of that, and it shrinks by as much again on the way back.
_NEAR = 1e-5
# A leg is cut at some of its even times: so many for each e-folding time, within these limits.
_PIECES_PER_E_FOLD, _FEWEST_PIECES, _MOST_PIECES = 8, 64, 2048
# An end is lost once it has shrunk, or its growth rate has fallen, to this share of what it was.
_LOST_SIZE, _LOST_RATE = 2e-3, 0.02
_MOST_PROLONGATIONS, _FIRST_NEWTON_STEPS = 40, 60


class Leg(NamedTuple):
    """The orbit from the point to one end, in segments. The first starts at the point itself.

    Attributes:
        sign: Of the time: -1 towards "from", and 1 towards "to".
        nodes: Where the later segments start, and `sizes` the scales at the end of each segment.
        normals: If the durations are unknowns, of the plane that each segment ends in.
        covector: The left eigenvector at the end's first node that is normal to its manifold.
        first_rate: The end's growth rate at the start of the family.
    """

    sign: int
    end: Orbits | NeckBoundary
    end_point: np.ndarray
    nodes: np.ndarray
    durations: np.ndarray
    sizes: np.ndarray
    normals: np.ndarray | None
    covector: np.ndarray
    first_rate: float

    @property
    def is_timed(self) -> bool:
        return self.normals is not None

    @property
    def unknowns(self) -> np.ndarray:
        """The end's own without the parameter, the nodes, and any durations."""
        durations = self.durations[: len(self.durations) * self.is_timed]
        return np.hstack([self.end_point[:-1], self.nodes.ravel(), durations])

    @property
    def scales(self) -> np.ndarray:
        times = [self.end.scales[-2]] * len(self.durations) * self.is_timed
        return np.hstack([self.end.scales[:-1], self.sizes[:-1].ravel(), times])

    def parts(
        self, own: np.ndarray, parameters: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Rows of its unknowns as those of its end, its nodes, and its durations."""
        end, nodes, durations = np.hsplit(
            own, np.cumsum([len(self.end_point) - 1, self.nodes.size])
        )
        if not self.is_timed:
            durations = np.tile(self.durations, (len(own), 1))
        return (
            np.column_stack([end, parameters]),
            nodes.reshape(len(own), *self.nodes.shape),
            durations,
        )

    def moved(self, own: np.ndarray, parameter: float) -> "Leg":
        (end,), (nodes,), (durations,) = self.parts(own[None], np.array([parameter]))
        return self._replace(end_point=end, nodes=nodes, durations=durations)

    def target(self, name: str, solver: Solver) -> PeriodicOrbit | Neck:
        """Its end, as `refine` takes it."""
        if isinstance(self.end, NeckBoundary):
            return self.end.at(self.end_point[-1])
        closure = float(self.end.closures(self.end(self.end_point[None]))[0])
        return self.end.orbit(self.end_point, closure, name, solver)

    def growth(self) -> tuple[np.ndarray, float]:
        """The end's covector, and its growth rate on the way to it."""
        residual = self.end(self.end_point[None])
        covectors, rates = self.end.growth(self.end_point[None], residual, self.sign)
        return covectors[0], float(rates[0])


@dataclass(frozen=True, eq=False)
class Link(Watched):
    """Multiple shooting with projection boundary conditions (Beyn 1990).

    The unknowns are the full state `z` at the point, those of each leg, and the parameter. `z` has
    the fixed coordinates and the energy. Each leg's segments join, and the last ends at a state
    `w` near the first node `c` of a periodic orbit, with `l . (w - c) = 0` for the left eigenvector
    `l` that would carry it away. The change of `l` is left out of the Jacobian, where it would be
    multiplied by `w - c`. At a neck, `w = c` for the state `c` of a `NeckBoundary`.

    Attributes:
        fixed: By index, the coordinates that are held.
        energy: The level of `z`, if `segments` observes that and it is not the parameter.
        derived: The index of the momentum that follows from the energy, if one does.
    """

    segments: Segments
    state: np.ndarray
    fixed: dict[int, float]
    energy: Fraction | None
    derived: int | None
    legs: tuple[Leg, ...]

    @cached_property
    def sizes(self) -> np.ndarray:
        return np.max([_sizes_at(self.segments, leg, self.state[None])[0] for leg in self.legs], 0)

    @cached_property
    def scales(self) -> np.ndarray:  # type: ignore[override]
        span = self.legs[0].end.scales[-1]
        return np.hstack([self.sizes, *(leg.scales for leg in self.legs), span])

    @cached_property
    def equation_scales(self) -> np.ndarray:  # type: ignore[override]
        parts = [self.sizes[list(self.fixed)]]
        if self.segments.has_level:
            zero = np.zeros(1)
            here = self.segments(self.state[None], zero, zero, self.unknowns[-1:])
            parts.append(np.abs(here.by_start[0, -1:]) @ self.sizes)
        for leg in self.legs:
            assert leg.end.equation_scales is not None
            planes = np.ones(len(leg.durations) * leg.is_timed + 1)
            last = leg.sizes[-1] if isinstance(leg.end, NeckBoundary) else planes
            parts += [leg.end.equation_scales, leg.sizes[:-1].ravel(), last]
        return np.hstack(parts)

    @property
    def unknowns(self) -> np.ndarray:
        parameter = self.legs[0].end_point[-1]
        return np.hstack([self.state, *(leg.unknowns for leg in self.legs), parameter])

    @cached_property
    def _columns(self) -> list[slice]:
        edges = np.cumsum([len(self.state), *(len(leg.unknowns) for leg in self.legs)]).tolist()
        return list(map(slice, edges, edges[1:]))

    def legs_at(self, point: np.ndarray) -> list[Leg]:
        pairs = zip(self.legs, self._columns, strict=True)
        return [leg.moved(point[columns], point[-1]) for leg, columns in pairs]

    def __call__(self, unknowns: np.ndarray) -> Residual:
        (rows, width), size, held = unknowns.shape, len(self.state), list(self.fixed)
        tolerance = self.segments.tolerance(unknowns)
        blocks = [
            Residual(
                unknowns[:, held] - [*self.fixed.values()],
                np.tile(np.eye(width)[held], (rows, 1, 1)),
                np.tile(tolerance * self.sizes[held], (rows, 1)),
            )
        ]
        if self.segments.has_level:
            zero, parameters = np.zeros(1), unknowns[:, -1]
            here = self.segments(unknowns[:, :size], zero, zero, parameters)
            jacobian = np.zeros((rows, 1, width))
            jacobian[:, 0, :size] = here.by_start[:, -1]
            jacobian[:, 0, -1] = here.by_parameter[:, -1] - (self.energy is None)
            wanted = parameters if self.energy is None else float(self.energy)
            noise = np.abs(here.outputs[:, -1]) + np.abs(here.by_start[:, -1]) @ np.abs(self.state)
            misses = here.outputs[:, -1] - wanted
            blocks.append(Residual(misses[:, None], jacobian, tolerance * noise[:, None]))
        for leg, columns in zip(self.legs, self._columns, strict=True):
            blocks += self._leg_equations(leg, columns, unknowns)
        return Residual(*(np.hstack(parts) for parts in zip(*blocks, strict=True)))

    def _leg_equations(self, leg: Leg, columns: slice, unknowns: np.ndarray) -> list[Residual]:
        (rows, width), size, count = unknowns.shape, len(self.state), len(leg.durations)
        end_points, nodes, durations = leg.parts(unknowns[:, columns], unknowns[:, -1])
        end, first_node = leg.end(end_points), columns.start + len(leg.end_point) - 1
        by_end = np.zeros((*end.values.shape, width))
        by_end[..., [*range(columns.start, first_node), -1]] = end.jacobian

        starts = np.hstack([unknowns[:, None, :size], nodes])
        targets = np.hstack([nodes, end_points[:, None, :size]])
        times = np.cumsum(durations, axis=1) - durations
        ends = self.segments(starts, times, durations, unknowns[:, -1:])
        gaps = self.segments.gaps(ends.outputs, targets)
        gaps[(leg.sign * durations <= 0).any(axis=1)] = np.nan
        # The columns of the point, of each node, and of the end's first node.
        places = [0, *range(first_node, first_node + leg.nodes.size, size), columns.start]
        jacobian, planes = np.zeros((rows, count, size, width)), np.zeros((rows, count, width))
        for k in range(count):
            start, target = (slice(place, place + size) for place in places[k : k + 2])
            jacobian[:, k, :, start] = ends.by_start[:, k, :size]
            jacobian[:, k, :, target] = -np.eye(size)
            if leg.normals is not None:
                jacobian[:, k, :, columns.stop - count + k] = ends.by_duration[:, k, :size]
                planes[:, k, target] = leg.normals[k]
        jacobian[..., -1] = ends.by_parameter[..., :size]
        magnitudes = np.maximum(leg.sizes, np.abs(targets))
        noise = np.einsum(
            "pkij,pkj->pki",
            np.abs(ends.by_start[:, :, :size]),
            np.maximum(leg.sizes, np.abs(starts)),
        )
        noise = self.segments.tolerance(unknowns) * (noise + magnitudes)
        joins = (
            part[:, :-1].reshape(rows, leg.nodes.size, *part.shape[3:])
            for part in (gaps, jacobian, noise)
        )
        blocks = [Residual(end.values, by_end, end.noise), Residual(*joins)]
        if isinstance(leg.end, NeckBoundary):
            return [*blocks, Residual(gaps[:, -1], jacobian[:, -1], noise[:, -1])]

        covectors = leg.end.growth(end_points, end, leg.sign)[0]
        conditions = (
            covectors * np.sign(covectors @ (leg.covector * leg.sizes[-1] ** 2))[:, None]
        )[:, None]
        if leg.normals is not None:
            offsets = np.sum(leg.normals[:-1] * (nodes - leg.nodes), axis=-1)
            rounding = np.sum(np.abs(leg.normals[:-1]) * noise[:, :-1], axis=-1)
            blocks.append(Residual(offsets, planes[:, :-1], rounding))
            conditions = np.hstack([np.tile(leg.normals[-1], (rows, 1, 1)), conditions])
        last = Residual(
            np.einsum("pci,pi->pc", conditions, gaps[:, -1]),
            conditions @ jacobian[:, -1],
            np.einsum("pci,pi->pc", np.abs(conditions), noise[:, -1]),
        )
        return [*blocks, last]

    def around(self, point: np.ndarray, slope: np.ndarray) -> tuple[Self, np.ndarray, np.ndarray]:
        link = self.recut(point)
        forward = np.zeros(len(link.scales))
        weights = self.outline(slope) / link.outline(link.scales) ** 2
        forward[: len(self.state)], forward[-1] = weights[:-1], weights[-1]
        return link, link.unknowns, forward

    def recut(self, point: np.ndarray) -> Self:
        """With nodes where this connection needs them, and legs that reach their ends."""
        self.segments.losses.clear()
        state, legs = point[: len(self.state)], []
        for leg in self.legs_at(point):
            starts = np.vstack([state, leg.nodes])
            if isinstance(leg.end, NeckBoundary):
                legs.append(neck_leg(self.segments, leg.end, starts, leg.durations, point[-1]))
                continue
            end, end_point = leg.end.recut(leg.end_point)
            leg = leg._replace(end=end, end_point=end_point)
            legs.append(cut_leg(self.segments, leg, *_prolonged(self.segments, leg, starts)))
        return replace(self, state=state, legs=tuple(legs))

    def settled(self) -> Self:
        """Corrected at its own parameter, with legs that are long enough."""
        link = self
        for _ in range(_MOST_PROLONGATIONS):
            parameter = np.eye(len(link.scales))[-1]
            found = corrected(link, link.unknowns[None], parameter, most_steps=_FIRST_NEWTON_STEPS)
            if not found.converged[0]:
                break
            spans = [leg.durations.sum() for leg in link.legs_at(found.unknowns[0])]
            link = link.recut(found.unknowns[0])
            if np.allclose(spans, [leg.durations.sum() for leg in link.legs]):
                return link
        raise ComputationError(
            "the connection's orbit could not be joined to its ends. Start from another parameter."
        )

    def outline(self, unknowns: np.ndarray) -> np.ndarray:
        return np.concatenate([unknowns[..., : len(self.state)], unknowns[..., -1:]], axis=-1)

    def is_same(self, point: np.ndarray, other: Mark) -> bool:
        size = len(self.state)
        gaps = self.segments.gaps(point[:size], other.unknowns[:size])
        return bool(np.abs(gaps / self.sizes).max() < SAME)

    def endings(self) -> dict[str, Test]:
        """Where the derived momentum changes sides, the orbit only touches the section."""
        if self.derived is None:
            return {}
        row, column = len(self.fixed), self.derived
        return {"section": lambda points: logarithm(points.residual.jacobian[:, row, column])}

    def limit(self, samples: Corrected) -> tuple[str, np.ndarray] | None:
        for leg in self.legs_at(samples.unknowns[-1]):
            is_tiny = isinstance(leg.end, Cycle) and leg.end.shrinkage < _LOST_SIZE
            is_out = isinstance(leg.end, NeckBoundary) and not leg.end.holds(leg.end_point)
            if is_tiny or is_out or not leg.growth()[1] > _LOST_RATE * leg.first_rate:
                return "lost", samples.unknowns[-1]
        return None

    def obstacle(self, point: np.ndarray) -> str:
        if Status.ESCAPED in self.segments.losses:
            return "escape"
        state = point[: len(self.state)]
        is_hit = Status.COLLIDED in self.segments.losses or any(
            grazes(self.segments, np.vstack([state, leg.nodes]), leg.durations, point[-1])
            for leg in self.legs_at(point)
        )
        return "collision" if is_hit else "stalled"


def first_leg(
    segments: Segments,
    state: np.ndarray,
    sign: int,
    end: Orbits,
    point: np.ndarray,
    times: np.ndarray,
) -> Leg:
    """The orbit of `state`, up to the one of `times` that is nearest to the end's first node."""
    empty = np.zeros((0, len(state)))
    leg = Leg(sign, end, point, empty, times, empty, None, state, 0.0)
    passing = segments.states(np.tile(state, (len(times), 1)), np.zeros(1), times, point[-1:])
    gaps = np.abs(segments.gaps(passing, point[: len(state)]) / end.sizes).max(axis=1)
    leg = leg._replace(first_rate=leg.growth()[1])
    return cut_leg(segments, leg, state[None], times[[np.nanargmin(gaps)]])


def neck_leg(
    segments: Segments, end: NeckBoundary, starts: np.ndarray, durations: np.ndarray, value: float
) -> Leg:
    """The leg along a chain of segments into a neck, at this value of the parameter."""
    end, point, starts, durations = end.chained(segments, starts, durations, value)
    sign, empty = int(np.sign(end.elapsed)), starts[:0]
    leg = Leg(sign, end, point, empty, durations, empty, None, starts[0], end.neck.growth_rate)
    return cut_leg(segments, leg, starts, durations)


def cut_leg(segments: Segments, leg: Leg, starts: np.ndarray, durations: np.ndarray) -> Leg:
    """`leg` with new nodes on this chain of segments."""
    (covector, rate), total, size = leg.growth(), durations.sum(), starts.shape[1]
    count = int(np.clip(_PIECES_PER_E_FOLD * abs(total) * rate, _FEWEST_PIECES, _MOST_PIECES))
    count = round(abs(total)) if segments.system.discrete else count
    shares, parameter = np.arange(count) / count, leg.end_point[-1:]
    states = segments.sampled(starts[None], durations[None], parameter, shares)[0]
    step = total / count
    pieces = segments(states, step * np.arange(count), np.array(step), parameter)
    sizes = _sizes_at(segments, leg, np.vstack([states, leg.end_point[:size]]))
    matrices = pieces.by_start[:, :size] * sizes[:-1, None] / sizes[1:, :, None]
    is_timed = isinstance(leg.end, Cycle) and leg.end.is_timed
    flows = pieces.by_duration[:, :size] / sizes[1:] * is_timed
    edges = np.array([*cuts(matrices, flows), count])
    normals = None
    if is_timed:
        flows = flows[edges[1:] - 1]
        normals = flows / np.linalg.norm(flows, axis=1, keepdims=True) / sizes[edges[1:]]
    return leg._replace(
        nodes=states[edges[1:-1]],
        durations=np.diff(edges) * step,
        sizes=sizes[edges[1:]],
        normals=normals,
        covector=covector,
    )


def _prolonged(segments: Segments, leg: Leg, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The leg's chain, and if that ends too far off, a stay on the end itself."""
    durations, parameter, size = leg.durations, leg.end_point[-1:], starts.shape[1]
    last = segments.states(
        starts[-1:], durations[:-1].sum(keepdims=True), durations[-1:], parameter
    )
    offset = np.abs(segments.gaps(last[0], leg.end_point[:size]) / leg.end.sizes).max()
    if not offset > _NEAR:
        return starts, durations
    rate = leg.growth()[1]
    nodes, stays = leg.end_point[None, :size], np.array([1 / rate])
    if isinstance(leg.end, Cycle):
        (nodes,), (stays,), _ = leg.end.parts(leg.end_point[None])
        if leg.sign < 0:
            nodes, stays = np.roll(nodes[::-1], 1, axis=0), stays[::-1]
    # The leg closes in at about the rate at which its neighbours depart.
    rounds = int(np.ceil(np.log(offset / _NEAR) / (rate * stays.sum())))
    return (
        np.vstack([starts, np.tile(nodes, (rounds, 1))]),
        np.append(durations, leg.sign * np.tile(stays, rounds)),
    )


def _sizes_at(segments: Segments, leg: Leg, states: np.ndarray) -> np.ndarray:
    """The end's own scales near it. Farther off, they grow with the distance."""
    gaps = segments.gaps(states, leg.end_point[: states.shape[1]]) / leg.end.sizes
    return np.fmax(np.abs(gaps).max(axis=1, keepdims=True) / 2, 1) * leg.end.sizes
