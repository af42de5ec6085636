"""Compiling a program for native lanes, and running batches on them."""

import ctypes
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from importlib import resources
from string import Template

import jax
import numpy as np
from jax import Array, Device
from jax.experimental.buffer_callback import Buffer, ExecutionContext, buffer_callback

from jaxfli.engines.constants import Copies
from jaxfli.engines.lanes import Batch, budgets, usable_cores
from jaxfli.engines.native import machine
from jaxfli.engines.native.emit import Module
from jaxfli.engines.native.graph import Graph, Node, reachable
from jaxfli.engines.native.lowering import lower_program, uniforms_for
from jaxfli.engines.native.tally import LaneTallies
from jaxfli.engines.program import Program
from jaxfli.numbers import is_bulky

# In rows. The lanes stop to hand their records over when this is full.
_RECORD_ROOM = 1 << 16
# With only two to a register, fewer would leave the processor waiting on each result.
_FEWEST_NARROW_LANES = 8
# Several parts for each core even out their costs, but lanes stand idle at the end of each.
_PARTS_PER_CORE, _FEWEST_REFILLS = 4, 16
_POINTER, _COUNT = ctypes.c_void_p, ctypes.c_int64
# A call through CFUNCTYPE releases the GIL.
_RUN = ctypes.CFUNCTYPE(_COUNT, *[_POINTER] * 3, _COUNT, *[_POINTER] * 8, _COUNT)


class NativeLanes:
    """Raises `Unsupported` if the program holds something that has no native form."""

    def __init__(
        self,
        program: Program,
        processor: machine.Processor | None = None,
        lanes: int | None = None,
        only_if_small: bool = False,
    ) -> None:
        processor = processor or machine.host()
        self.sizes, self._record_size = program.sizes, program.record_size
        graph = Graph(estimates=processor.has_avx512, only_if_small=only_if_small)
        self.outputs, self._tables = lower_program(program, graph), graph.tables
        self._copies = Copies[np.ndarray]()
        self.lanes = lanes or _lanes_for(self.outputs["advance"], processor)
        module = Module(self.lanes, fuse=program.limbs == 1)
        for name, outputs in self.outputs.items():
            module.add_entry(name, outputs)
        self._room = _RECORD_ROOM if program.record_size else self.lanes
        files = (resources.files(__package__) / name for name in ("tally.ll", "driver.ll"))
        loop = Template("\n".join(file.read_text() for file in files)).safe_substitute(
            dict(zip(("point_size", "carry_size", "result_size"), program.sizes, strict=True)),
            lanes=self.lanes,
            limbs=program.limbs,
            records=int(program.record_size > 0),
            record_size=program.record_size,
            record_room=self._room,
            last_record=self._room - self.lanes,
        )
        self._text, self._processor = module.text() + "\n" + loop, processor
        self._start_compiling()

    def _start_compiling(self) -> None:
        # LLVM works without the GIL, while the caller goes on to trace its next program.
        compiler = ThreadPoolExecutor(1)
        self._code = compiler.submit(machine.load, self._text, self._processor)
        compiler.shutdown(wait=False)

    def __getstate__(self) -> dict[str, object]:
        """All that running needs, without the graph or the code."""
        kept = ("sizes", "lanes", "_record_size", "_room", "_processor", "_text", "_tables")
        return {name: getattr(self, name) for name in kept}

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state, _copies=Copies[np.ndarray]())
        self._start_compiling()

    @cached_property
    def _run(self) -> Callable[..., int]:
        return _RUN(self._code.result().get_function_address("run"))

    def wait(self, device: Device | None) -> None:
        self._code.result()

    def staged(self, constants: list[Array], points: Array, count: Array, platform: str) -> Array:
        # Unlike `pure_callback`, this calls nothing of JAX's, which could wait on itself.
        def call(_: ExecutionContext, results: Buffer, *buffers: Buffer) -> None:
            wanted, columns, *numbers = map(np.asarray, buffers)
            batch = Batch(numbers, columns[:, :wanted], cancel=threading.Event())
            np.asarray(results)[:, :wanted] = self._run_on_every_core(batch)

        shape = jax.ShapeDtypeStruct((self.sizes[2], points.shape[1]), points.dtype)
        return buffer_callback(call, shape)(count, points, *constants)

    def _run_on_every_core(self, batch: Batch) -> np.ndarray:
        cores = usable_cores()
        parts = min(
            _PARTS_PER_CORE * cores, batch.points.shape[1] // (_FEWEST_REFILLS * self.lanes)
        )
        if cores == 1 or parts < 2:
            return self.run(batch)
        batches = [batch._replace(points=part) for part in np.array_split(batch.points, parts, 1)]
        with ThreadPoolExecutor(cores, thread_name_prefix="jaxfli") as pool:
            try:
                return np.concatenate(list(pool.map(self.run, batches)), axis=1)
            finally:
                assert batch.cancel
                batch.cancel.set()

    def _contiguous(self, table: np.ndarray) -> np.ndarray:
        return table if table.flags.c_contiguous else self._copies.of([table], None, table.copy)

    def run(self, batch: Batch) -> np.ndarray:
        point_size, carry_size, result_size = self.sizes
        points, total = np.ascontiguousarray(batch.points, np.float64), batch.points.shape[1]
        results = np.empty((result_size, total))
        if not total:
            return results
        tables = [*map(self._contiguous, filter(is_bulky, batch.constants)), *self._tables]
        uniforms = np.concatenate(uniforms_for(batch.constants, [t.ctypes.data for t in tables]))
        carry, inputs, scratch, owners = (
            _aligned_zeros(rows, self.lanes)
            for rows in (carry_size, point_size, max(carry_size, result_size), 1)
        )
        owners.view(np.int64)[:] = -1
        counters = np.zeros(2, np.int64)
        records = np.empty((self._record_size, self._room))
        record_owners = np.empty(self._room, np.int64)
        before = [array.ctypes.data for array in (uniforms, points, results)]
        after = [a.ctypes.data for a in (carry, inputs, scratch, owners, counters)]
        after += [records.ctypes.data, record_owners.ctypes.data]
        tallies = None
        if batch.sums:
            refill = self._code.result().get_function_address("tally.refill")
            tallies = LaneTallies(batch.sums, self.lanes, refill)
        after.append(tallies.address if tallies else 0)
        for budget in budgets(batch.cancel):
            steps = tallies.make_room(budget) if tallies else budget
            busy = self._run(*before, total, *after, steps)
            if batch.on_records and (count := counters[1]):
                batch.on_records(record_owners[:count].copy(), records[:, :count].copy())
            if not busy:
                break
        return results


def _lanes_for(step: list[Node], processor: machine.Processor) -> int:
    """A short step is one chain of dependent operations, which leaves the processor idle unless
    several registers of lanes overlap. A long one would only spill, and compile more slowly."""
    size = len(reachable(step))
    registers = 4 if size < 400 else 2 if size < 1500 else 1
    lanes = registers * processor.register_lanes
    return lanes if processor.register_lanes > 2 else max(lanes, _FEWEST_NARROW_LANES)


def _aligned_zeros(rows: int, lanes: int) -> np.ndarray:
    memory = np.zeros(rows * lanes + 8)
    first = -memory.ctypes.data % 64 // 8
    return memory[first : first + rows * lanes].reshape(rows, lanes)
