"""Whole-command time of a 5 x 5 scan with two windows, from an empty cache and from a warm one."""

import statistics
import tempfile

from measuring import describe_machine, settings, timed_command

RUNS = 3


def seconds(folder: str, output: str) -> float:
    tiny = settings("grid.x.n=5", "grid.vx.n=5")
    return timed_command(folder, "scan", "quickstart", "-o", output, *tiny)[0]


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
