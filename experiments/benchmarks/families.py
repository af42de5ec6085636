"""The Earth-Moon L1 halo family beside hiten's, what a new mass ratio costs, and a whole command.

python experiments/benchmarks/families.py
"""

import contextlib
import logging
import subprocess
import sys
import tempfile
import time
from functools import partial
from itertools import count

import numpy as np
from measuring import best_seconds, describe_machine, pin_to_one_core

import jaxfli as jf
from jaxfli.engines import runner

MU = "1.215058560962404e-2"
# From a height of 0.032 to one of 0.15, before the first fold.
LOW, HIGH, RISE = "3.04", "3.165", 0.12


def own(start: jf.PeriodicOrbit, members: int) -> np.ndarray:
    return jf.family(start, "jacobi", LOW, HIGH, members=members).closures


def first_orbit(mu: str) -> jf.PeriodicOrbit:
    return jf.named_orbit(jf.CR3BP(mu, HIGH, spatial=True), "halo", point="L1", branch="south")


def compare() -> None:
    from hiten import System
    from hiten.algorithms.continuation.options import OrbitContinuationOptions

    logging.disable(logging.INFO)
    begun = time.perf_counter()
    seed = System.from_mu(float(MU)).get_libration_point(1)
    seed = seed.create_orbit("halo", amplitude_z=0.2, zenith="northern")
    seed.correct()
    between, start = time.perf_counter(), first_orbit(MU)
    print(
        f"The first orbit, with compiling: {time.perf_counter() - between:.1f} s; "
        f"hiten {between - begun:.1f} s"
    )
    height = seed.initial_state[2]
    # hiten keeps what it has computed for given options, so each run has a bound of its own.
    bounds = count(1)

    def peer(members: int) -> np.ndarray:
        target, step = ([height - next(bounds)], [height]), (-RISE / members,)
        options = OrbitContinuationOptions(target=target, step=step, max_members=members)
        return np.array([one.initial_state for one in seed.generate(options).family])

    for members in (50, 200, 500):
        seconds, closures = best_seconds(partial(own, start, members))
        others, states = best_seconds(partial(peer, members))
        assert len(states) == len(closures) == members
        print(
            f"{members} members: {1e3 * seconds / members:.2f} ms each, closure "
            f"{closures.max():.0e}; hiten {1e3 * others / members:.1f} ms "
            f"({others / seconds:.1f} x), as far as z = {states[-1, 2]:.3f}",
            flush=True,
        )


def main() -> None:
    pin_to_one_core()
    print(describe_machine("hiten"))
    # hiten writes its log into the working folder.
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        compare()
        kernels = len(runner._kernels)
        own(first_orbit("0.0125"), 50)
        print(f"Another mass ratio: {len(runner._kernels) - kernels} new kernels")

        command = "-m jaxfli family nrho gateway -o family.csv --plot family.png"
        begun = time.perf_counter()
        subprocess.run([sys.executable, *command.split()], check=True, capture_output=True)
        print(f"The whole command, with its picture: {time.perf_counter() - begun:.1f} s")


if __name__ == "__main__":
    main()
