"""Speed and error by precision on whatever devices JAX finds: XLA lanes, and CUDA on a GPU.

Errors are against float64 at a tolerance of 1e-14, so double-double shows only that one's own.
Run it as it is, and report what it prints.
"""

import argparse

import jax
import numpy as np
import tubes_workload as workload
from measuring import best_seconds, describe_machine

import jaxfli as jf


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    default = 64 if jax.default_backend() == "cpu" else 1024
    parser.add_argument("--side", type=int, default=default, help="points along each axis")
    x, vx = workload.allowed_points(parser.parse_args().side)
    print(describe_machine(), jax.local_devices(), f"{len(x)} orbits to T = 5", sep="\n")
    fli = {"fli": jf.FLI(5)}
    truth = workload.scanner(x, vx, fli, None, tolerance=1e-14)()
    cases = [("xla", precision) for precision in ("float64", "float32", "double-double")]
    if jax.default_backend() == "gpu":
        cases += [("cuda", "float64"), ("cuda", "double-double")]
    for engine, precision in cases:
        scan = workload.scanner(x, vx, fli, None, engine=engine, precision=precision)
        first, _ = best_seconds(scan, repeats=1)
        seconds, values = best_seconds(scan, repeats=1 if precision == "double-double" else 3)
        median, high, worst = np.nanquantile(np.abs(values - truth), [0.5, 0.99, 1])
        print(
            f"{engine}, {precision}: compiles in {first - seconds:.0f} s; "
            f"{len(x) / seconds:,.0f} orbits per second; error {median:.0e} (median), "
            f"{high:.0e} (99%), {worst:.0e} (worst); {np.isnan(values).sum()} without a value"
        )


if __name__ == "__main__":
    main()
