"""The three methods of `refine`, from seeded guesses 1e-4 off the paper's L1-to-L2 point.

python experiments/benchmarks/refine.py [--guesses 20] [--precision double-double] [--methods …]
"""

import argparse
import math
import time
from fractions import Fraction

import numpy as np
from measuring import describe_machine, pin_to_one_core

import jaxfli as jf
from jaxfli.manifolds.candidates import METHODS

# From heyoka in 113-bit arithmetic, rounded to 28 digits.
TRUTH = {
    "x": Fraction("1.041239777351473912055064612"),
    "vx": Fraction("0.04608655336565835648590723313"),
}
GOALS = {"float64": 2e-14, "double-double": 1e-27}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--guesses", type=int, default=20)
    parser.add_argument("--precision", choices=GOALS, default="float64")
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=METHODS)
    args = parser.parse_args()
    pin_to_one_core()

    system = jf.CR3BP("0.0009537", "3.0368573364394607")
    job = {
        "from_": jf.lyapunov_orbit(system, "L1"),
        "to": jf.lyapunov_orbit(system, "L2"),
        "fixed": {"y": 0},
        "solver": jf.Solver(precision=args.precision),
    }
    guesses = [
        {"x": TRUTH["x"] + 1e-4 * math.cos(angle), "vx": TRUTH["vx"] + 1e-4 * math.sin(angle)}
        for angle in np.random.default_rng(0).uniform(0, 2 * np.pi, args.guesses)
    ]
    goal = GOALS[args.precision]
    print(describe_machine("optax"), "\nMedian (largest). Compiling is not counted.")
    for method in args.methods:
        jf.refine(system, guesses[0], method=method, **job)
        rows = []
        for guess in guesses:
            start = time.process_time()
            result = jf.refine(system, guess, method=method, **job)
            seconds = time.process_time() - start
            error = math.hypot(*(result.exact_point[name] - x for name, x in TRUTH.items()))
            newton = sum(stage["step"] == "newton" for stage in result.history)
            counts = result.evaluations, result.orbits, len(result.history) - 1, newton
            rows.append([error, result.error or math.nan, *counts, seconds])
        table = np.array(rows)
        print(f"\n{method}: {np.sum(table[:, 0] <= goal)} of {len(table)} within {goal:g}")
        names = (
            "true error",
            "estimate",
            "evaluations",
            "orbits",
            "steps",
            "Newton's",
            "CPU seconds",
        )
        for name, column in zip(names, table.T, strict=True):
            print(f"  {name:<12} {np.median(column):9.4g} ({column.max():.4g})", flush=True)


if __name__ == "__main__":
    main()
