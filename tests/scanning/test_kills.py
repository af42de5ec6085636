"""A few of the kills of experiments/kill_and_resume.py, all on one store."""

import runpy
import signal
from pathlib import Path
from types import SimpleNamespace

import jaxfli as jf

SCRIPT = Path(__file__).parents[2] / "experiments" / "kill_and_resume.py"


def test_command_carries_on_after_each_kind_of_kill(tmp_path):
    script = SimpleNamespace(**runpy.run_path(str(SCRIPT)))
    n, time = 200, 2500
    config, store = tmp_path / "scan.toml", tmp_path / "out.zarr"
    config.write_text(script.CONFIG.format(n=n, time=time))
    whole = jf.scan(
        jf.StandardMap("1.1"),
        {"theta": jf.Axis(-3, 3, n), "p": jf.Axis(-3, 3, n)},
        {"forward": jf.FLI(time), "backward": jf.FLI(-time)},
    )

    shares = []
    for how in (signal.SIGKILL, signal.SIGINT, signal.SIGTERM):
        script.kill(config, store, how, tiles=script.tiles_in(store) + 1, delay=0)
        shares.append(script.finished_share(store, whole))
    assert 0 < shares[0] < 1 and shares == sorted(shares)
    script.run(config, store)
    assert script.finished_share(store, whole) == 1
