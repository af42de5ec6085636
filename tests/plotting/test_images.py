import numpy as np
import pytest
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from scipy.ndimage import label

import jaxfli as jf
from jaxfli.io import layout
from jaxfli.plotting.statuses import LOOKS

SMALL = {"dpi": 50, "cmap": "gray"}


def grid(nx, ny):
    return {"x": jf.Axis(0, 1, nx), "vx": jf.Axis(-1, 1, ny)}


@pytest.mark.parametrize("dpi_when_rendered", [50, 23, 131])
def test_every_ridge_one_point_wide_is_drawn_at_full_strength(result, pixels, dpi_when_rendered):
    values = np.zeros((3001, 4))
    ridges = 150 + 131 * np.arange(21)
    values[ridges] = 1
    figure = jf.plot(result(grid(3001, 4), a=values), **SMALL)
    figure.set_dpi(dpi_when_rendered)
    row = pixels(figure)[:, 20, 0]
    assert set(row) == {0, 255}
    assert label(row)[1] == len(ridges)


def test_pooling_by_minimum_keeps_valleys(result, pixels):
    values = np.ones((4, 3001))
    values[:, 1234] = 0
    assert pixels(jf.plot(result(grid(4, 3001), a=values), pool="min", **SMALL)).min() == 0


def test_first_axis_runs_right_and_second_up(result, pixels):
    values = np.zeros((3, 5))
    values[2, 0] = 1
    figure = jf.plot(result(grid(3, 5), a=values), **SMALL)
    bright = pixels(figure)[..., 0] == 255
    x, y = np.array(np.nonzero(bright)).mean(axis=1) / bright.shape
    assert (x, y) == pytest.approx((5 / 6, 1 / 10), abs=0.02)
    assert (figure.axes[0].get_xlabel(), figure.axes[0].get_ylabel()) == ("$x$", r"$\dot{x}$")


def test_uneven_unsorted_values_are_drawn_where_they_belong(result, pixels):
    data = result({"x": [10, 0, 1], "y": [0, 1]}, a=np.array([[0.0], [0], [1]]))
    row = pixels(jf.plot(data, **SMALL))[:, 20, 0]
    # The cell of x = 1 reaches halfway to its neighbours: 0.5 to 5.5, of -0.5 to 14.5.
    assert np.flatnonzero(row)[[0, -1]] / len(row) == pytest.approx([1 / 15, 6 / 15], abs=0.015)


def test_pooling_block_by_block_gives_the_true_maxima(result, monkeypatch):
    values = np.random.default_rng(0).random((400, 300))
    data = result(grid(400, 300), a=values)
    monkeypatch.setattr(layout, "_BLOCK_SIZE", 2100)
    figure = jf.plot(data, size=(2, 2), dpi=50)
    expected = values.reshape(100, 4, 100, 3).max(axis=(1, 3))
    np.testing.assert_array_equal(figure.axes[0].images[0].get_array().T, expected)


def test_weights_give_the_papers_average(result):
    a, b = np.random.default_rng(0).random((2, 3, 4))
    figure = jf.plot(result(grid(3, 4), a=a, b=b), weights={"a": 100, "b": 1})
    np.testing.assert_allclose(figure.axes[0].images[0].get_array().T, (100 * a + b) / 101)


def test_each_manifold_has_its_own_colour(result, pixels):
    a = np.array([[1.0], [0], [0]])
    data = result(grid(3, 2), a=a, b=a[::-1])
    row = pixels(jf.plot(data, colors={"a": "red", "b": "blue"}, dpi=50))[:, 20]
    assert row[[5, len(row) // 2, -5]].tolist() == [[255, 0, 0], [255, 255, 255], [0, 0, 255]]


def test_indicators_without_windows_get_a_panel_each(result):
    assert len(jf.plot(result(grid(3, 2), window=False, a=1, b=2, c=3)).axes) == 3


def test_every_status_has_its_own_shade_and_a_legend_entry(result, pixels):
    status = np.arange(len(jf.Status))[:, None]
    figure = jf.plot(result(grid(len(status), 2), status=status, a=1), dpi=50)
    drawn = {tuple(rgb) for rgb in pixels(figure)[:, 20]}
    shades = {tuple(round(255 * part) for part in to_rgb(shade)) for _, shade in LOOKS.values()}
    assert len(shades) == len(jf.Status) - 1
    assert shades <= drawn
    words = [text.get_text() for text in figure.legends[0].get_texts()]
    assert words == [status.name.lower().replace("_", " ") for status in jf.Status][1:]


@pytest.mark.parametrize("scale", ["linear", "log"])
@pytest.mark.parametrize("status", [jf.Status.OK, jf.Status.NOT_COMPUTED])
def test_a_scan_of_zeros_or_of_nothing_is_drawn(result, pixels, status, scale):
    assert pixels(jf.plot(result(grid(2, 2), status=status, a=0), scale=scale, dpi=30)).size


@pytest.mark.parametrize(("values", "limits"), [([-1, 0, 3], (0, 3)), ([50, 51, 53], (50, 53))])
def test_colours_start_at_the_background_which_a_zoom_raises(result, values, limits):
    data = result(grid(3, 2), a=np.array(values)[:, None])
    assert jf.plot(data).axes[0].images[0].get_clim() == limits


def test_an_orbit_that_grazes_the_window_does_not_stretch_a_logarithmic_scale(result):
    data = result(grid(3, 2), a=np.array([[1e-16], [1], [10]]))
    assert jf.plot(data, scale="log").axes[0].images[0].get_clim() == (1e-4, 10)


def test_limits_clip_the_colours(result, pixels):
    data = result(grid(3, 2), a=np.array([[0.0], [5], [100]]))
    row = pixels(jf.plot(data, limits=(4, 6), **SMALL))[:, 20, 0]
    assert row[[5, len(row) // 2, -5]] == pytest.approx([0, 128, 255], abs=1)


def test_further_axes_are_cut_and_the_title_says_where(result):
    values = np.arange(60.0).reshape(3, 4, 5)
    data = result({"k": [1, 2, 3], **grid(4, 5)}, a=values)
    for options, index in (({}, 1), ({"at": {"k": 2.9}}, 2)):
        panel = jf.plot(data, **options).axes[0]
        assert panel.get_title() == f"k = {index + 1}"
        np.testing.assert_array_equal(panel.images[0].get_array().T, values[index])
    swapped = jf.plot(data, axes=["vx", "k"], at={"x": 0}).axes[0].images[0]
    np.testing.assert_array_equal(swapped.get_array(), values[:, 0])


def test_an_axis_can_get_a_panel_for_each_value(result):
    values = np.arange(60.0).reshape(5, 3, 4)
    data = result({"k": [1, 2, 3, 4, 5], **grid(3, 4)}, a=values)
    panels = jf.plot(data, each="k").axes
    assert [panel.get_title() for panel in panels] == [f"k = {k}" for k in range(1, 6)]
    np.testing.assert_array_equal([panel.images[0].get_array().T for panel in panels], values)
    for options in ({"each": "q"}, {"each": "k", "at": {"k": 1}}, {"each": ["k"]}):
        with pytest.raises(jf.InputError, match="each: "):
            jf.plot(data, **options)


def test_listed_points_can_be_drawn_against_two_columns(result):
    data = result(jf.Points({"x": [0, 1, 1], "vx": [0, 0, 2]}), a=np.array([1.0, 2, 3]))
    cells = jf.plot(data, axes=["x", "vx"]).axes[0].images[0].get_array().T
    assert [cells[0, 0], cells[-1, 0], cells[-1, -1], cells.count()] == [1, 2, 3, 3]


def test_a_scan_is_drawn_on_the_axes_given(result):
    figure = Figure()
    left, right = figure.subplots(1, 2)
    assert jf.plot(result(grid(3, 2), a=1), ax=right) is figure
    assert (len(left.images), len(right.images)) == (0, 1)
    with pytest.raises(jf.InputError, match="2 panels"):
        jf.plot(result(grid(3, 2), a=1, b=1), ax=left, style="panels")
