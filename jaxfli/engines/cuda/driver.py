"""Launching the kernel through XLA, from the host or from inside a JAX computation."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from types import ModuleType

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, Device

from jaxfli.engines.constants import Copies
from jaxfli.engines.cuda import kernel, trust
from jaxfli.engines.lanes import Batch, budgets, capacity_for, in_parts
from jaxfli.engines.native.lowering import uniforms_for
from jaxfli.engines.program import Program
from jaxfli.errors import InputError
from jaxfli.numbers import is_bulky

# A thread takes 255 registers, so the largest GPUs hold about this many at once.
MOST_THREADS = 2**15
THREADS_PER_BLOCK = 64
# The rows of a thread's state that come before the carry.
_TURN, _WRITTEN, _BOOKKEEPING = 0, 2, 3
_MOST_RECORDED_NUMBERS = 2**22
_MOST_RECORDS_PER_THREAD = 256
# Inside a JAX computation no clock can size a launch. This is far below a display's watchdog.
_STAGED_BUDGET = 256
_DEFAULT_TARGET = "sm_80"

Launch = Callable[[Sequence[jax.ShapeDtypeStruct], int, Sequence[Array]], Sequence[Array]]


def launcher(source: str) -> Launch:
    """A function of the outputs' shapes, the number of blocks and the inputs, for `jit`.

    XLA does not document this target, which is one reason for the trial before `auto` uses it.
    """
    found = [kernel.architecture(trust.target_of(device)) for device in trust.devices()]
    ptx = kernel.to_ptx(source, min(found, default=_DEFAULT_TARGET))

    def launch(
        outputs: Sequence[jax.ShapeDtypeStruct], blocks: int, inputs: Sequence[Array]
    ) -> Sequence[Array]:
        sizes = {"grid_x": blocks, "block_x": THREADS_PER_BLOCK, "shared_mem_bytes": 0}
        sizes |= dict.fromkeys(("grid_y", "grid_z", "block_y", "block_z"), 1)
        return jax.ffi.ffi_call("__gpu$xla.gpu.ptx", outputs)(
            *inputs,
            name=kernel.NAME,
            kernel_type="ptx",
            kernel_data=ptx,
            output_indices=len(inputs) + np.arange(len(outputs), dtype=np.int32),
            **{name: np.int32(size) for name, size in sizes.items()},
        )

    return launch


def _joined(tables: Sequence[np.ndarray | Array], xp: ModuleType) -> Array:
    """Tables end to end, as words of 8 bytes: one of float32 is padded to an even length."""
    padded = [np.pad(t.ravel(), (0, t.size % 2)) if t.itemsize == 4 else t.ravel() for t in tables]
    return xp.concatenate([*(table.view(np.float64) for table in padded), np.zeros(1)])


def _distances(tables: Sequence[np.ndarray | Array]) -> list[int]:
    lengths = [-(-table.size * table.itemsize // 8) * 8 for table in tables]
    return [sum(lengths[:number]) for number in range(len(tables))]


class CudaLanes:
    """Raises `Unsupported` if the program holds something that has no native form."""

    def __init__(self, program: Program, only_if_small: bool = False) -> None:
        self.program = program
        self.source, self._tables = kernel.source(program, only_if_small)
        self._copies = Copies[Array]()
        self._work = jax.jit(self._launch_once)

    @cached_property
    def _launch(self) -> Launch:
        return launcher(self.source)

    def wait(self, device: Device | None) -> None:
        """A launch with no points has the driver assemble and load the kernel."""
        constants = [np.zeros(() if is_bulky(a) else a.shape) for a in self.program.constants]
        self.run(Batch(constants, np.zeros((self.program.sizes[0], 0)), device))

    def run(self, batch: Batch) -> np.ndarray:
        if not (found := trust.devices()):
            raise InputError(
                'engine = "cuda" needs an NVIDIA GPU, and JAX finds none. Install its driver and '
                'run pip install ".[cuda]" in jaxfli\'s folder, or use engine = "auto".'
            )
        device = batch.device if batch.device in found else found[0]
        bulky = [*filter(is_bulky, batch.constants), *self._tables]
        with self.program.modes():
            uniforms = np.concatenate(uniforms_for(batch.constants, _distances(bulky)))
            tables = self._copies.of(
                bulky, device, lambda: jax.device_put(_joined(bulky, np), device)
            )
            memory = [jax.device_put(uniforms, device), tables]
            run = partial(self._run_part, memory, device)
            return in_parts(batch, capacity_for(batch.points.shape[1]), run)

    def staged(self, constants: list[Array], points: Array, count: Array, platform: str) -> Array:
        bulky: list[np.ndarray | Array] = [*filter(is_bulky, constants), *self._tables]
        memory = [jnp.concatenate(uniforms_for(constants, _distances(bulky))), _joined(bulky, jnp)]

        def launch(last: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            return self._launch_once(memory, points, count, _STAGED_BUDGET, *last[:2])[:3]

        first = *map(jnp.zeros, self._shapes(points.shape[1])[:2]), count > 0
        return jax.lax.while_loop(lambda last: last[2], launch, first)[1]  # type: ignore[arg-type]

    def _run_part(self, memory: list[Array], device: Device, part: Batch, count: int) -> np.ndarray:
        blank = [np.zeros(shape) for shape in self._shapes(part.points.shape[1])[:2]]
        points, state, results = jax.device_put([part.points, *blank], device)
        for budget in budgets(part.cancel):
            state, results, busy, records = self._work(
                memory, points, np.int64(count), np.int64(budget), state, results
            )
            if self.program.record_size and part.on_records:
                # By slot first, which keeps each orbit's records in their order.
                used = np.arange(len(records))[:, None] < np.asarray(state[_WRITTEN])
                if used.any():
                    rows = np.asarray(records).transpose(1, 0, 2)[:, used]
                    part.on_records(rows[0], rows[1:])
            if not busy:
                break
        return np.asarray(results)

    def _shapes(self, width: int) -> list[tuple[int, ...]]:
        """Of the threads' states, the results and the records."""
        _, carry_size, result_size = self.program.sizes
        threads = min(-(-width // THREADS_PER_BLOCK) * THREADS_PER_BLOCK, MOST_THREADS)
        rows, room = 1 + self.program.record_size, kernel.STEPS_PER_ROUND
        if self.program.record_size:
            room = max(
                min(_MOST_RECORDED_NUMBERS // (rows * threads), _MOST_RECORDS_PER_THREAD), room
            )
        return [(_BOOKKEEPING + carry_size, threads), (result_size, width), (room, rows, threads)]

    def _launch_once(
        self,
        memory: list[Array],
        points: Array,
        count: Array,
        budget: Array | int,
        before: Array,
        results: Array,
    ) -> tuple[Array, Array, Array, Array]:
        """The new states and results, whether there is more to do, and the records."""
        width, threads = points.shape[1], before.shape[1]
        outputs = [jax.ShapeDtypeStruct(shape, np.float64) for shape in self._shapes(width)]
        limits = jnp.array([count, width, budget, outputs[2].shape[0]], np.int64)
        after, delivered, records = self._launch(
            outputs, threads // THREADS_PER_BLOCK, [*memory, points, limits, before]
        )
        turn, thread = jnp.divmod(jnp.arange(width), threads)
        is_new = (before[_TURN, thread] <= turn) & (turn < after[_TURN, thread])
        busy = jnp.any(after[_TURN] * threads + jnp.arange(threads) < count)
        return after, jnp.where(is_new, delivered, results), busy, records
