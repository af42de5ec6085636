import csv

import numpy as np
import pytest
import xarray as xr

import jaxfli as jf
from jaxfli.manifolds import ridge_curves


def scan_of(distance, name="stable", n=101):
    """What a modified FLI looks like at `distance(x, y)` from a manifold."""
    x = y = np.linspace(-1, 1, n)
    values = np.maximum(-np.log(np.abs(distance(x[:, None], y)) * 5 + 1e-9), 0)
    variables = {name: values, f"{name}_status": np.zeros(values.shape, np.uint8)}
    return xr.Dataset({k: (("x", "y"), v) for k, v in variables.items()}, {"x": x, "y": y})


def circle(x, y):
    return np.hypot(x - 0.013, y) - 0.6


def test_a_circle_is_one_closed_ordered_curve_well_within_a_pixel():
    (curve,) = jf.ridges(scan_of(circle))["stable"]
    assert np.abs(circle(*curve.T)).max() < 0.02 / 20
    turns = np.diff(np.unwrap(np.arctan2(curve[:, 1], curve[:, 0])))
    assert abs(turns.sum()) == pytest.approx(2 * np.pi)
    assert len(set(np.sign(turns))) == 1


def test_blocks_leave_no_seams(monkeypatch):
    (whole,) = jf.ridges(scan_of(circle))["stable"]
    monkeypatch.setattr(ridge_curves, "_BLOCK_SIZE", 700)
    np.testing.assert_allclose(jf.ridges(scan_of(circle))["stable"][0], whole, atol=1e-14)


def test_the_ridge_of_a_real_scan_is_within_a_third_of_a_pixel_of_the_manifold(saddle):
    system, orbit = jf.StandardMap(1), saddle["to"]
    grid = {"theta": jf.Axis(2.5, 3.5, 101), "p": jf.Axis(1.3, 2.3, 101)}
    data = jf.scan(system, grid, {"stable": jf.FLI(11, jf.Window(orbit, 0.2))})
    curve = jf.ridges(data)["stable"][0]
    assert len(curve) > 90
    for theta, p in curve[::12]:
        exact = jf.refine(system, {"p": p}, fixed={"theta": theta}, to=orbit).point["p"]
        assert abs(p - exact) < 0.01 / 3


def test_a_file_holds_every_point_and_no_formula(tmp_path):
    found = jf.ridges(scan_of(circle, "=cmd"))
    found.save(tmp_path / "r.csv")
    header, *rows = csv.reader((tmp_path / "r.csv").read_text().splitlines())
    assert (header, rows[0][:2]) == (["indicator", "curve", "x", "y"], ["'=cmd", "0"])
    np.testing.assert_array_equal(np.array(rows)[:, 2:].astype(float), found["=cmd"][0])
    with pytest.raises(jf.InputError, match="exists"):
        found.save(tmp_path / "r.csv")


def test_a_flat_scan_has_no_ridges_and_a_line_has_peaks():
    assert jf.ridges(scan_of(lambda x, y: 1 + 0 * (x + y))) == {"stable": []}
    peaks = jf.ridges(scan_of(circle).sel(y=0))["stable"]
    np.testing.assert_allclose(np.ravel(peaks), [-0.587, 0.613], atol=1e-6)
