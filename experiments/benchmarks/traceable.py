"""`jit(vmap(jf.fli))` and its gradient beside `jf.scan`, on one core, for 4,096 starts."""

import argparse
import subprocess
import sys
import time

import jax
import numpy as np
import tubes_workload as workload
from measuring import best_seconds, describe_machine, pin_to_one_core

import jaxfli as jf

STARTS = 4096
CASES = [
    f"{engine}-{window}-{result}"
    for engine, results in (("auto", ("value", "gradient")), ("diffrax", ("value",)))
    for window in ("plain", "window")
    for result in results
]


def measure(case: str) -> str:
    engine, window, result = case.split("-")
    jax.config.update("jax_enable_x64", True)
    system, (x, vx) = workload.system(), workload.allowed_points(72)
    chosen = np.linspace(0, len(x) - 1, STARTS).astype(int)
    x, vx = x[chosen], vx[chosen]
    near = jf.Window(jf.lyapunov_orbit(system, "L2"), 1e-2) if window == "window" else None
    states = jax.vmap(lambda x, vx: system.state(x=x, y=0.0, vx=vx))(x, vx)

    def fli(z: jax.Array) -> jax.Array:
        return jf.fli(system, z, 5.0, near, solver=jf.Solver(engine))

    values, gradients = jax.jit(jax.vmap(fli)), jax.jit(jax.vmap(jax.grad(fli)))
    scan = workload.scanner(x, vx, {"fli": jf.FLI(5, near)})
    runs = {"value": lambda: np.asarray(values(states)), "scan": scan}
    if result == "gradient":
        runs = {"gradient": lambda: np.asarray(gradients(states)), "value": runs["value"]}
    begun = time.perf_counter()
    runs[result]()
    first = time.perf_counter() - begun
    (own, _), (other, _) = (best_seconds(run, 5) for run in runs.values())
    difference = np.nanmedian(np.abs(values(states) - scan())[scan() != 0])
    return (
        f"{case:<22} first call {first:4.1f} s; {1e6 * own / STARTS:7.1f} us per orbit, "
        f"{own / other:5.2f} x a {list(runs)[1]} ({1e6 * other / STARTS:.1f} us); "
        f"values differ from a scan's by {difference:.0e}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--case", choices=CASES, help="only this one")
    pin_to_one_core()
    if case := parser.parse_args().case:
        return print(measure(case))
    print(describe_machine(), flush=True)
    # Each in a process of its own, so that a first call finds nothing compiled.
    for case in CASES:
        subprocess.run([sys.executable, __file__, "--case", case], check=True)


if __name__ == "__main__":
    main()
