"""A system and its indicators as one computation for one orbit: `init`, `advance`, `finish`."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple, cast

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree

from jaxfli.engines import control
from jaxfli.engines.jumps import saltation
from jaxfli.engines.scales import SMALL, scales_at
from jaxfli.engines.steppers.base import Field, Stepper
from jaxfli.indicators.base import Indicator
from jaxfli.indicators.instant import Clearance, Instant, Step
from jaxfli.indicators.tangents import Tangents
from jaxfli.indicators.targets import Nearest
from jaxfli.status import Status
from jaxfli.systems.base import System
from jaxfli.systems.tracing import in_float64
from jaxfli.types import PyTree, Scalar, Vector

RUNNING = -1


class Motion(NamedTuple):
    """What the integrator advances."""

    y: Array
    elapsed: Array
    vectors: list[Array]  # For each bundle of tangents.
    integrals: list[list[Array]]  # For each indicator.


class Carry(NamedTuple):
    """All that one orbit needs between steps. Engines read only the first two fields."""

    status: Array
    record: Array  # Empty, or for each recording indicator a flag and a row, after an overall flag.
    motion: Motion
    doublings: list[Array]
    memories: list[PyTree]
    nearest: list[Nearest | None]
    clearances: list[Clearance]
    step_size: Array
    steps: Array
    goal: Array
    parameters: dict[str, Array]  # Those that differ from point to point.
    scales: Array | None  # Of the variables. None stands for all 1.


class Integration(eqx.Module):
    """The indicators that share a time span, computed along one orbit.

    A point is the values of `names`, then the time to reach.
    """

    system: System
    indicators: tuple[Indicator, ...]
    bundles: tuple[Tangents, ...]
    tolerance: Scalar
    max_steps: Scalar
    max_step: Scalar | None
    scales: Vector | None  # As `given_scales` has them.
    tightening: Scalar | None
    names: tuple[str, ...] = eqx.field(static=True)
    bundle_of: tuple[int | None, ...] = eqx.field(static=True)
    stepper: Stepper = eqx.field(static=True)
    backward: bool = eqx.field(static=True)

    def __init__(
        self,
        system: System,
        indicators: Sequence[Indicator],
        names: Sequence[str],
        stepper: Stepper,
        tolerance: Scalar,
        max_steps: Scalar,
        backward: bool,
        max_step: Scalar | None = None,
        scales: Vector | None = None,
        tightening: Scalar | None = None,
    ) -> None:
        self.system, self.indicators, self.names = system, tuple(indicators), tuple(names)
        self.stepper, self.tolerance, self.max_steps = stepper, tolerance, max_steps
        self.max_step, self.scales, self.tightening = max_step, scales, tightening
        # A flow's direction is only the sign of its steps, so both share their compiled code.
        self.backward = backward and system.discrete
        requests = [indicator.tangents(system) for indicator in indicators]
        bundles: list[Tangents] = []
        for request in sorted(filter(None, requests), key=lambda request: -request.count):
            if not any(bundle.serves(request) for bundle in bundles):
                bundles.append(request)
        places = [next((i for i, b in enumerate(bundles) if b.serves(r)), None) for r in requests]
        self.bundles, self.bundle_of = tuple(bundles), tuple(places)

    @property
    def screened(self) -> bool:
        """Whether every indicator is 0 outside its window, so that few orbits need computing."""
        return all(indicator.window for indicator in self.indicators)

    def with_fields(self, **fields: System | Stepper) -> "Integration":
        task = copy.copy(self)
        for name, value in fields.items():
            object.__setattr__(task, name, value)
        return task

    def init(self, point: Array) -> Carry:
        given = dict(zip(self.names, point[:-1], strict=True))
        parameters = {n: v for n, v in given.items() if n not in self.system.coordinates}
        system = self.system.with_values(parameters)
        y, allowed = system.start(given)
        zero = jnp.zeros((), y.dtype)
        vectors = [bundle.start(system, y) for bundle in self.bundles]
        scales = None
        if self.scales is not None:
            scales = scales_at(
                *jax.lax.stop_gradient((system, y, point[-1], jnp.asarray(self.scales)))
            )
        carry = Carry(
            status=zero,
            record=jnp.zeros(0, y.dtype),
            motion=Motion(system.wrap(y), zero, vectors, [[] for _ in self.indicators]),
            doublings=[jnp.zeros(bundle.count, y.dtype) for bundle in self.bundles],
            memories=[None for _ in self.indicators],
            nearest=[None for _ in self.indicators],
            clearances=[],
            step_size=zero,
            steps=zero,
            goal=point[-1],
            parameters=parameters,
            scales=scales,
        )
        carry = self._located(carry)
        counts = jax.eval_shape(lambda: self._each("integrands", carry))
        integrals = [[zero] * len(count) for count in counts]
        carry = carry._replace(motion=carry.motion._replace(integrals=integrals))
        carry = carry._replace(memories=self._each("first_memory", carry))
        record = jax.eval_shape(lambda: self._record(carry, carry))
        carry = self.aim(carry._replace(record=jnp.zeros(record.shape, y.dtype)), carry.goal)
        return carry._replace(status=jnp.where(allowed, carry.status, Status.FORBIDDEN.value))

    def aim(self, carry: Carry, goal: Array) -> Carry:
        """Set an orbit off, from wherever it is, towards the time `goal`."""
        carry = carry._replace(goal=goal)
        now, left = self._instant(carry), goal - carry.motion.elapsed
        if not self.system.discrete:
            clearances = self._clearances(carry)
            size = control.first_size(
                now.y, now.y_rate, carry.scales, jnp.abs(left), now.time_scale, clearances
            )
            step_size = jax.lax.stop_gradient(jnp.where(left < 0, -size, size))
            carry = carry._replace(clearances=clearances, step_size=step_size)
        return carry._replace(status=self._status(carry, left == 0))

    def advance(self, carry: Carry) -> Carry:
        """One iterate of a map, or one attempted step of a flow."""
        if not self.system.discrete:
            return self._attempt_step(carry)
        carry = carry._replace(steps=carry.steps + 1)
        motion, rate = carry.motion, self._rate(carry)
        integrals = jax.tree.map(jnp.add, motion.integrals, rate.integrals)
        elapsed = motion.elapsed + (-1 if self.backward else 1)
        after = self._settle(carry, Motion(rate.y, elapsed, rate.vectors, integrals))
        return after._replace(status=self._status(after, jnp.abs(elapsed) >= jnp.abs(carry.goal)))

    def land(self, carry: Carry, order: int = 1) -> Carry:
        """Close the last sliver of time. Derivatives up to `order` feel the goal through this."""
        if self.system.discrete:
            return carry
        x, field, unravel = self._flattened(carry)
        sliver = carry.goal - carry.motion.elapsed

        def per_time(x: Array) -> Array:
            time_scale = self._instant(carry._replace(motion=unravel(x))).time_scale
            return field(x) / jnp.where(time_scale > 0, time_scale, 1)

        def differentiated(function: Field) -> Field:
            return lambda x: jax.jvp(function, (x,), (per_time(x),))[1]

        # The Taylor series in time.
        derivative: Field = per_time
        moved, factor = x + sliver * per_time(x), sliver
        for power in range(2, order + 1):
            derivative, factor = differentiated(derivative), factor * sliver / power
            moved += factor * derivative(x)
        arrived = (carry.status == 0) & ~self._settled(carry)
        return carry._replace(motion=unravel(jnp.where(arrived, moved, x)))

    def results(self, carry: Carry) -> list[tuple[Array, Array]]:
        """The value and the status of each indicator."""
        results = []
        for indicator, end in zip(self.indicators, self.instants(carry), strict=True):
            value, status = indicator.value(end), indicator.status(end, carry.status)
            broken = (status == 0) & ~jnp.all(jnp.isfinite(value))
            status = jnp.where(broken, Status.NOT_FINITE.value, status).astype(value.dtype)
            results.append((jnp.where(status == 0, value, jnp.nan), status))
        return results

    def finish(self, carry: Carry) -> list[tuple[Array, Array]]:
        return self.results(self.land(carry))

    def termination(self, now: Instant) -> Array:
        return now.system.termination(now.system.start_time + now.elapsed, now.y)

    def instants(self, carry: Carry) -> list[Instant]:
        """The orbit as each indicator sees it."""
        own = zip(carry.motion.integrals, carry.memories, carry.nearest, strict=True)
        views = [
            replace(self._instant(carry, bundle), integrals=integrals, memory=memory, nearest=near)
            for bundle, (integrals, memory, near) in zip(self.bundle_of, own, strict=True)
        ]
        return [
            replace(
                now,
                step=Step(
                    carry.step_size, cast(Array, self.tolerance), partial(self._part, carry, i)
                ),
            )
            for i, now in enumerate(views)
        ]

    def _part(self, carry: Carry, place: int, share: Array) -> Instant:
        """One indicator's view after a share of the next step, with only what it needs moved."""
        settings = self.names, self.stepper, self.tolerance, self.max_steps, self.backward
        alone = Integration(self.system, [self.indicators[place]], *settings)
        now, counts = self.instants(carry)[place], [bundle.count for bundle in alone.bundles]
        carry = carry._replace(
            motion=Motion(now.y, now.elapsed, [now.vectors[:n] for n in counts], [now.integrals]),
            doublings=[now.doublings[:n] for n in counts],
            memories=[now.memory],
            nearest=[now.nearest],
        )
        x, field, unravel = alone._flattened(carry)
        moved, _ = self.stepper.step(field, x, share * carry.step_size, jnp.sum)
        return alone.instants(carry._replace(motion=unravel(moved)))[0]

    def _instant(self, carry: Carry, bundle: int | None = None) -> Instant:
        system, motion = self.system.with_values(carry.parameters), carry.motion
        now = Instant(
            system, motion.elapsed, carry.goal, motion.y, self.backward, scales=carry.scales
        )
        if bundle is None:
            return now
        now = replace(now, system=self.bundles[bundle].measuring(system))
        return replace(now, vectors=motion.vectors[bundle], doublings=carry.doublings[bundle])

    def _each(self, method: str, *carries: Carry) -> list[PyTree]:
        views = zip(self.indicators, *map(self.instants, carries), strict=True)
        return [getattr(indicator, method)(*instants) for indicator, *instants in views]

    def _located(self, carry: Carry) -> Carry:
        if self.system.discrete:
            return carry
        now, windows = self._instant(carry), [indicator.window for indicator in self.indicators]
        return carry._replace(nearest=[one.locate(now) if one else None for one in windows])

    def _clearances(self, carry: Carry) -> list[Clearance]:
        return [limit for limits in self._each("clearances", carry) for limit in limits]

    def _rate(self, carry: Carry) -> Motion:
        now = self._instant(carry)
        vectors = [self._instant(carry, i).vectors_rate for i in range(len(self.bundles))]
        return Motion(now.y_rate, now.time_scale, vectors, self._each("integrands", carry))

    def _flattened(self, carry: Carry) -> tuple[Array, Field, Callable[[Array], Motion]]:
        x, unravel = ravel_pytree(carry.motion)

        # Traced once, however many stages call it. Engines know it as `FIELD`.
        @jax.jit
        def augmented_field(x: Array) -> Array:
            return ravel_pytree(self._rate(carry._replace(motion=unravel(x))))[0]

        return x, augmented_field, unravel

    def _attempt_step(self, carry: Carry) -> Carry:
        x, field, unravel = self._flattened(carry)
        # What is looked for between steps relies on their being short beside the motion.
        watched = jax.tree.leaves((carry.memories, carry.clearances)) or carry.record.size
        stepper = (not watched and self.stepper.faster(field, x)) or self.stepper
        weights = self._error_weights(carry)

        def noise() -> Array:
            """What rounding the field's arguments does to a step, as a late time's does."""
            y, elapsed, vectors, integrals = jax.lax.stop_gradient(carry.motion)
            clock = jnp.abs(elapsed) + jnp.abs(self._instant(carry).system.start_time)
            # Four roundings, since one may itself be rounded away.
            nudge, here = 4 * jnp.finfo(x.dtype).eps, jax.lax.stop_gradient(x)
            nudged = Motion(y * (1 + nudge), elapsed + nudge * clock, vectors, integrals)
            change = carry.step_size * (field(ravel_pytree(nudged)[0]) - field(here)) / 4
            return jnp.sqrt(_squared_norm(change, weights))

        progress = control.Progress(
            carry.steps, carry.motion.elapsed, carry.goal, carry.step_size, self.max_steps
        )
        strictness, cost = control.tightened(progress, self.tightening, noise, stepper)
        carry = carry._replace(steps=carry.steps + cost)
        moved, squared_error = stepper.step(
            field, x, carry.step_size, lambda error: _squared_norm(error, weights)
        )
        squared_error *= strictness
        after = self._settle(carry, self._across_jump(carry, unravel(moved), squared_error <= 1))
        after = after._replace(clearances=self._clearances(after))
        direction = jnp.where(carry.step_size < 0, -1, 1)
        trial = control.Trial(
            size=jnp.abs(carry.step_size),
            squared_error=squared_error,
            time_left=direction * (carry.goal - after.motion.elapsed),
            time_scale=self._instant(after).time_scale,
            before=carry.clearances,
            after=after.clearances,
            time_taken=direction * (after.motion.elapsed - carry.motion.elapsed),
        )
        limits = carry.goal, self.tolerance, self.max_step, carry.scales
        decision = control.decide(*jax.lax.stop_gradient((trial, *limits)), stepper)
        unmoved = carry._replace(record=jnp.zeros_like(carry.record))
        carry = jax.tree.map(lambda a, b: jnp.where(decision.accepted, a, b), after, unmoved)
        failure = jnp.where(
            jnp.isfinite(squared_error), Status.STEP_TOO_SMALL.value, Status.NOT_FINITE.value
        )
        return carry._replace(
            status=jnp.where(decision.stuck, failure, self._status(carry, decision.arrived)),
            step_size=direction * decision.next_size,
        )

    def _across_jump(self, before: Carry, motion: Motion, is_accurate: Array) -> Motion:
        """The end of a step, with its tangent vectors corrected if the field jumped on the way."""
        after, start = before._replace(motion=motion), self._instant(before)
        if (found := saltation(start, self._instant(after), is_accurate)) is None:
            return motion
        y = found.guarded(start.system.with_displacements(motion.y, found.corrected))
        vectors = [found.guarded(found.corrected(w)) for w in motion.vectors]
        integrals = []
        for indicator, now, bundle in zip(
            self.indicators, self.instants(after), self.bundle_of, strict=True
        ):
            # The jump in length is an impulse in the growth, which integrands are linear in.
            gained = [] if bundle is None else _impulses(indicator, now, vectors[bundle])
            integrals.append(
                jax.tree.map(jnp.add, now.integrals, gained) if gained else now.integrals
            )
        return Motion(y, motion.elapsed, vectors, jax.tree.map(found.guarded, integrals))

    def _error_weights(self, carry: Carry) -> Array:
        """For each entry of the motion, 1 over the error that a step may make in it."""
        floors = [self.stepper.rough_tolerance * indicator.rough for indicator in self.indicators]
        sizes: list[list[Scalar]] = [[1.0] * len(integrals) for integrals in carry.motion.integrals]
        if carry.scales is not None:
            usual = jnp.all(carry.scales == 1) & (jnp.abs(carry.goal) >= SMALL)
            own = zip(sizes, self._each("integral_scale", carry), strict=True)
            sizes = [[jnp.where(usual, 1, size)] * len(ones) for ones, size in own]

        @in_float64
        def weights(
            system: System,
            motion: Motion,
            scales: Array | None,
            sizes: list[list[Scalar]],
            step: Array,
            tolerance: Scalar,
        ) -> Array:
            def mixed(value: Array, scale: Scalar, floor: float = 0.0) -> Array:
                return 1 / (jnp.maximum(tolerance, floor) * (scale + jnp.abs(value)))

            # Tangent vectors are kept near length 1, and time errs by what it gains in a step.
            # If it is the variable of the steps, its estimate is only rounding, and sets no limit.
            uniform, pace = 1 / tolerance, system.time_scale(motion.y)
            return ravel_pytree(
                Motion(
                    mixed(system.magnitudes(motion.y), 1 if scales is None else scales),
                    jnp.where(pace == 1, 0, uniform / jnp.maximum(1, jnp.abs(step) * pace)),
                    [
                        uniform / 2 / control.vector_scales(w, motion.y, scales)
                        for w in motion.vectors
                    ],
                    [
                        [mixed(*pair, floor) for pair in zip(integrals, own, strict=True)]
                        for integrals, own, floor in zip(
                            motion.integrals, sizes, floors, strict=True
                        )
                    ],
                )
            )[0]

        inputs = carry.motion, carry.scales, sizes, carry.step_size, self.tolerance
        return weights(self.system, *jax.lax.stop_gradient(inputs))

    def _settle(self, before: Carry, motion: Motion) -> Carry:
        """The carry after a step to `motion`: renormalized, wrapped, and seen by the indicators."""
        system = self.system.with_values(before.parameters)
        scaled = [
            b.renormalize(system, motion.y, w)
            for b, w in zip(self.bundles, motion.vectors, strict=True)
        ]
        after = before._replace(
            motion=motion._replace(y=system.wrap(motion.y), vectors=[w for w, _ in scaled]),
            doublings=[old + new for old, (_, new) in zip(before.doublings, scaled, strict=True)],
        )
        after = self._located(after)
        return after._replace(
            memories=self._each("next_memory", before, after), record=self._record(before, after)
        )

    def _record(self, before: Carry, after: Carry) -> Array:
        records = [record for record in self._each("record", before, after) if record is not None]
        if not records:
            return jnp.zeros(0, before.status.dtype)
        wanted = jnp.any(jnp.stack([flag for flag, _ in records]))
        return jnp.hstack([wanted, *jax.tree.leaves(records)], dtype=before.status.dtype)

    def _settled(self, carry: Carry) -> Array:
        return jnp.all(jnp.stack(self._each("settled", carry)))

    def _status(self, carry: Carry, arrived: Array) -> Array:
        now = self._instant(carry)
        termination = self.termination(now)
        status = jnp.where(carry.steps >= self.max_steps, Status.OUT_OF_STEPS.value, RUNNING)
        status = jnp.where(arrived | self._settled(carry), Status.OK.value, status)
        sound = jnp.isfinite(jnp.sum(now.y) + carry.goal)
        status = jnp.where(sound, status, Status.NOT_FINITE.value)
        return jnp.where(termination != 0, termination, status).astype(carry.status.dtype)


def _impulses(indicator: Indicator, now: Instant, vectors: Array) -> list[Array]:
    """What an indicator's integrals gain when its tangent vectors suddenly become `vectors`."""
    gain = replace(now, vectors=vectors).log_lengths - now.log_lengths
    grown, still = (
        indicator.integrands(replace(now, forced_rate=k * now.vectors)) for k in (gain[:, None], 0)
    )
    return jax.tree.map(jnp.subtract, grown, still)


@in_float64
def _squared_norm(error: Array, weights: Array) -> Array:
    return jnp.sum((jax.lax.stop_gradient(error) * weights) ** 2)
