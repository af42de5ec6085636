"""Peak memory and time of the whole `jaxfli scan` command, picture included, as the grid grows.

    python experiments/benchmarks/memory.py [--tubes 1000 4000] [--map 1e7 3e7 1e8]

`--tubes` gives points per axis of the paper's tubes at T = 5; `--map` gives points in all of the
standard map at 20 iterates. Give either option no value to leave that part out.
"""

import argparse
import math
import tempfile
from pathlib import Path

from measuring import settings, timed_command

CHEAP_MAP = """
[system]
name = "standard-map"
k = 1.1

[grid]
theta = { min = -3, max = 3, n = 10 }
p = { min = -3, max = 3, n = 10 }

[indicators.fli]
time = 20
"""


def measure(folder: str, config: str, axes: tuple[str, str], n: int) -> tuple[float, float]:
    """Seconds and peak resident gigabytes of one command on an n x n grid."""
    sizes = settings(*(f"grid.{axis}.n={n}" for axis in axes))
    return timed_command(folder, "scan", config, "--overwrite", *sizes)


def report(folder: str, title: str, config: str, axes: tuple[str, str], sides: list[int]) -> None:
    if not sides:
        return
    measure(folder, config, axes, 10)
    start_up, _ = measure(folder, config, axes, 10)
    print(f"\n{title}; a 10 x 10 grid takes {start_up:.1f} s, which the last column leaves out")
    print(f"{'grid':>15} {'seconds':>9} {'peak GB':>9} {'ns/point':>10}")
    for n in sides:
        seconds, peak = measure(folder, config, axes, n)
        each = 1e9 * (seconds - start_up) / n**2
        print(f"{f'{n} x {n}':>15} {seconds:9.1f} {peak:9.2f} {each:10.0f}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--tubes", type=int, nargs="*", default=[1000, 4000])
    parser.add_argument("--map", type=float, nargs="*", default=[1e7, 3e7, 1e8])
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        report(folder, "Sun-Jupiter tubes", "paper-tubes-5", ("x", "vx"), options.tubes)
        config = Path(folder, "map.toml")
        config.write_text(CHEAP_MAP)
        sides = [round(math.sqrt(points)) for points in options.map]
        report(folder, "Standard map", str(config), ("theta", "p"), sides)


if __name__ == "__main__":
    main()
