"""The rate of one-core Dask workers, against as many threads of one process.

    python experiments/benchmarks/cluster.py [--seconds 70] [--workers 2]

Both scan the same Sun-Jupiter grid to a store, after a small scan that compiles. Needs Linux, to
hold everything to that many cores: the scheduler and the client get no core of their own.
"""

import argparse
import math
import os
import tempfile
import time
from pathlib import Path
from typing import Any

import xarray as xr

import jaxfli as jf
from jaxfli.scanning.cluster import connect

TARGET = 0.85


def timed_scan(n: int, store: Path, **who: Any) -> float:
    system = jf.CR3BP(mu="0.0009537", jacobi="3.0368573364394607")
    grid = {"x": jf.Axis("1.005", "1.06", n), "vx": jf.Axis("-0.1", "0.1", n), "y": 0}
    started = time.perf_counter()
    jf.scan(system, grid, {"fli": jf.FLI(time=5)}, store=store, overwrite=True, **who)
    return time.perf_counter() - started


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seconds", type=float, default=70, help="length of the local scan")
    parser.add_argument("--workers", type=int, default=2)
    options = parser.parse_args()
    workers = options.workers
    cores = sorted(os.sched_getaffinity(0))[:workers]
    if len(cores) < workers:
        parser.error(f"this machine has only {len(cores)} cores")
    os.sched_setaffinity(0, cores)

    with tempfile.TemporaryDirectory() as folder:
        scratch, here, there = (Path(folder, f"{n}.zarr") for n in ("scratch", "local", "dask"))
        timed_scan(100, scratch, threads=workers)
        trial = math.ceil(100 * math.sqrt(options.seconds))
        n = math.ceil(
            trial * math.sqrt(options.seconds / timed_scan(trial, scratch, threads=workers))
        )
        local = timed_scan(n, here, threads=workers)

        started = time.perf_counter()
        with connect(workers=workers) as client:
            timed_scan(100, scratch, client=client)
            start_up = time.perf_counter() - started
            cluster = timed_scan(n, there, client=client)
        same = xr.open_zarr(here).equals(xr.open_zarr(there))

    print(f"{n} x {n} points, plain FLI at T = 5")
    for name, seconds in ((f"{workers} threads", local), (f"{workers} Dask workers", cluster)):
        print(f"{name:16} {seconds:7.1f} s {n * n / seconds:12,.0f} points/s")
    print(f"Dask reaches {local / cluster:.0%} of the local rate (target: {TARGET:.0%}).")
    print(f"Starting the workers and compiling on them took {start_up:.1f} s more.")
    print(f"The values are {'identical' if same else 'DIFFERENT'}.")


if __name__ == "__main__":
    main()
