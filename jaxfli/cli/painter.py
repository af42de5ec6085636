"""Draws a scan's picture in a second process, which loads matplotlib while this one loads JAX."""

import gc
import importlib
import io
import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from jaxfli.cli.exits import exit_code
from jaxfli.cli.output import note
from jaxfli.cli.plot import draw_store


@contextmanager
def painter(store: Path, picture: Path) -> Iterator[Callable[[], Callable[[], None]]]:
    """Gives the function to call once the store is finished, which gives the one that waits."""
    helper = _start_helper(store, picture) if _is_worth_a_process() else None

    def begin() -> Callable[[], None]:
        if helper is not None and helper.stdin is not None:
            with suppress(OSError):
                os.write(helper.stdin.fileno(), b"!")
        return finish

    def finish() -> None:
        if helper is not None:
            notes = helper.communicate()[1].decode(errors="replace").strip()
            if helper.returncode == 0:
                return note(notes) if notes else None
        # If the helper failed, this either works or says why not.
        draw_store(store, picture)

    try:
        yield begin
    finally:
        if helper is not None and helper.returncode is None:
            helper.terminate()
            helper.communicate()


def _is_worth_a_process() -> bool:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return cores != 1 and "matplotlib.figure" not in sys.modules


def _start_helper(store: Path, picture: Path) -> subprocess.Popen[bytes] | None:
    with suppress(OSError):
        # -P keeps files in the current folder from shadowing modules.
        return subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, store, picture],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
        )
    return None


def _help(store: Path, picture: Path) -> None:
    gc.set_threshold(100_000)
    for module in ("jaxfli.plotting.scan", "jaxfli.config.document", "zarr"):
        importlib.import_module(module)
    import xarray
    from matplotlib.figure import Figure

    # Xarray's readers and array types, fonts and the mathtext parser all load on first use.
    xarray.backends.list_engines()
    xarray.Dataset(coords={"x": [0.0]})
    figure = Figure(figsize=(1, 1))
    figure.text(0, 0, "$x$ x")
    figure.savefig(io.BytesIO(), format="png")
    # If the scan is killed, the pipe closes with nothing in it.
    if sys.stdin.buffer.read(1):
        draw_store(store, picture)


if __name__ == "__main__":
    # Not sys.exit: the scan is waiting, and tidying up the interpreter takes a while.
    os._exit(exit_code(lambda: _help(*map(Path, sys.argv[1:]))))
