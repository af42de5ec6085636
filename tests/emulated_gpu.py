"""The CUDA kernel's own IR, compiled for this CPU and called once for each thread of a launch."""

import ctypes
import re
from collections import OrderedDict
from contextlib import contextmanager
from functools import cache

import jax
import numpy as np
import pytest
from jax.experimental.buffer_callback import buffer_callback

from jaxfli.engines import runner
from jaxfli.engines.cuda import driver, kernel, trust
from jaxfli.engines.native import machine
from jaxfli.engines.staging import primitive

REGISTERS = ("tid", "ntid", "ctaid", "nctaid")
THREAD = ctypes.CFUNCTYPE(None, *[ctypes.c_int32] * 4, *[ctypes.c_void_p] * 8)


@cache
def compiled(source):
    """The special registers become arguments. Nothing else changes."""
    arguments = "".join(f"i32 %{name}, " for name in REGISTERS)
    text = source.replace(f"ptx_kernel void @{kernel.NAME}(", f"void @thread({arguments}")
    text = re.sub(r"call i32 @llvm\.nvvm\.read\.ptx\.sreg\.(\w+)\.x\(\)", r"add i32 %\1, 0", text)
    return machine.load(re.sub(r"declare i32 @llvm\.nvvm.*", "", text), machine.host())


def launcher(source, launches):
    thread = THREAD(compiled(source).get_function_address("thread"))

    def launch(outputs, blocks, inputs):
        def call(_, results, *buffers):
            before = [np.asarray(buffer) for buffer in buffers]
            after = [np.asarray(result) for result in results]
            launches.append(before[3].tolist())
            # A GPU hands out dirty memory, and runs its threads in any order.
            for array in after:
                array[...] = -12345.678
            addresses = [array.ctypes.data for array in before + after]
            size = driver.THREADS_PER_BLOCK
            for index in np.random.default_rng(0).permutation(blocks * size).tolist():
                thread(index % size, size, index // size, blocks, *addresses)

        return buffer_callback(call, list(outputs))(*inputs)

    return launch


@contextmanager
def emulated_gpus():
    """Make the CPU's devices pass for GPUs of 128 threads. Gives the `limits` of each launch."""
    launches = []
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(driver, "launcher", lambda source: launcher(source, launches))
        patch.setattr(driver, "MOST_THREADS", 128)
        patch.setattr(trust, "devices", jax.local_devices)
        patch.setattr(runner, "_kernels", OrderedDict())
        patch.setitem(primitive._PLATFORM_OF, "cuda", "cpu")
        yield launches
