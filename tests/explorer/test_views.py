"""What a view holds, against closed forms."""

import base64
import tomllib
from fractions import Fraction

import numpy as np
import pytest
import xarray as xr
from exploring import HOSTILE, Client, bent_fli, floats
from truth import REFERENCE

import jaxfli as jf
from jaxfli.cli import main
from jaxfli.explorer import sheets
from jaxfli.explorer.passes import Passes

FIXED = {"points": "41", "time.fli": "2"}


def test_a_picture_comes_coarse_first_and_has_the_true_values(client):
    view = FIXED | {"center.a": "0.3", "width.a": "0.2", "at.rate": "2.5"}
    _, (a, b), (values,), tiles = client.picture(view)
    assert (a[0], a[1], a[-1], b[0], b[-1]) == ("0.2", "0.205", "0.4", "-1", "1")
    np.testing.assert_allclose(values.T, [bent_fli(np.array(a, float), 2.5)] * 41, rtol=1e-14)
    assert tiles[0]["tile"]["region"][0][2] >= 16
    assert tiles[-1]["progress"] == 1


def test_a_parameter_can_be_an_axis(client):
    _, (rate, a), (values,), _ = client.picture(FIXED | {"across": "rate", "up": "a"})
    truth = bent_fli(np.array(a, float), np.array(rate, float)[:, None])
    np.testing.assert_allclose(values, truth, rtol=1e-14)


def test_a_pan_keeps_the_points_that_stay_in_view(client):
    client.picture(FIXED | {"at.rate": "7"})
    _, (a, _), (values,), tiles = client.picture(FIXED | {"at.rate": "7", "center.a": "0.75"})
    assert tiles[0]["progress"] == pytest.approx(31 / 41)
    np.testing.assert_allclose(values[:, 3], bent_fli(np.array(a, float), 7), rtol=1e-14)


@pytest.mark.parametrize("shape", [(401, 401), (37, 130), (11,), (1001,)])
def test_passes_ask_for_every_missing_point_once(shape):
    missing, asked = np.random.default_rng(0).random(shape) < 0.7, np.zeros(shape, int)
    for region in Passes(missing):
        asked[region] += 1
    assert asked.max() == asked[missing].min() == 1


def test_memory_of_earlier_views_is_bounded():
    recent = sheets.Recent()
    for number in range(1000):
        recent.add(number, "a sheet", sheets.MOST_BYTES // 10)
    assert list(recent.all()) == list(range(990, 1000))


def test_an_orbit_is_that_of_the_chosen_point(client):
    (leg,) = client.result("orbit", {"pick.a": "0.5", "pick.b": "1", "at.rate": "2"})["legs"]
    assert floats(leg["rows"]).tolist() == [0.5, 1, 0, 1.25, 0.5, 1, 4.0625, 0.25, 2]


def test_a_saved_config_computes_the_view_in_another_folder(client, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("jaxfli.engines.cache.use_disk_cache", lambda: None)
    text = client.result("config", FIXED | {"center.a": "0.3", "width.a": "0.2", "at.rate": "4"})
    assert tomllib.loads(text)["plot"]["title"] == HOSTILE
    (tmp_path / "view.toml").write_text(text)
    assert main(["scan", "view.toml"]) == 0
    fli = xr.open_zarr("view.zarr", consolidated=False).fli
    np.testing.assert_allclose(fli[:, 0], bent_fli(np.linspace(0.2, 0.4, 41), 4), rtol=1e-14)


def test_a_figure_is_a_file_of_the_format_asked_for(client):
    file = client.result("figure", FIXED, format="pdf", marks=[{"a": "0.5", "b": "0"}])
    assert base64.b64decode(file).startswith(b"%PDF")


def test_python_gets_the_dataset_of_an_address_and_a_notebook_the_page(bent):
    data = bent.scan(f"{bent.url}#points=11&at.rate=6")
    np.testing.assert_allclose(data.fli[:, 0], bent_fli(np.linspace(0, 1, 11), 6), rtol=1e-14)
    assert f'<iframe src="{bent.url}"' in bent._repr_html_()


def test_depth_lengthens_the_time_and_then_widens_the_precision():
    """At the saddle of rate 2, each halving of the width takes one more iterate."""
    saddle = jf.Map(lambda z: [2 * z[0] - 1, z[1] / 2], ("a", "b"))
    grid = {"a": jf.Axis(0.5, 1.5, 9), "b": 0.01}
    near = {"near": jf.FLI(5, jf.Window([1, 0], 0.25), vector=[1, 0])}
    with jf.explore(saddle, grid, near, browser=False, block=False) as explorer:
        client, view = Client(explorer.url), {"points": "11", "width.a": "1e-3"}
        plan, *_ = client.picture(view)
        assert (plan["times"], plan["precision"]) == ({"near": "15"}, "float64")
        assert client.picture(view | {"time.near": "7"})[0]["times"] == {"near": "7"}
        plan, (a,), (values,), _ = client.picture(view | {"width.a": "1e-20"})
    assert (plan["times"], plan["precision"]) == ({"near": "71"}, "double-double")
    assert Fraction(a[6]) - 1 == Fraction(1, 10**21)
    # The stay in the window, and with it the FLI, falls by log 2 when the distance doubles.
    assert values[5] == pytest.approx(71 * np.log(2))
    assert values[6] - values[7] == pytest.approx(np.log(2))


@pytest.mark.slow
def test_a_coarse_tolerance_is_taken_only_where_it_leaves_the_picture_as_it_is():
    with jf.explore("quickstart", browser=False, block=False) as explorer:
        client = Client(explorer.url)
        plan, _, values, _ = client.picture({"points": "101"})
        fine = explorer.scan("#points=101&tolerance=1e-13")
        chaotic, *_ = client.picture({"points": "11", "time.stable": "100"})
    assert (plan["tolerance"], chaotic["tolerance"]) == (1e-6, jf.Solver().step_tolerance)
    np.testing.assert_allclose(values, [fine.unstable, fine.stable], atol=1e-3)


@pytest.mark.slow
def test_a_neck_serves_as_a_window_and_as_an_end():
    with jf.explore("earth-moon-hypertubes", browser=False, block=False) as explorer:
        client = Client(explorer.url)
        view = {"points": "11", "pick.x": "1.0887", "pick.vx": "0.1052"}
        plan, *_ = client.picture(view | {"width.x": "8e-4"})
        ends = client.result("orbit", view)["ends"]
        (found,) = client.result("refine", view)
    # Szebehely's rates at the Earth-Moon L1 and L2 are 2.932 and 2.159.
    times = [float(plan["times"][name]) for name in ("unstable", "stable")]
    assert times == pytest.approx([-6 - np.log(100) / 2.932, 6 + np.log(100) / 2.159], abs=0.06)
    assert [floats(end["rows"])[0] for end in ends] == pytest.approx([0.8369, 1.1557], abs=1e-4)
    assert found["converged"]


@pytest.mark.slow
def test_the_papers_point_is_where_the_ridges_cross_at_a_width_of_1e_20():
    point = REFERENCE["cr3bp"]["heteroclinic_L1_to_L2"]
    view = {f"center.{name}": text for name, text in point.items()}
    view |= {"width.x": "1e-20", "width.vx": "1e-20", "points": "21"}
    with jf.explore("quickstart", browser=False, block=False) as explorer:
        plan, _, values, _ = Client(explorer.url).picture(view)
    assert plan["precision"] == "double-double"
    for layer in values:
        assert np.unravel_index(layer.argmax(), layer.shape) == (10, 10)
        assert np.ptp(layer) > 1
