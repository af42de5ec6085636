"""Whole `jaxfli scan` commands with `solver.adaptive` and without, each from an empty cache."""

import argparse
import tempfile
from itertools import product
from pathlib import Path

import numpy as np
from measuring import describe_machine, settings, timed_command

from jaxfli.io.layout import stored_blocks
from jaxfli.io.store import open_store


def sides(n: int) -> list[str]:
    return [f"grid.x.n={n}", f"grid.vx.n={n}"]


MOON = [
    *("system.mu=0.0121505816", "system.jacobi=3.165", "indicators.stable.window.radius=1e-3"),
    *("grid.x.min=0.99", "grid.x.max=1.15", "grid.vx.min=-0.4", "grid.vx.max=0.4"),
]
# The config, its settings, and whether a full scan is run beside it.
CASES = {
    "paper": ("paper-tubes-5", [], True),
    "moon": ("paper-tubes-5", MOON, True),
    "long": ("paper-tubes-100", sides(500), True),
    "huge": ("paper-tubes-5", sides(16_000), False),
}


def missed(folder: str) -> tuple[int, int]:
    """How many of the full scan's values that are not 0 were skipped. The others must be equal."""
    full, sparse = (open_store(Path(folder, f"{name}.zarr")) for name in ("false", "true"))
    lost = total = 0
    # By blocks, since a later command's peak memory would count this process's too.
    for name, region in product(("unstable", "stable"), stored_blocks(sparse["stable"])):
        truth, skipped = full[name][region].values, sparse[f"{name}_skipped"][region].values
        np.testing.assert_array_equal(sparse[name][region].values[~skipped], truth[~skipped])
        lost, total = lost + np.sum(np.abs(truth[skipped]) > 0), total + np.sum(np.abs(truth) > 0)
    return lost, total


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", default=list(CASES), choices=list(CASES))
    print(describe_machine())
    for case in parser.parse_args().cases:
        config, changes, is_compared = CASES[case]
        with tempfile.TemporaryDirectory() as folder:
            for key in ("true", "false")[: 1 + is_compared]:
                request = "-o", f"{key}.zarr", *settings(*changes, f"solver.adaptive={key}")
                seconds, peak = timed_command(folder, "scan", config, *request, cache=key)
                print(f"{case}, adaptive = {key}: {seconds:.1f} s, {peak:.2f} GB", flush=True)
            if is_compared:
                print("{}: missed {} of {}".format(case, *missed(folder)), flush=True)


if __name__ == "__main__":
    main()
