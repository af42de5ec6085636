import _thread
import json
import os
import signal
import subprocess
import sys
import threading
from fractions import Fraction

import numpy as np
import pytest
import xarray as xr
from scanning.standard_map import GRID, assert_right, scan

import jaxfli as jf
from jaxfli.io.summary import summarize
from jaxfli.scanning.job import Job

SUN_JUPITER = {"mu": "0.0009537", "jacobi": "3.0368573364394607"}


@pytest.mark.parametrize("stored", [False, True])
@pytest.mark.parametrize(
    ("grid", "sizes", "fixed"),
    [
        ({"theta": 1, "p": "0.5"}, {}, {"theta": 1.0, "p": 0.5}),
        ({"theta": [1], "p": "0.5"}, {"theta": 1}, {"p": 0.5}),
        ({"p": jf.Axis(0, 1, 3), "theta": jf.Axis(1, 2, 5)}, {"p": 3, "theta": 5}, {}),
        ({"theta": [1, 2], "k": [0.5, 1, 2], "p": [3, 1]}, {"theta": 2, "k": 3, "p": 2}, {}),
        ({**GRID, "k": 2}, {"theta": 5, "p": 7}, {"k": 2.0}),
        (jf.Points({"theta": [3, 1, 2, 1, 0.5]}, {"p": 1}), {"point": 5}, {"p": 1.0}),
    ],
)
def test_each_value_lies_at_its_own_point(grid, sizes, fixed, stored, tmp_path):
    data = scan(grid, tile_size=4, store=tmp_path / "out.zarr" if stored else None)
    assert list(data.fli.sizes.items()) == list(sizes.items())
    assert_right(data, **fixed)


def test_points_keep_their_order():
    data = scan(jf.Points({"theta": np.array([3.0, 1.0, 3.0]), "p": [0, "0.1", 0]}))
    assert (data.theta.values.tolist(), data.p.values.tolist()) == ([3, 1, 3], [0, 0.1, 0])


def test_values_do_not_depend_on_tiles_or_threads():
    whole = scan(time=200)
    for size, threads in ((1, 1), (3, 4), (14, 2)):
        xr.testing.assert_identical(scan(time=200, tile_size=size, threads=threads), whole)


@pytest.mark.parametrize("as_points", [False, True])
def test_indicators_follow_a_varying_parameter(as_points):
    def indicators(system):
        return {"fli": jf.FLI(time=4 * system.parameters()["k"])}

    columns = {"theta": [1, 2, 3], "k": [2, 1, 2]} if as_points else {"theta": [1, 2], "k": [2, 1]}
    grid = jf.Points(columns, {"p": 1}) if as_points else {**columns, "p": 1}
    data = jf.scan(jf.StandardMap(5), grid, indicators)
    for k in (1, 2):
        part = data.isel({data.k.dims[0]: data.k.values == k})
        assert_right(part, p=1.0, time=4 * k)


def test_parameter_axis_is_checked_by_the_system():
    with pytest.raises(jf.InputError, match="sigma = 3 makes the map singular"):
        jf.scan(jf.ModelMap(1), {"phi": 1, "I": 0, "sigma": [0, 3, 1]}, {"fli": jf.FLI(3)})


def test_all_forbidden_grid_is_refused_before_anything_is_written(tmp_path):
    grid = {"x": jf.Axis("1.02", "1.03", 3), "vx": jf.Axis(5, 6, 3), "y": 0}
    with pytest.raises(jf.InputError, match="all 9 starting points are forbidden"):
        jf.scan(jf.CR3BP(**SUN_JUPITER), grid, {"fli": jf.FLI(1)}, store=tmp_path / "out.zarr")
    assert not list(tmp_path.iterdir())


def test_one_allowed_point_among_thousands_is_found_and_counted():
    vx = np.linspace(5, 6, 9000)
    vx[1] = 0
    data = jf.scan(jf.CR3BP(**SUN_JUPITER), {"x": "1.03", "vx": vx, "y": 0}, {"fli": jf.FLI(1)})
    summary = summarize(data)["fli"]
    assert (summary.counts[jf.Status.OK], summary.counts[jf.Status.FORBIDDEN]) == (1, 8999)
    assert summary.min == summary.max == data.fli.values[1]
    assert np.isnan(data.fli).sum() == 8999


def test_modified_fli_that_is_zero_everywhere_gets_a_hint(caplog):
    indicators = {
        "missed": jf.FLI(3, jf.Window([0, 50], 0.1)),
        "met": jf.FLI(3, jf.Window([0.5, 0], 0.1)),
    }
    data = jf.scan(jf.StandardMap(1), GRID, indicators)
    (hint,) = caplog.messages
    assert "'missed' is 0 everywhere" in hint and "radius" in hint
    assert {name: s.all_zero for name, s in summarize(data).items()} == {
        "missed": True,
        "met": False,
    }
    assert json.loads(data.met.attrs["window"])["around"] == [0.5, 0]


@pytest.mark.parametrize(
    "names",
    [
        ["theta"], ["P"], ["p_offset"], ["a", "a_status"], ["a_status", "a"], ["a", "A"],
        ["../up"], ["a\\b"], [".."], [""], ["zarr.json"], ["__a"], ["a\x1b[0m"], ["a" * 300], [1],
    ],
)  # fmt: skip
def test_clashing_and_unsafe_names_are_refused(names, tmp_path):
    indicators = {name: jf.FLI(8) for name in names}
    with pytest.raises(jf.InputError, match=r"clashes|cannot name"):
        jf.scan(jf.StandardMap(1), GRID, indicators, store=tmp_path / "out.zarr")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tolerence": 1e-9}, "Did you mean 'tolerance'"),
        ({"solver": "xla"}, "must be a Solver"),
        ({"threads": 0}, "threads must be"),
        ({"tile_size": 1.5}, "tile_size must be"),
        ({"store": "s3://bucket/out.zarr"}, "local or mounted"),
        ({"config": {"when": object()}}, "JSON"),
        ({"grid": [1, 2]}, "must be Points, or a mapping"),
        ({"grid": {"thetta": 1, "p": 0}}, "Did you mean 'theta'"),
        ({"grid": {"theta": jf.Axis.centered(1, "1e-25", 5), "p": 0}}, "double-double"),
    ],
)
def test_bad_request_is_named(options, message):
    with pytest.raises(jf.InputError, match=message):
        scan(**options)


def test_scans_past_the_limits_are_refused(tmp_path):
    def square(n):
        return {name: {"min": 0, "max": 1, "n": n} for name in GRID}

    with pytest.raises(jf.InputError, match="past the limit"):
        scan(square(10**7))
    with pytest.raises(jf.InputError, match=r"of memory.*store="):
        scan(square(10**6))
    indicators = {f"fli{index}": jf.FLI(1) for index in range(1000)}
    with pytest.raises(jf.InputError, match="its disk has"):
        jf.scan(jf.StandardMap(1), square(10**6), indicators, store=tmp_path / "out.zarr")
    assert not list(tmp_path.iterdir())


def test_narrow_grid_survives_saving_and_loading(tmp_path):
    center, width = "1.2345678901234567890123456789", Fraction(1, 10**25)
    grid = {"theta": jf.Axis.centered(center, width, 5), "p": "0.1"}
    scan(grid, precision="double-double", store=tmp_path / "out.zarr")
    data = xr.open_zarr(tmp_path / "out.zarr").load()

    offsets = [width * step / 4 for step in range(-2, 3)]
    assert [Fraction(x) - Fraction(center) for x in data.theta_exact.values] == offsets
    assert data.theta_offset.values.tolist() == [float(offset) for offset in offsets]
    assert data.theta_offset.attrs["center"] == center
    assert_right(data, p=0.1)
    # The FLI is smooth, so on so narrow a grid it is a straight line, seen only in its low part.
    rises = np.diff(data.fli_low.values)
    assert rises[0] != 0
    np.testing.assert_allclose(rises, rises[0], rtol=1e-2)


def test_progress_is_shown_on_request_with_the_time_left(capsys):
    scan(tile_size=7)
    assert capsys.readouterr().err == ""
    scan(tile_size=7, progress=True)
    out, err = capsys.readouterr()
    assert out == ""
    assert "20% of 35 points, about" in err and " left" in err and "100% of 35 points" in err


def test_terminal_gets_a_bar(capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    scan(progress=False)
    assert capsys.readouterr().err == ""
    scan()
    assert "100% of 35 points" in capsys.readouterr().err


def test_ctrl_c_stops_tiles_that_would_run_for_hours(monkeypatch):
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    compute, once = Job.compute, threading.Lock()

    def interrupted(*arguments):
        if once.acquire(blocking=False):
            threading.Timer(0.2, _thread.interrupt_main).start()
        return compute(*arguments)

    monkeypatch.setattr(Job, "compute", interrupted)
    with pytest.raises(KeyboardInterrupt):
        scan(time=10**11)
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("jaxfli")]


DEVICES = """
import jax, numpy as np, jaxfli as jf
from jaxfli.scanning.job import Job

used, compute = set(), Job.compute
Job.compute = lambda job, starts, device, cancel: (
    used.add(device), compute(job, starts, device, cancel))[1]

# Orbits escape after anything from 2 iterates to never, so the tiles are very uneven.
system = jf.Map(lambda z: 1.01 * z, ("x",), escape_radius=1e6)
x = np.geomspace(1e-30, 9.9e5, 48)
data = jf.scan(system, {"x": x}, {"fli": jf.FLI(3000)}, engine="xla", tile_size=4)
assert used == set(jax.local_devices()) and len(used) == 3, used
stays = x * 1.01**3000 < 1e6
assert 0 < stays.sum() < len(x)
np.testing.assert_array_equal(data.fli_status, np.where(stays, 0, jf.Status.ESCAPED))
np.testing.assert_allclose(data.fli, np.where(stays, 3000 * np.log(1.01), np.nan), rtol=1e-10)
"""


def test_uneven_tiles_run_on_all_devices():
    environment = {**os.environ, "JAX_PLATFORMS": "cpu", "JAX_NUM_CPU_DEVICES": "3"}
    environment.pop("XLA_FLAGS", None)
    subprocess.run([sys.executable, "-c", DEVICES], env=environment, check=True)
