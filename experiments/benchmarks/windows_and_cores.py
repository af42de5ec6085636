"""What the paper's windows cost beside a plain scan, and what a second core gains."""

import argparse
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import tubes_workload as workload
from measuring import best_seconds, describe_machine
from peak_rate import peak_flops

import jaxfli as jf

SIDES = {"native": 400, "xla": 128}
ENTERING = 10_000


def microseconds(engine: str, windows: bool, threads: int) -> float:
    """For each point, forwards and backwards to T = 5."""
    x, vx = workload.allowed_points(SIDES[engine])
    plain = {"backward": jf.FLI(-5), "forward": jf.FLI(5)}
    indicators = workload.papers_windows(5) if windows else plain
    scan = workload.scanner(x, vx, indicators, threads, engine=engine)
    return 1e6 * best_seconds(scan, 2)[0] / len(x)


def entering_orbit(radius: float, n: int) -> float:
    """The cost of the orbits that enter a window around L2, over their plain FLI's."""
    x, vx = workload.allowed_points(n)
    window = jf.Window(jf.lyapunov_orbit(workload.system(), "L2"), radius)
    windowed, plain = {"fli": jf.FLI(5, window)}, {"fli": jf.FLI(5)}
    enters = np.abs(workload.scanner(x, vx, windowed)()) > 0
    x, vx = (np.resize(column[enters], ENTERING) for column in (x, vx))
    seconds = [best_seconds(workload.scanner(x, vx, one))[0] for one in (windowed, plain)]
    return seconds[0] / seconds[1]


def in_fresh_process(engine: str, cores: int) -> list[float]:
    """XLA sizes its thread pools once, so each number of cores needs a process of its own."""
    command = [sys.executable, __file__, "--engines", engine, "--cores", str(cores)]
    return [float(word) for word in subprocess.check_output(command, text=True).split()]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--engines", nargs="+", default=list(SIDES), choices=list(SIDES))
    parser.add_argument("--cores", type=int, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.cores:
        if hasattr(os, "sched_setaffinity"):
            os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[-options.cores :])
        kinds = (False, True) if options.cores == 1 else (False,)
        print(*(microseconds(options.engines[0], windows, options.cores) for windows in kinds))
        return
    print(describe_machine())
    # Virtual cores may share one physical core, which no program can get twice the work from.
    one = peak_flops()
    with ThreadPoolExecutor(2) as pool:
        two = sum(pool.map(lambda _: peak_flops(), range(2)))
    print(f"control: bare multiply-adds on two cores run at {two / one:.2f} x the rate of one")
    for radius, n in ((5e-4, 400), (1e-2, 100)):
        cost = entering_orbit(radius, n)
        print(f"an orbit that enters a window of radius {radius:g} costs {cost:.1f} plain ones")
    for engine in options.engines:
        (plain, windowed), (two_cores,) = (in_fresh_process(engine, cores) for cores in (1, 2))
        print(
            f"{engine}: plain {plain:.1f} us per point; with windows {windowed / plain:.2f} x the "
            f"cost; on two cores {plain / two_cores:.2f} x the rate"
        )


if __name__ == "__main__":
    main()
