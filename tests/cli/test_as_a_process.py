"""What only a process of its own can show."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from jaxfli.cli import painter

WITHOUT_JAX = """
import sys
from jaxfli.cli import main
assert main(["--help"]) == main(["scan", "--help"]) == 0
assert not {"pydantic", "xarray"} & set(sys.modules)
for setting in ("system.muu=1", "grid.z=0", "indicators.stable.window.around=L9", "plot.dpi=0"):
    assert main(["scan", "quickstart", "--set", setting]) == 2
assert not {"xarray", "matplotlib"} & set(sys.modules)
for command in ("plot", "info", "export"):
    assert main([command, "shear.zarr"]) == 0
assert not {"jax", "matplotlib.pyplot"} & set(sys.modules)
"""


def test_help_mistakes_and_stored_results_never_load_jax(store):
    done = subprocess.run([sys.executable, "-c", WITHOUT_JAX], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def run_examples(stdout):
    command = [sys.executable, "-m", "jaxfli", "examples"]
    done = subprocess.run(command, stdout=stdout, stderr=subprocess.PIPE, text=True)
    return done.returncode, done.stderr


def test_a_closed_pipe_is_no_error():
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer, "w") as pipe:
        assert run_examples(pipe) == (0, "")


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
def test_a_full_stdout_gets_one_line():
    with open("/dev/full", "w") as full:
        code, err = run_examples(full)
    assert (code, err) == (2, "cannot write to standard output: No space left on device.\n")


def test_the_second_process_draws_the_same_picture(jaxfli, store, monkeypatch):
    assert jaxfli(f"plot {store} -o here.png").code == 0
    monkeypatch.setattr(painter, "_is_worth_a_process", lambda: True)
    monkeypatch.setattr(painter, "draw_store", lambda *_: pytest.fail("drawn in this process"))
    with painter.painter(store, Path("there.png")) as begin:
        begin()()
    assert Path("there.png").read_bytes() == Path("here.png").read_bytes()
