"""A few of the kills of experiments/kill_and_resume.py."""

import json
import runpy
import signal
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

import jaxfli as jf
from jaxfli.io.store import open_store

SCRIPT = Path(__file__).parents[2] / "experiments" / "kill_and_resume.py"


def test_killed_command_leaves_whole_tiles_and_carries_on_from_them(tmp_path):
    script = SimpleNamespace(**runpy.run_path(str(SCRIPT)))
    n, time = 150, 2500
    config, store = tmp_path / "scan.toml", tmp_path / "out.zarr"
    config.write_text(script.CONFIG.format(n=n, time=time))
    request = (
        jf.StandardMap("1.1"),
        {"theta": jf.Axis(-3, 3, n), "p": jf.Axis(-3, 3, n)},
        {"forward": jf.FLI(time), "backward": jf.FLI(-time)},
    )
    whole = jf.scan(*request)

    shares = []
    for how in (signal.SIGKILL, signal.SIGINT):
        script.kill(config, store, how, tiles=script.tiles_in(store) + 1, delay=0)
        shares.append(script.finished_share(store, whole))
    assert 0 < shares[0] < shares[1]
    jf.scan(*request, store=store, config=json.loads(open_store(store).attrs["config"]))
    assert script.finished_share(store, whole) == 1


def test_a_tile_that_is_not_yet_committed_is_not_counted(tmp_path):
    (chunks := tmp_path / "forward_status").mkdir()
    (chunks / "c.0.0").write_bytes(b"tile")
    (chunks / "c.1.0").symlink_to("../.written/forward_status/c.1.0")
    assert runpy.run_path(str(SCRIPT))["tiles_in"](tmp_path) == 1


@pytest.mark.slow
def test_stores_resumed_after_seeded_kills_equal_the_unbroken_one():
    subprocess.run([sys.executable, SCRIPT, "--kills", "4", "--n", "250"], check=True)
