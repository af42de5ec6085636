"""Whole-command time of a 5 x 5 scan with two windows, from an empty cache and from a warm one."""

import os
import statistics
import subprocess
import sys
import tempfile
import time

from measuring import describe_machine

RUNS = 3


def seconds(folder: str, output: str) -> float:
    command = [sys.executable, "-m", "jaxfli", "scan", "quickstart", "-o", f"{folder}/{output}"]
    command += ["--set", "grid.x.n=5", "--set", "grid.vx.n=5"]
    environment = {**os.environ, "JAXFLI_CACHE_DIR": f"{folder}/cache"}
    start = time.perf_counter()
    subprocess.run(command, env=environment, check=True, capture_output=True)
    return time.perf_counter() - start


def main() -> None:
    print(describe_machine())
    runs = []
    for _ in range(RUNS):
        with tempfile.TemporaryDirectory() as folder:
            runs.append((seconds(folder, "cold.zarr"), seconds(folder, "warm.zarr")))
    for name, times in zip(("cold", "warm"), zip(*runs, strict=True), strict=True):
        print(
            f"{name}: median {statistics.median(times):.1f} s "
            f"({min(times):.1f} to {max(times):.1f})"
        )


if __name__ == "__main__":
    main()
