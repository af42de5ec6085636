"""The cost of a portrait's step against its number of cells, on one core, beside a plain FLI."""

import math

from measuring import best_seconds, describe_machine, pin_to_one_core

import jaxfli as jf

CELLS = (100, 10_000, 1_000_000)
# The iterates of each orbit, and the points along each axis.
RUNS = ((100, 150), (2000, 100))


def nanoseconds(indicator: jf.FLI | jf.Portrait, side: int) -> float:
    def scan() -> object:
        grid = {"theta": jf.Axis(-3, 3, side), "p": jf.Axis(-3, 3, side)}
        return jf.scan(jf.StandardMap(0.9), grid, {"value": indicator}, threads=1)

    return 1e9 * best_seconds(scan)[0] / (side**2 * indicator.time)


def main() -> None:
    pin_to_one_core()
    print(describe_machine())
    for iterates, side in RUNS:
        plain = nanoseconds(jf.FLI(iterates), side)
        print(f"{iterates} iterates: a plain FLI takes {plain:.1f} ns for each")
        for cells in CELLS:
            n = math.isqrt(cells)
            # The region holds every orbit, so that every iterate counts in some cell.
            region = {"theta": (0, "2pi", n), "p": (-4, 4, n)}
            cost = nanoseconds(jf.Portrait(iterates, region), side)
            print(f"  {cells:>9,} cells {cost:7.1f} ns, {cost / plain:.1f} x")


if __name__ == "__main__":
    main()
