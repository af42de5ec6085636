"""The share of one core's peak arithmetic rate that native lanes reach on the CR3BP workload."""

import ctypes

import numpy as np
import tubes_workload as workload
from measuring import best_seconds, describe_machine, pin_to_one_core

import jaxfli as jf
from jaxfli.engines import runner
from jaxfli.engines.evaluate import integration
from jaxfli.engines.integration import Carry, Integration
from jaxfli.engines.native import machine
from jaxfli.engines.native.graph import FLOAT, reachable

CHAINS, ROUNDS = 12, 50_000_000
FLOPS = {"add": 1, "sub": 1, "mul": 1, "rounded_mul": 1, "div": 1, "sqrt": 1, "fma": 2}


def peak_flops() -> float:
    """Measured with independent chains of fused multiply-adds, in registers."""
    width = machine.host().register_lanes
    vector, fma, chains = f"<{width} x double>", f"@llvm.fma.v{width}f64", range(CHAINS)
    lines = [
        f"declare {vector} {fma}({vector}, {vector}, {vector})",
        "define void @spin(ptr %memory) #0 {\nstart:",
        *(f"%first{i} = load volatile {vector}, ptr %memory, align 8" for i in chains),
        "br label %loop\nloop:\n%n = phi i64 [0, %start], [%m, %loop]",
        *(f"%x{i} = phi {vector} [%first{i}, %start], [%y{i}, %loop]" for i in chains),
        *(
            f"%y{i} = call {vector} {fma}({vector} %x{i}, {vector} %x{i}, {vector} %x{i})"
            for i in chains
        ),
        f"%m = add i64 %n, 1\n%more = icmp slt i64 %m, {ROUNDS}",
        "br i1 %more, label %loop, label %end\nend:",
        *(f"store volatile {vector} %y{i}, ptr %memory, align 8" for i in chains),
        "ret void\n}",
    ]
    code, memory = machine.load("\n".join(lines), machine.host()), np.zeros(width)
    spin = ctypes.CFUNCTYPE(None, ctypes.c_void_p)(code.get_function_address("spin"))
    return 2 * width * CHAINS * ROUNDS / best_seconds(lambda: spin(memory.ctypes.data), 10)[0]


class CountingSteps(Integration):
    def finish(self, carry: Carry) -> object:
        return carry.steps


def main() -> None:
    pin_to_one_core()
    print(describe_machine())
    x, vx = workload.allowed_points(128)
    names, solver = ("vx", "x", "y"), jf.Solver("native")
    task = integration(workload.system(), [jf.FLI(5)], names, solver)
    rows = np.stack([vx, x, 0 * x, 0 * x + 5])[:, None]
    counter = CountingSteps(
        task.system, task.indicators, names, task.stepper, task.tolerance, 1e6, False
    )
    steps = runner.run(counter, rows, solver).mean()
    step = reachable(runner.kernel_for(task, 4, solver).engine.outputs["advance"])
    flops = sum(FLOPS.get(node.op, 0) for node in step if node.kind == FLOAT)
    seconds = best_seconds(workload.scanner(x, vx, {"fli": jf.FLI(5)}), 5)[0] / len(x)
    rate, peak = flops * steps / seconds, peak_flops()
    print(f"{steps:.0f} steps of {flops} operations, {1e6 * seconds:.1f} us per orbit")
    print(f"{rate / 1e9:.1f} of {peak / 1e9:.1f} GFLOP/s: {rate / peak:.0%} of the peak")


if __name__ == "__main__":
    main()
