"""The cost of a portrait's step against its number of cells, on one core, beside a plain FLI."""

import math

from measuring import best_seconds, describe_machine, pin_to_one_core

import jaxfli as jf

CELLS = (100, 10_000, 1_000_000)
ITERATES, SIDE = 100, 150


def main() -> None:
    pin_to_one_core()
    print(describe_machine())
    grid = {"theta": jf.Axis(-3, 3, SIDE), "p": jf.Axis(-3, 3, SIDE)}

    def nanoseconds(indicator: object) -> float:
        def scan() -> object:
            return jf.scan(jf.StandardMap(0.9), grid, {"value": indicator}, threads=1)

        return 1e9 * best_seconds(scan)[0] / (SIDE**2 * ITERATES)

    print(f"plain FLI      {nanoseconds(jf.FLI(ITERATES)):7.1f} ns per iterate")
    costs = {}
    for cells in CELLS:
        n = math.isqrt(cells)
        # The region holds every orbit, so that every iterate counts in some cell.
        costs[cells] = nanoseconds(jf.Portrait(ITERATES, {"theta": (0, "2pi", n), "p": (-4, 4, n)}))
        print(
            f"N = {cells:<10,} {costs[cells]:7.1f} ns per iterate, "
            f"{costs[cells] / costs[CELLS[0]]:.2f} x the first; "
            f"log N is {math.log(cells, CELLS[0]):.2f} x"
        )


if __name__ == "__main__":
    main()
