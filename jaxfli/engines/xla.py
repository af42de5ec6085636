"""XLA lanes: the per-orbit step under `vmap`, with lanes refilled as their orbits end."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfli.engines.lane_layout import over_lanes
from jaxfli.engines.lanes import Job, budgets
from jaxfli.engines.program import Program

# A CPU wants its lanes in cache; an accelerator wants enough to be kept busy.
CPU_LANES = 256
FEW_CPU_LANES = 32
ACCELERATOR_LANES = 16384
_POINTS_PER_LANE = 128
_STEPS_BETWEEN_REFILLS = 8
_RECORDS_PER_LANE = 256


class _Pool(NamedTuple):
    carry: Array  # A column for each lane.
    owners: Array  # The point in each lane; past the end if it is idle.
    taken: Array
    results: Array
    records: Array
    record_owners: Array
    record_count: Array


class XLALanes:
    """Buffers have one size whatever the job's, so that nothing compiles twice."""

    def __init__(self, program: Program, cpu_lanes: int = CPU_LANES) -> None:
        self.program, self.cpu_lanes = program, cpu_lanes
        # 512-bit vectors would be faster, but when asked for them JAX 0.10 miscompiles arctan.
        self._work = jax.jit(partial(_work, program), donate_argnums=0)

    def run(self, job: Job) -> np.ndarray:
        device = job.device or jax.local_devices()[0]
        lanes = self.cpu_lanes if device.platform == "cpu" else ACCELERATOR_LANES
        capacity, total = lanes * _POINTS_PER_LANE, job.points.shape[1]
        with jax.enable_x64(self.program.dtype == np.float64):
            constants = jax.device_put(job.constants, device)
            parts = [
                self._run_part(job, constants, device, lanes, first, min(capacity, total - first))
                for first in range(0, max(total, 1), capacity)
            ]
        return np.concatenate(parts, axis=1, dtype=np.float64)

    def _run_part(
        self, job: Job, constants: list[Array], device: object, lanes: int, first: int, count: int
    ) -> np.ndarray:
        point_size, carry_size, result_size = self.program.sizes
        dtype, capacity = self.program.dtype, lanes * _POINTS_PER_LANE
        points = np.zeros((point_size, capacity), dtype)
        points[:, :count] = job.points[:, first : first + count]
        room = lanes * _RECORDS_PER_LANE * bool(self.program.record_size)
        pool = _Pool(
            carry=np.zeros((carry_size, lanes), dtype),  # type: ignore[arg-type]
            owners=np.full(lanes, capacity, np.int32),  # type: ignore[arg-type]
            taken=np.int32(0),  # type: ignore[arg-type]
            results=np.zeros((result_size, capacity), dtype),  # type: ignore[arg-type]
            records=np.zeros((self.program.record_size, room), dtype),  # type: ignore[arg-type]
            record_owners=np.zeros(room, np.int32),  # type: ignore[arg-type]
            record_count=np.int32(0),  # type: ignore[arg-type]
        )
        pool, points = jax.device_put((pool, points), device)
        for budget in budgets(job.cancel):
            pool, busy = self._work(pool, constants, points, np.int32(count), np.int32(budget))
            if job.on_records and (recorded := int(pool.record_count)):
                owners = first + np.asarray(pool.record_owners)[:recorded].astype(np.int64)
                job.on_records(owners, np.asarray(pool.records)[:, :recorded].astype(np.float64))
            if not busy:
                break
        return np.asarray(pool.results)[:, :count]


def _work(
    program: Program,
    pool: _Pool,
    constants: list[Array],
    points: Array,
    count: Array,
    budget: Array,
) -> tuple[_Pool, Array]:
    """Run for about `budget` steps. Also returns whether there is more to do."""
    init, advance, finish = (
        partial(over_lanes(jaxpr), constants)
        for jaxpr in (program.init, program.advance, program.finish)
    )
    nobody, lanes, room = points.shape[1], len(pool.owners), len(pool.record_owners)

    def ended(pool: _Pool) -> Array:
        return pool.carry[0] >= 0

    def refill(pool: _Pool) -> _Pool:
        free = ended(pool)
        results = pool.results.at[:, jnp.where(free, pool.owners, nobody)].set(
            finish(pool.carry), mode="drop"
        )
        offered = pool.taken + jnp.cumsum(free, dtype=np.int32) - 1
        owners = jnp.where(free, jnp.where(offered < count, offered, nobody), pool.owners)
        fresh = init(points[:, jnp.minimum(owners, count - 1)])
        return pool._replace(
            carry=jnp.where(free & (owners < nobody), fresh, pool.carry),
            owners=owners,
            taken=jnp.minimum(offered[-1] + 1, count),
            results=results,
        )

    def step(_: Array, pool: _Pool) -> _Pool:
        moved, waiting = advance(pool.carry), ended(pool)
        pool = pool._replace(carry=jnp.where(waiting, pool.carry, moved))
        if not room:
            return pool
        wanted = ~waiting & (moved[program.limbs] != 0)
        ends = pool.record_count + jnp.cumsum(wanted, dtype=np.int32)
        slots = jnp.where(wanted, ends - 1, room)
        rows = moved[2 * program.limbs :][: program.record_size]
        return pool._replace(
            records=pool.records.at[:, slots].set(rows, mode="drop"),
            record_owners=pool.record_owners.at[slots].set(pool.owners, mode="drop"),
            record_count=ends[-1],
        )

    def busy(pool: _Pool) -> Array:
        return (pool.taken < count) | jnp.any(pool.owners < nobody)

    def goes_on(state: tuple[Array, _Pool]) -> Array:
        spent, pool = state
        has_room = pool.record_count + lanes * _STEPS_BETWEEN_REFILLS <= room if room else True
        return (spent < budget) & busy(pool) & has_room

    def round_of_steps(state: tuple[Array, _Pool]) -> tuple[Array, _Pool]:
        spent, pool = state
        due = jnp.any(ended(pool) & ((pool.owners < nobody) | (pool.taken < count)))
        pool = jax.lax.cond(due, refill, lambda pool: pool, pool)
        pool = jax.lax.fori_loop(0, _STEPS_BETWEEN_REFILLS, step, pool)
        return spent + _STEPS_BETWEEN_REFILLS, pool

    pool = pool._replace(record_count=jnp.zeros_like(pool.record_count))
    _, pool = jax.lax.while_loop(goes_on, round_of_steps, (jnp.zeros_like(budget), pool))
    return pool, busy(pool)
