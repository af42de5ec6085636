"""Kill `jaxfli scan` at seeded random moments, run it again, and compare with an unbroken run.

    python experiments/kill_and_resume.py [--kills 20] [--seed 0]

After each kill the store must be absent or open in plain xarray with only whole, right tiles.
After each second run it must equal the unbroken run's store, byte for byte. Exits 1 otherwise.
"""

import argparse
import random
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import xarray as xr

CONFIG = """
[system]
name = "standard-map"
k = 1.1

[grid]
theta = {{ min = -3, max = 3, n = {n} }}
p = {{ min = -3, max = 3, n = {n} }}

[indicators.forward]
time = {time}

[indicators.backward]
time = -{time}
"""
INDICATORS = ("forward", "backward")
SIGNALS = (signal.SIGKILL, signal.SIGKILL, signal.SIGTERM, signal.SIGINT)
NOT_COMPUTED = 6


def command(config: Path, store: Path) -> list[str]:
    jaxfli = shutil.which("jaxfli", path=Path(sys.executable).parent) or "jaxfli"
    return [jaxfli, "scan", str(config), "-o", str(store)]


def run(config: Path, store: Path) -> None:
    result = subprocess.run(command(config, store), capture_output=True, text=True)
    if result.returncode:
        raise AssertionError(f"the scan exited with {result.returncode}:\n{result.stderr}")


def tiles_in(store: Path) -> int:
    # Until a tile is committed its name is a dangling link, which `glob` lists too.
    return sum(chunk.exists() for chunk in store.glob("forward_status/c.*"))


def kill(config: Path, store: Path, how: signal.Signals, tiles: int, delay: float) -> None:
    """Signal a scan `delay` seconds after it has that many tiles; for 0, after it has its lock."""
    lock = store.with_name(f".{store.name}.lock")
    # A shell starts its background jobs with Ctrl-C ignored, and their children would inherit that.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    pipes = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE}
    with subprocess.Popen(command(config, store), text=True, **pipes) as process:
        while process.poll() is None and not (lock.exists() and tiles_in(store) >= tiles):
            time.sleep(0.002)
        time.sleep(delay)
        process.send_signal(how)
        log = process.communicate()[1]
    if "Traceback" in log or process.returncode in (1, 2):
        raise AssertionError(f"{how.name} made the scan exit with {process.returncode}:\n{log}")


def finished_share(store: Path, whole: xr.Dataset) -> float:
    """How much of a killed scan is there, having checked that all of that is whole and right."""
    if not store.exists():
        return 0.0
    partial = xr.open_zarr(store, chunks=None).load()
    done = partial["forward_status"].values != NOT_COMPUTED
    for name in INDICATORS:
        for variable, absent in ((name, np.nan), (f"{name}_status", NOT_COMPUTED)):
            expected = np.where(done, whole[variable], absent)
            np.testing.assert_array_equal(partial[variable], expected, err_msg=variable)
    return float(done.mean())


def contents(store: Path) -> dict[Path, bytes]:
    return {f.relative_to(store): f.read_bytes() for f in store.rglob("*") if f.is_file()}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--kills", type=int, default=20)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--n", type=int, default=500, help="points along each axis")
    parser.add_argument("--time", type=int, default=1500, help="iterates each way")
    options = parser.parse_args()
    draw = random.Random(options.seed)

    with tempfile.TemporaryDirectory() as folder:
        config, unbroken, store = (Path(folder, n) for n in ("scan.toml", "whole.zarr", "cut.zarr"))
        config.write_text(CONFIG.format(n=options.n, time=options.time))
        run(config, unbroken)
        whole, tiles = xr.open_zarr(unbroken, chunks=None).load(), tiles_in(unbroken)

        identical = 0
        for trial in range(1, options.kills + 1):
            how = draw.choice(SIGNALS)
            # One kill in five aims at the making of the store.
            after = 0 if draw.random() < 0.2 else draw.randrange(tiles)
            kill(config, store, how, after, draw.uniform(0, 0.15))
            share = finished_share(store, whole)
            run(config, store)
            same = contents(store) == contents(unbroken)
            identical += same
            verdict = "identical" if same else "DIFFERENT"
            print(f"{trial:3}  {how.name:8} {share:4.0%} stored, then {verdict}", flush=True)
            shutil.rmtree(store)
            store.with_suffix(".png").unlink(missing_ok=True)
    print(f"{identical} of {options.kills} resumed stores are identical to the unbroken one.")
    return int(identical < options.kills)


if __name__ == "__main__":
    sys.exit(main())
