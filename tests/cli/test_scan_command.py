import json
import math
import signal
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from jaxfli.io.writer import StoreWriter


def contents(folder):
    return {file: file.read_bytes() for file in Path(folder).rglob("*") if file.is_file()}


def test_scan_writes_a_store_and_a_picture_named_after_the_config(jaxfli, folder):
    code, out, err = jaxfli("scan shear.toml")
    assert code == 0
    assert {file.name for file in folder.iterdir()} == {"shear.toml", "shear.zarr", "shear.png"}
    data = xr.open_zarr("shear.zarr")
    assert data.fli.sizes == {"theta": 3, "p": 5}
    # Ten shears take (1, 1) / sqrt(2) to (11, 1) / sqrt(2).
    np.testing.assert_allclose(data.fli, math.log(61) / 2, rtol=1e-14)
    assert json.loads(data.attrs["config"])["system"] == {"name": "standard-map", "k": "0"}
    assert out.splitlines()[1].split() == ["fli", "2.05544", "2.05544", "15"]
    assert "100%" in err


def test_the_quickstart_gives_the_reference_values_and_counts_statuses(jaxfli):
    # From heyoka in 113-bit arithmetic, beside the paper's heteroclinic point.
    code, out, _ = jaxfli(
        "scan quickstart -o runs/v1.2 --json --set plot.dpi=30 "
        "--set grid.x=[1.04114,1.04137,1.07] --set grid.vx=[0.045987,0.046217,0.15]"
    )
    assert code == 0
    assert Path(json.loads(out)["picture"]) == Path("runs/v1.2.png")
    expected = [[1.256354798561182, 2.2455856994300682], [1.5826463298386477, 0.8313738781023096]]
    data = xr.open_zarr("runs/v1.2")
    np.testing.assert_allclose(data.stable[:2, :2], expected, atol=1e-6, rtol=0)
    x, vx, mu = data.x, data.vx, 0.0009537
    forbidden = x**2 + 2 * (1 - mu) / (x + mu) + 2 * mu / (x - 1 + mu) - vx**2 < 3.0368573364394607
    assert json.loads(out)["indicators"]["stable"]["counts"]["forbidden"] == forbidden.sum() > 0


def test_another_scan_is_refused_with_its_difference_until_overwrite_is_given(jaxfli, store):
    before = contents(store)
    code, out, err = jaxfli("scan shear.toml --set system.k=0.5")
    assert (code, out, contents(store)) == (2, "", before)
    assert "system.k was 0, and is now 0.5" in err
    assert jaxfli("scan shear.toml --set system.k=0.5 --overwrite").code == 0
    assert contents(store) != before


def test_a_change_to_the_plot_alone_computes_nothing(jaxfli, store):
    code, _, err = jaxfli("scan shear.toml --set plot.title=Shear --set system.k=0.00")
    assert code == 0
    assert "nothing is computed" in err


@pytest.mark.parametrize("flags", ["-o mine", "-o mine --overwrite", "-o mine/notes.txt/a.zarr"])
def test_what_is_not_a_store_is_never_replaced(jaxfli, flags):
    Path("mine").mkdir()
    Path("mine/notes.txt").write_text("a year's work")
    before = contents(".")
    code, _, err = jaxfli(f"scan shear.toml {flags}")
    assert (code, contents(".")) == (2, before)
    assert "mine" in err


def test_a_picture_from_elsewhere_stops_the_scan_before_it_starts(jaxfli):
    Path("shear.png").write_bytes(b"a photograph")
    code, _, err = jaxfli("scan shear.toml")
    assert (code, Path("shear.png").read_bytes()) == (2, b"a photograph")
    assert "--overwrite" in err
    assert not Path("shear.zarr").exists()


def test_a_forbidden_grid_is_refused_and_nothing_is_written(jaxfli, folder):
    code, _, err = jaxfli(
        "scan quickstart --set grid.x=1.07 --set grid.vx=[1,2] --set plot=none "
        "--set indicators={fli={time=1}}"
    )
    assert code == 2
    assert err.startswith("quickstart: ") and "forbidden" in err
    assert [file.name for file in folder.iterdir()] == ["shear.toml"]


def test_points_from_a_file_keep_their_order(jaxfli):
    Path("starts.csv").write_text("p,theta\n0.5,3\n0.1,1\n0.3,2\n")
    assert jaxfli("scan shear.toml --set grid=none --set points.file=starts.csv").code == 0
    assert xr.open_zarr("shear.zarr").theta.values.tolist() == [3, 1, 2]
    assert "3, with" in jaxfli("info shear.zarr").out


@pytest.mark.parametrize(("number", "expected"), [(signal.SIGINT, 130), (signal.SIGTERM, 143)])
def test_a_signal_says_how_to_resume_and_the_scan_resumes(jaxfli, monkeypatch, number, expected):
    # A shell starts its background jobs with Ctrl-C ignored.
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    with monkeypatch.context() as patch:
        patch.setattr(StoreWriter, "write", lambda *_: signal.raise_signal(number))
        code, out, err = jaxfli("scan shear.toml --overwrite")
    signal.signal(signal.SIGINT, previous)
    assert (code, out) == (expected, "")
    assert "run the same command without --overwrite to resume" in err
    assert "0 of 15 points" in jaxfli("info shear.zarr").out
    assert jaxfli("plot shear.zarr").code == 0
    assert jaxfli("scan shear.toml").code == 0
    assert "15 of 15 points; complete" in jaxfli("info shear.zarr").out
