"""XLA lanes: the per-orbit step under `vmap`, with lanes refilled as their orbits end."""

from functools import partial
from types import ModuleType
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, Device
from jax.typing import DTypeLike

from jaxfli.engines.compiling import compiling
from jaxfli.engines.constants import Copies
from jaxfli.engines.lane_layout import over_lanes
from jaxfli.engines.lanes import Batch, budgets, capacity_for, in_parts
from jaxfli.engines.program import Program

# A CPU wants its lanes in cache; an accelerator wants enough to be kept busy.
CPU_LANES = 128
FEW_CPU_LANES = 32
ACCELERATOR_LANES = 16384
# In all lanes' carries together.
_MOST_CPU_NUMBERS, _MOST_ACCELERATOR_NUMBERS = 2**14, 2**23
_POINTS_PER_LANE = 64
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
    """On a CPU, buffers have one size whatever the batch's, so that nothing compiles twice."""

    def __init__(self, program: Program, cpu_lanes: int = CPU_LANES) -> None:
        self.program = program
        # A large system fills vector registers better by its own length than by a few lanes.
        fitting = _fitting(program, cpu_lanes, _MOST_CPU_NUMBERS)
        self.cpu_lanes = fitting if fitting >= FEW_CPU_LANES else 1
        self.accelerator_lanes = _fitting(program, ACCELERATOR_LANES, _MOST_ACCELERATOR_NUMBERS)
        # 512-bit vectors would be faster, but when asked for them JAX 0.10 miscompiles arctan.
        self._work = jax.jit(partial(_work, program), donate_argnums=0)
        self._copies = Copies[Array]()
        self._compiled: set[tuple[Device, tuple[int, ...]]] = set()

    def wait(self, device: Device | None) -> None:
        """XLA compiles when it first runs, and has nothing to fall back on."""

    def sizes(self, platform: str, points: int) -> tuple[int, int]:
        """The number of lanes, and of points that the buffers hold."""
        if platform == "cpu":
            return self.cpu_lanes, self.cpu_lanes * _POINTS_PER_LANE
        return min(capacity_for(points), self.accelerator_lanes), capacity_for(points)

    def run(self, batch: Batch) -> np.ndarray:
        device = batch.device or jax.local_devices()[0]
        lanes, capacity = self.sizes(device.platform, batch.points.shape[1])
        with self.program.modes():
            constants = [self._on(device, x, self.program.dtype) for x in batch.constants]
            constants += [self._on(device, x) for x in self.program.tables.values()]
            return in_parts(batch, capacity, partial(self._run_part, constants, device, lanes))

    def staged(self, constants: list[Array], points: Array, count: Array, platform: str) -> Array:
        lanes = self.cpu_lanes if platform == "cpu" else self.accelerator_lanes
        if isinstance(total := points.shape[1], int):  # An exported shape may be a symbol.
            lanes = min(lanes, total)
        pool = _idle_pool(self.program, lanes, total, jnp)
        constants = [*constants, *map(jnp.asarray, self.program.tables.values())]
        return _work(self.program, pool, constants, points, count, None)[0].results

    def _on(
        self, device: Device, array: np.ndarray | Array, dtype: DTypeLike | None = None
    ) -> Array:
        return self._copies.of(
            [array], device, lambda: jax.device_put(np.asarray(array, dtype), device)
        )

    def _run_part(
        self, constants: list[Array], device: Device, lanes: int, part: Batch, count: int
    ) -> np.ndarray:
        pool = _idle_pool(self.program, lanes, part.points.shape[1], np)
        pool, points = jax.device_put((pool, part.points.astype(self.program.dtype)), device)
        if (device, points.shape) not in self._compiled:
            with compiling():  # With no budget, that is all that this call does.
                pool, _ = self._work(pool, constants, points, np.int32(count), np.int32(0))
            self._compiled.add((device, points.shape))
        for budget in budgets(part.cancel):
            pool, busy = self._work(pool, constants, points, np.int32(count), np.int32(budget))
            if part.on_records and (recorded := int(pool.record_count)):
                owners, rows = np.asarray(pool.record_owners), np.asarray(pool.records)
                part.on_records(owners[:recorded], rows[:, :recorded])
            if not busy:
                break
        return np.asarray(pool.results)


def _fitting(program: Program, lanes: int, numbers: int) -> int:
    """The most lanes, by halves, whose carries hold no more than so many numbers."""
    while lanes > 1 and lanes * program.sizes[1] > numbers:
        lanes //= 2
    return lanes


def _idle_pool(program: Program, lanes: int, capacity: int, xp: ModuleType) -> _Pool:
    _, carry_size, result_size = program.sizes
    room = lanes * _RECORDS_PER_LANE * bool(program.record_size)
    return _Pool(
        carry=xp.zeros((carry_size, lanes), program.dtype),
        owners=xp.full(lanes, capacity, np.int32),
        taken=xp.zeros((), np.int32),
        results=xp.zeros((result_size, capacity), program.dtype),
        records=xp.zeros((program.record_size, room), program.dtype),
        record_owners=xp.zeros(room, np.int32),
        record_count=xp.zeros((), np.int32),
    )


def _work(
    program: Program,
    pool: _Pool,
    constants: list[Array],
    points: Array,
    count: Array,
    budget: Array | None,
) -> tuple[_Pool, Array]:
    """Run for about `budget` steps, or to the end. Also returns whether there is more to do.

    `constants` are the program's, and then its tables.
    """
    own = len(program.constants)
    tables = dict(zip(program.tables, constants[own:], strict=True))
    init, advance, finish = (
        partial(over_lanes, jaxpr, constants[:own], tables)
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
        filled = free & (owners < nobody)

        def started() -> Array:
            return jnp.where(filled, init(points[:, jnp.minimum(owners, count - 1)]), pool.carry)

        return pool._replace(
            carry=jax.lax.cond(jnp.any(filled), started, lambda: pool.carry),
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
        return busy(pool) & has_room & (True if budget is None else spent < budget)

    def round_of_steps(state: tuple[Array, _Pool]) -> tuple[Array, _Pool]:
        spent, pool = state
        due = jnp.any(ended(pool) & ((pool.owners < nobody) | (pool.taken < count)))
        pool = jax.lax.cond(due, refill, lambda pool: pool, pool)
        pool = jax.lax.fori_loop(0, _STEPS_BETWEEN_REFILLS, step, pool)
        return spent + _STEPS_BETWEEN_REFILLS, pool

    pool = pool._replace(record_count=jnp.zeros_like(pool.record_count))
    _, pool = jax.lax.while_loop(goes_on, round_of_steps, (jnp.zeros((), np.int32), pool))
    return pool, busy(pool)
