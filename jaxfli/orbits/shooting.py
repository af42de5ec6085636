"""Periodic orbits of any system by multiple shooting, from a guess."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from jaxfli.errors import ComputationError, InputError, suggest
from jaxfli.indicators.targets import short_way
from jaxfli.numbers import Number, fraction, from_limbs
from jaxfli.orbits.equilibrium import equilibrium
from jaxfli.orbits.floquet import Floquet
from jaxfli.orbits.guess import Guess, State, not_found, require_root, state_by_name, typical_sizes
from jaxfli.orbits.periodic_orbit import PeriodicOrbit, even_times, is_point
from jaxfli.orbits.propagation import Arcs, Linearized, finest, linearize, starts_at
from jaxfli.solver import Solver
from jaxfli.solvers.newton import Residual, correct
from jaxfli.status import Status
from jaxfli.systems.base import System
from jaxfli.systems.usage import depends_on
from jaxfli.systems.variational import DURATION

_LONGEST_MAP_PERIOD = 4096
# A segment ends before it has stretched a displacement by this much. Its gap then loses only one
# digit to rounding, and is nearly linear in its start even for a rough guess.
_MOST_GROWTH = 10
# A flow's segments start at some of this many even times.
_CUTS = 256
# The Jacobian is dense, and its decomposition takes about a second at this size.
_MOST_UNKNOWNS = 1024
# Backwards a dissipative flow runs wild, and is then not worth following.
_MOST_BACKWARD_STEPS = _LONGEST_MAP_PERIOD
# A period of 0 closes every orbit, so it may not fall below this share of its guess.
_SHORTEST_PERIOD = 1 / 4
# A period within this share of a multiple of the forcing's stands for that multiple.
_PERIOD_ROUGHNESS = 0.02


def periodic_orbit(
    system: System,
    guess: State,
    period: Number | None = None,
    *,
    hold: Iterable[str] = (),
    name: str = "orbit",
    solver: Solver | None = None,
) -> PeriodicOrbit:
    """The periodic orbit, fixed point or equilibrium near `guess`.

    Args:
        guess: A state, or coordinates by name. Leave out a momentum to keep the system's energy.
        period: For a map, the number of iterates (by default 1). For a flow, a guess at the
            period, which is kept as it is if the flow depends on time; None finds an equilibrium.
            In the elliptic and bicircular problems it becomes the nearest multiple of the
            forcing's period, and None is that period.
        hold: Coordinates that keep their value, such as that of a section.
        solver: Its tolerance is not used: every digit of its precision is computed.

    Raises:
        ComputationError: If Newton's method finds no such orbit.
    """
    start = state_by_name(system, guess, "guess")
    system = system.for_names(start)
    for key in (hold := [hold] if isinstance(hold, str) else list(hold)):
        if key not in start:
            raise InputError(f"cannot hold {key!r}: the guess lacks it. {suggest(key, start)}")
    first = Guess(system, start, [key for key in start if key not in hold])
    if (completed := first.state(first.values, finest(solver, "float64"))) is None:
        raise InputError("the guess lies in the region that the energy forbids. Move it out.")
    state = completed[0].astype(float)
    if system.forcing_period:
        period = _whole_forcings(period, system.forcing_period)
    if period is None and not system.discrete:
        return equilibrium(first, state, name, finest(solver))
    time = fraction(1 if period is None else period, "period")
    if time <= 0 or (system.discrete and (time.denominator > 1 or time > _LONGEST_MAP_PERIOD)):
        whole = f" and a whole number up to {_LONGEST_MAP_PERIOD}" * system.discrete
        raise InputError(f"period must be above 0{whole}, not {period}.")

    narrow, solver = finest(solver, "float64"), finest(solver)
    shooting = _rough_orbit(first, state, time, narrow)
    # The orbit may have moved far from the guess, so it is cut again where it now grows.
    samples = shooting.trajectory().at(_cut_times(system, float(shooting.period)))
    shooting = Shooting.along(shooting.first, samples, shooting.period, np.abs(state), narrow)
    return replace(shooting, solver=solver).corrected().orbit(name)


def _whole_forcings(period: Number | None, forcing: Fraction) -> Fraction:
    """After any other time, an orbit that is back at its start would not go on as it began."""
    rounds = Fraction(1) if period is None else fraction(period, "period") / forcing
    if not abs(rounds - max(round(rounds), 1)) <= _PERIOD_ROUGHNESS * rounds:
        raise InputError(
            f"period must be a multiple of the forcing's, {float(forcing):.12g}, not "
            f"{float(rounds):.6g} times that."
        )
    return round(rounds) * forcing


def _rough_orbit(first: Guess, state: np.ndarray, period: Fraction, solver: Solver) -> "Shooting":
    """From the guess's own motion. A forced orbit may instead only sway about the guess, and be too
    unstable for that motion to follow it. Then the one that starts nearer is taken."""
    system = first.system

    def settled(samples: np.ndarray) -> Shooting:
        return Shooting.along(first, samples, period, np.abs(state), solver).corrected()

    if not system.forcing_period:
        return settled(_spliced(system, state, float(period), solver))
    traces = [np.tile(state, (_CUTS, 1))]
    with suppress(ComputationError):
        traces.append(_spliced(system, state, float(period), solver))
    found, failure = [], None
    for trace in traces:
        try:
            found.append(settled(trace))
        except ComputationError as error:
            failure = error
    if not found:
        assert failure is not None
        raise failure
    scales = np.max([one.scales for one in found], axis=0)
    return min(found, key=lambda one: np.abs((one.nodes[0].astype(float) - state) / scales).max())


@dataclass(frozen=True)
class Shooting:
    """Multiple shooting (Stoer & Bulirsch, section 7.3.5): `flow(z_k, t_k) - z_(k+1) = 0` for each
    segment, with `z_K = z_0`.

    The unknowns are the nodes `z_k` and, in an autonomous flow, the durations `t_k`. No phase
    condition is needed, since the corrector's shortest steps leave alone what is arbitrary.
    """

    first: Guess
    nodes: np.ndarray  # Full states in rows, of `Fraction`s.
    durations: np.ndarray
    scales: np.ndarray
    is_autonomous_flow: bool
    solver: Solver
    closure: float = np.inf

    @classmethod
    def along(
        cls,
        first: Guess,
        samples: np.ndarray,
        period: Fraction,
        sizes: np.ndarray,
        solver: Solver,
    ) -> "Shooting":
        """With nodes among `samples`, the states at `_cut_times`, as the growth demands."""
        system = first.system
        pieces = _transitions(system, samples, _cut_times(system, float(period)), period, solver)
        matrices = pieces.jacobians[..., : system.dimension]
        sizes = np.maximum(sizes, np.abs(np.vstack([samples, pieces.states])).max(axis=0))
        coupling = np.abs(matrices - np.eye(system.dimension)).mean(axis=0)
        scales = typical_sizes(system, sizes, coupling)
        cuts, product = [0], np.eye(system.dimension)
        for index, matrix in enumerate(matrices * scales / scales[:, None]):
            product = matrix @ product
            if index and np.abs(product).max() > _MOST_GROWTH:
                cuts.append(index)
                product = matrix
        cuts = cuts[:: 1 + len(cuts) * system.dimension // _MOST_UNKNOWNS]
        durations = np.diff([*cuts, len(samples)]).astype(object) * (period / len(samples))
        is_autonomous_flow = not (system.discrete or depends_on(system, "start_time"))
        nodes = from_limbs(samples[None, cuts])
        return cls(first, nodes, durations, scales, is_autonomous_flow, solver)

    @property
    def period(self) -> Fraction:
        return self.durations.sum()

    @property
    def times(self) -> np.ndarray:
        return np.cumsum(self.durations) - self.durations

    def _packed(self, first: np.ndarray, nodes: np.ndarray, durations: np.ndarray) -> np.ndarray:
        return np.concatenate(
            [first, nodes[1:].ravel(), durations[: len(durations) * self.is_autonomous_flow]]
        )

    def _with(self, unknowns: np.ndarray) -> tuple["Shooting", np.ndarray] | None:
        """With these unknowns, and the derivative of the first node by its own."""
        free, later, durations = np.split(
            unknowns, np.cumsum([len(self.first.free), self.nodes[1:].size])
        )
        if (completed := self.first.state(free, self.solver)) is None:
            return None
        moved = replace(
            self,
            first=self.first.moved(free),
            nodes=np.append(completed[0], later).reshape(self.nodes.shape),
            durations=durations if len(durations) else self.durations,
        )
        return moved, completed[1]

    def _gaps(self, unknowns: np.ndarray) -> Residual | None:
        if (found := self._with(unknowns)) is None:
            return None
        moved, by_free = found
        if not _SHORTEST_PERIOD < moved.period / self.period < 1 / _SHORTEST_PERIOD:
            return None
        system, (count, size) = self.first.system, self.nodes.shape
        by = [*system.coordinates, *[DURATION] * self.is_autonomous_flow]
        starts = starts_at(system, moved.nodes, moved.times)
        arcs = linearize(system, starts, moved.durations, by, self.solver)
        if arcs.status.any():
            return None
        gaps = arcs.exact_states - np.roll(moved.nodes, -1, axis=0)
        for index, turn in system.periods:
            gaps[:, index] = (gaps[:, index] + turn / 2) % turn - turn / 2

        own = np.arange(count)
        by_node, by_duration = np.zeros((count, size, count, size)), np.zeros((count, size, count))
        by_node[own, :, own] = arcs.jacobians[..., :size]
        by_node[own, :, (own + 1) % count] -= np.eye(size)
        by_duration[own, :, own] = arcs.jacobians[..., -1]
        blocks = [by_node[:, :, 0] @ by_free, by_node[:, :, 1:].reshape(count, size, -1)]
        jacobian = np.concatenate(blocks + [by_duration] * self.is_autonomous_flow, axis=-1)
        sizes = [*self.scales, *[float(self.period)] * self.is_autonomous_flow]
        noise = self.solver.step_tolerance * (np.abs(arcs.jacobians) @ sizes + self.scales)
        return Residual(
            gaps.astype(float).ravel(), jacobian.reshape(count * size, -1), noise.ravel()
        )

    def corrected(self) -> "Shooting":
        node_scales = np.broadcast_to(self.scales, self.nodes.shape)
        # In this time a circle of the coordinates' sizes turns by a radian.
        time_scales = np.full(len(self.nodes), float(self.period) / (2 * np.pi))
        result = correct(
            self._gaps,
            self._packed(self.first.values, self.nodes, self.durations),
            self._packed(self.scales[self.first.indices], node_scales, time_scales),
            node_scales.ravel(),
            limbs=self.solver.arithmetic.limbs,
        )
        result = require_root(result, "its start by")
        found = self._with(result.unknowns)
        assert found is not None
        return replace(found[0], closure=float(np.abs(result.residual.values).max()))

    def trajectory(self) -> Arcs:
        narrow = finest(self.solver, "float64")
        return Arcs.through(self.first.system, self.nodes, self.times, self.durations, narrow)

    def orbit(self, name: str) -> PeriodicOrbit:
        system, period, trajectory = self.first.system, float(self.period), self.trajectory()
        if system.discrete:
            times = _cut_times(system, period)
        else:
            times = even_times(trajectory.at, period, system.periods, self.scales)
        points = trajectory.at(times)
        # On the way to an equilibrium the gaps are the size of the loop, so it ends this small.
        if self.is_autonomous_flow and is_point(points, 100 * self.scales):
            raise not_found("the search ended on an equilibrium, which needs no period")
        pieces = _transitions(system, points, times, self.period, trajectory.solver).jacobians
        velocities = np.roll(pieces[..., -1], 1, axis=0) if self.is_autonomous_flow else None
        floquet = Floquet.scaled(pieces[..., :-1], self.scales, velocities)
        return PeriodicOrbit(
            name=name,
            system=system,
            exact_state=dict(zip(system.coordinates, self.nodes[0], strict=True)),
            exact_period=self.period,
            multipliers=floquet.multipliers,
            points=points,
            precision=self.solver.precision,
            times=times,
            closure=self.closure,
            monodromy=floquet.monodromy,
            _floquet=floquet,
            _span=period,
            _is_point=is_point(points, self.scales),
            _is_forced=not (system.discrete or self.is_autonomous_flow),
            _level=self.first.level,
            _held=tuple(key for key in self.first.given if key not in self.first.free),
        )


def _cut_times(system: System, period: float) -> np.ndarray:
    return np.arange(period) if system.discrete else np.arange(_CUTS) * (period / _CUTS)


def _spliced(system: System, state: np.ndarray, period: float, solver: Solver) -> np.ndarray:
    """States at `_cut_times`: forwards from the guess, and then those that lead back to it.

    Errors grow both ways along an unstable orbit, so the two are joined where they are nearest.
    """
    times = np.append(_cut_times(system, period), period)

    def followed(start: float, solver: Solver) -> np.ndarray:
        starts = starts_at(system, state[None], np.array([start]))
        return linearize(system, starts, times - start, (), solver).states

    ahead, behind = followed(0.0, solver), np.where(times[:, None] == period, state, np.nan)
    # A map may have no inverse.
    with suppress(InputError):
        if len(times) > 2:
            behind = followed(period, replace(solver, max_steps=_MOST_BACKWARD_STEPS))
    with np.errstate(over="ignore", invalid="ignore"):
        sizes = np.nanmedian(np.abs(np.vstack([ahead, behind])), axis=0)
        gaps = np.abs(short_way(ahead - behind, system.periods)) / np.where(sizes, sizes, 1)
    if np.isnan(gaps := gaps[1:].sum(axis=1)).all():
        raise not_found("its own orbit escapes, collides or cannot be followed for a period")
    joint = 1 + np.nanargmin(gaps)
    return np.vstack([ahead[:joint], behind[joint:-1]])


def _transitions(
    system: System, states: np.ndarray, times: np.ndarray, period: Fraction, solver: Solver
) -> Linearized:
    """From each state to the time of the next, differentiated by the state and the duration."""
    starts, durations = starts_at(system, states, times), np.diff(times, append=float(period))
    pieces = linearize(system, starts, durations, [*system.coordinates, DURATION], solver)
    if pieces.status.any():
        cause = Status(pieces.status.max()).name.lower().replace("_", " ")
        raise not_found(f"an orbit was lost on the way ({cause})")
    return pieces
