"""The time for each member of the Earth-Moon L1 Lyapunov family, and what a new mass ratio costs.

python experiments/benchmarks/families.py
"""

import os
import subprocess
import sys
import tempfile
import time

from measuring import describe_machine, pin_to_one_core

import jaxfli as jf
from jaxfli.engines import runner


def timed(mu: str, members: int) -> tuple[float, float]:
    """The seconds for so many members from jacobi = 3 to 3.17, and their worst closure."""
    orbit = jf.lyapunov_orbit(jf.CR3BP(mu, "3.1"), "L1")
    start = time.process_time()
    family = jf.family(orbit, "jacobi", "3", "3.17", members=members)
    return time.process_time() - start, family.closures.max()


def main() -> None:
    pin_to_one_core()
    print(describe_machine(), "\nProcessor time.")
    mu = "1.215058560962404e-2"
    print(f"The first family, with compiling: {timed(mu, 50)[0]:.2f} s")
    for members in (50, 200, 1000):
        seconds, closure = min(timed(mu, members) for _ in range(3))
        each = 1e3 * seconds / members
        print(f"{members} members: {seconds:.2f} s, {each:.1f} ms each, closure {closure:.0e}")
    kernels = len(runner._kernels)
    seconds, _ = timed("0.02", 200)
    print(f"Another mass ratio: {seconds:.2f} s, {len(runner._kernels) - kernels} new kernels")

    with tempfile.TemporaryDirectory() as folder:
        command = "-m jaxfli family earth-moon-families lyapunov -o family.csv --plot family.png"
        before = sum(os.times()[2:4])
        subprocess.run(
            [sys.executable, *command.split()], cwd=folder, check=True, capture_output=True
        )
        print(f"The whole command, with its picture: {sum(os.times()[2:4]) - before:.1f} s")


if __name__ == "__main__":
    main()
