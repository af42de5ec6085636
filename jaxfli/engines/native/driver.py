"""Compiling a program for native lanes, and running jobs on them."""

import ctypes
import math
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from importlib import resources
from string import Template
from typing import Any

import numpy as np

from jaxfli.engines.lanes import Job, budgets
from jaxfli.engines.native import machine
from jaxfli.engines.native.emit import Module
from jaxfli.engines.native.graph import FLOAT, Graph, Node, reachable
from jaxfli.engines.native.indexing import Table
from jaxfli.engines.native.lowering import lower
from jaxfli.engines.program import Program

_RECORD_ROOM = 1 << 16
_LARGEST_UNPACKED = 256
_FEWEST_LANES = 8
_POINTER, _COUNT = ctypes.c_void_p, ctypes.c_int64
# A call through CFUNCTYPE releases the GIL.
_RUN = ctypes.CFUNCTYPE(_COUNT, *[_POINTER] * 3, _COUNT, *[_POINTER] * 7, _COUNT)


class NativeLanes:
    """Raises `Unsupported` if the program holds something that has no native form."""

    def __init__(
        self, program: Program, processor: machine.Processor | None = None, lanes: int | None = None
    ) -> None:
        processor = processor or machine.host()
        self.program = program
        self.outputs = _lower_program(program, Graph(estimates=processor.has_avx512))
        self.lanes = lanes or _lanes_for(self.outputs["advance"], processor)
        module = Module(self.lanes, fuse=program.limbs == 1)
        for name, outputs in self.outputs.items():
            module.add_entry(name, outputs)
        self._room = _RECORD_ROOM if program.record_size else self.lanes
        driver = Template(resources.files(__package__).joinpath("driver.ll").read_text())
        loop = driver.safe_substitute(
            dict(zip(("point_size", "carry_size", "result_size"), program.sizes, strict=True)),
            lanes=self.lanes,
            limbs=program.limbs,
            records=int(program.record_size > 0),
            record_size=program.record_size,
            record_room=self._room,
            last_record=self._room - self.lanes,
        )
        # LLVM works without the GIL, while the caller goes on to trace its next program.
        compiler = ThreadPoolExecutor(1)
        self._code = compiler.submit(machine.load, module.text() + "\n" + loop, processor)
        compiler.shutdown(wait=False)

    @cached_property
    def _run(self) -> Any:
        return _RUN(self._code.result().get_function_address("run"))

    def run(self, job: Job) -> np.ndarray:
        point_size, carry_size, result_size = self.program.sizes
        points, total = np.ascontiguousarray(job.points, np.float64), job.points.shape[1]
        results = np.empty((result_size, total))
        if not total:
            return results
        uniforms = np.concatenate([*(np.ravel(c) for c in job.constants), [0.0]])
        carry, inputs, scratch, owners = (
            _aligned_zeros(rows, self.lanes)
            for rows in (carry_size, point_size, max(carry_size, result_size), 1)
        )
        owners.view(np.int64)[:] = -1
        counters = np.zeros(2, np.int64)
        records = np.empty((self.program.record_size, self._room))
        record_owners = np.empty(self._room, np.int64)
        before = [array.ctypes.data for array in (uniforms, points, results)]
        after = [a.ctypes.data for a in (carry, inputs, scratch, owners, counters)]
        after += [records.ctypes.data, record_owners.ctypes.data]
        for budget in budgets(job.cancel):
            busy = self._run(*before, total, *after, budget)
            if job.on_records and (count := counters[1]):
                job.on_records(record_owners[:count].copy(), records[:, :count].copy())
            if not busy:
                break
        return results


def _lower_program(program: Program, graph: Graph) -> dict[str, list[Node]]:
    uniforms: list[Any] = []
    offset = 0
    for aval in program.init.in_avals[:-1]:
        table = Table(graph, offset, aval.shape)  # type: ignore[attr-defined]
        uniforms.append(table if math.prod(table.shape) > _LARGEST_UNPACKED else table.nodes())
        offset += math.prod(table.shape)
    outputs = {}
    for name in ("init", "advance", "finish"):
        jaxpr = getattr(program, name)
        inputs = (graph.node("input", FLOAT, (), i) for i in range(jaxpr.in_avals[-1].size))
        (result,) = lower(graph, jaxpr, [*uniforms, np.fromiter(inputs, object)])
        outputs[name] = list(result)
    return outputs


def _lanes_for(step: list[Node], processor: machine.Processor) -> int:
    """A short step is one chain of dependent operations, which leaves the processor idle unless
    several registers of lanes overlap. A long one would only spill, and compile more slowly."""
    size = len(reachable(step))
    registers = 4 if size < 400 else 2 if size < 1500 else 1
    return max(registers * processor.register_lanes, _FEWEST_LANES)


def _aligned_zeros(rows: int, lanes: int) -> np.ndarray:
    memory = np.zeros(rows * lanes + 8)
    first = -memory.ctypes.data % 64 // 8
    return memory[first : first + rows * lanes].reshape(rows, lanes)
