"""Ridges of three axes, on values that are `-log(distance)` from a known sphere."""

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

import jaxfli as jf
from jaxfli.plotting.facets import ridge_facets

GRID = {"x": jf.Axis(-1, 1, 24), "vx": jf.Axis(-1, 1, 30), "z": jf.Axis(-1, 1, 20)}


def near_sphere(shape, radius=0.7):
    places = np.meshgrid(*(np.linspace(-1, 1, n) for n in shape), indexing="ij")
    return np.maximum(-np.log(np.abs(np.linalg.norm(places, axis=0) - radius) / 0.25 + 1e-9), 0)


def red_share(figure):
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    red, green = np.asarray(canvas.buffer_rgba()).astype(int).T[:2]
    return np.mean(red > green + 30)


def test_facets_lie_on_the_ridge_and_cover_it():
    corners, normals = ridge_facets(near_sphere((41,) * 3))
    centres = corners.mean(axis=1) - 20
    radii = np.linalg.norm(centres, axis=1)
    assert np.abs(radii - 14).max() < 1 / 4  # The nearest pixels are up to 1/2 away.
    assert np.abs(np.sum(normals * centres, axis=1) / radii).min() > 0.99
    spots = np.random.default_rng(0).normal(size=(300, 1, 3))
    spots *= 14 / np.linalg.norm(spots, axis=-1, keepdims=True)
    reach = np.linalg.norm(corners[:, 0] - 20 - centres, axis=1)
    assert np.all(np.any(np.linalg.norm(spots - centres, axis=-1) < reach, axis=1))


def test_three_axes_with_windows_are_surfaces_and_can_still_be_cut(result):
    data = result(GRID, stable=near_sphere((24, 30, 20)))
    (ax,) = jf.plot(data, view=[40, 10]).axes
    assert (ax.name, ax.elev, ax.get_zlabel()) == ("3d", 40, "$z$")
    assert jf.plot(data, at={"z": 0}).axes[0].name == "rectilinear"
    assert jf.plot(data, ax=Figure().subplots()).axes[0].name == "rectilinear"
    plain = result(GRID, window=False, fli=near_sphere((24, 30, 20)))
    assert jf.plot(plain).axes[0].name == "rectilinear"
    assert jf.plot(plain, axes=["z", "x", "vx"]).axes[0].get_xlabel() == "$z$"


def test_a_pooled_axis_gives_the_same_picture(result, monkeypatch):
    coarse = red_share(jf.plot(result(GRID, stable=near_sphere((24, 30, 20))), dpi=40))
    monkeypatch.setattr("jaxfli.plotting.surfaces._MOST_POINTS_A_SIDE", 30)
    monkeypatch.setattr("jaxfli.io.layout._BLOCK_SIZE", 4000)
    fine = result(GRID | {"x": jf.Axis(-1, 1, 89)}, stable=near_sphere((89, 30, 20)))
    assert coarse > 0.05
    assert red_share(jf.plot(fine, dpi=40, axes=["z", "x", "vx"])) == pytest.approx(coarse, rel=0.1)


def test_a_scan_without_ridges_says_so(result):
    figure = jf.plot(result(GRID, stable=np.zeros((24, 30, 20))))
    assert figure.legends[0].get_texts()[0].get_text().endswith("(no ridge)")


def test_what_cannot_be_a_surface_is_refused(result):
    data = result(GRID, stable=near_sphere((24, 30, 20)))
    with pytest.raises(jf.InputError, match='projection="3d"'):
        jf.plot(data, axes=list(GRID), ax=Figure().subplots())
    with pytest.raises(jf.InputError, match="two values or more"):
        jf.plot(data.isel(z=[0]), axes=list(GRID))
    with pytest.raises(jf.InputError, match="elevation, azimuth"):
        jf.plot(data, view=[10])
