"""A store is only viewed."""

import signal
import subprocess
import tomllib

import numpy as np
import pytest
from exploring import Client, bent_fli, command, write_model

import jaxfli as jf
from jaxfli.cli import main


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    config = write_model(folder := tmp_path_factory.mktemp("stored"))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("jaxfli.engines.cache.use_disk_cache", lambda: None)
        assert main(["scan", str(config), "-o", str(folder / "bent.zarr")]) == 0
    (folder / "was-run").unlink()
    return folder / "bent.zarr"


def test_the_command_shows_a_slice_runs_no_code_and_stops_at_ctrl_c(store):
    with command(store.name, cwd=store.parent, stderr=subprocess.PIPE) as (process, url):
        client, view = Client(url), {"at.rate": "4.9", "center.a": "0.5", "width.a": "0.21"}
        plan, (a, _), (values,), _ = client.picture(view)
        grid = tomllib.loads(client.result("config", view))["grid"]
        assert client.result("figure", view, format="png")
        for action in ("orbit", "refine", "connections", "manifolds"):
            assert client.fetch(f"/api/{action}", "{}")[0] == 404
        process.send_signal(signal.SIGINT)
        assert process.wait() == 130
        assert "Traceback" not in process.stderr.read()
    assert plan["slices"] == {"rate": "5"}
    np.testing.assert_allclose(values[:, 0], bent_fli(np.array(a, float), 5), rtol=1e-14)
    assert (grid["a"], grid["rate"]) == ({"min": 0.35, "max": 0.65, "n": 7}, [5])
    assert not (store.parent / "was-run").exists()


def test_a_ridge_one_point_wide_shows_when_a_result_is_pooled(store, monkeypatch):
    monkeypatch.setattr("jaxfli.explorer.stored._STRIP", 5000)
    monkeypatch.setattr("jaxfli.explorer.stored._WORTH_A_PREVIEW", 0)
    grid = {"theta": jf.Axis(0, 1, 300), "p": jf.Axis(0, 1, 200)}
    data = jf.scan(jf.StandardMap(0), grid, {"fli": jf.FLI(1)})
    data.fli[:] = 0
    data.fli[123], data.fli[:, 77] = 1, 2
    with jf.explore(data, browser=False, block=False) as explorer:
        _, _, (values,), _ = Client(explorer.url).picture({"points": "20"})
    truth = np.zeros((20, 20))
    truth[123 // 15], truth[:, 77 // 10] = 1, 2
    np.testing.assert_array_equal(values, truth)


def test_a_store_takes_only_settings_of_its_picture(store, capsys):
    assert main(["explore", str(store), "--set", "system.rate=1"]) == 2
    assert "only viewed" in capsys.readouterr().err
