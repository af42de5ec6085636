from fractions import Fraction

import matplotlib
import numpy as np
import pytest

import jaxfli as jf
from jaxfli.plotting.options import Options
from jaxfli.plotting.scan import draw_scan

CENTER = "1.041239777351473912055064612"


@pytest.mark.parametrize("other", [{}, {"y": [0.5]}])
def test_one_axis_gives_a_curve_for_each_indicator(result, other):
    values = np.arange(5.0).reshape(5, *[1] * len(other))
    panel = jf.plot(result({"x": jf.Axis(0, 1, 5), **other}, a=values, b=-values)).axes[0]
    assert [line.get_ydata()[-1] for line in panel.lines] == [4, -4]
    assert panel.lines[0].get_xdata().tolist() == [0, 0.25, 0.5, 0.75, 1]


def test_a_long_curve_is_thinned_but_keeps_its_spikes(result):
    values = np.zeros(200_000)
    values[[777, 150_001]] = 3, -2
    x, y = jf.plot(result({"x": jf.Axis(0, 1, len(values))}, a=values)).axes[0].lines[0].get_data()
    assert len(y) < 10_000
    assert (y.max(), y.min()) == (3, -2)
    assert x[y.argmin()] == pytest.approx(0.75, abs=1e-3)


def test_logarithmic_offsets_are_evenly_spread_around_their_exact_centre(result):
    axis = jf.Axis.log_offsets(CENTER, "1e-25", "0.1", 50)
    panel = jf.plot(result({"y": axis}, limbs=2, a=1)).axes[0]
    assert panel.get_xlabel() == f"$y$ − {CENTER}"
    offsets = panel.lines[0].get_xdata()
    assert offsets[25:] == pytest.approx(10.0 ** np.arange(-25, 0), rel=1e-12, abs=0)
    gaps = np.diff(panel.transData.transform(np.c_[offsets, offsets])[25:, 0])
    assert gaps == pytest.approx(gaps[0])


def test_a_grid_too_narrow_for_float64_is_drawn_as_offsets(result, pixels):
    narrow = {"x": jf.Axis.centered(CENTER, "4e-25", 5), "y": jf.Axis(0, 1, 2)}
    data = result(narrow, limbs=2, a=np.array([[0.0], [0], [0], [1], [0]]))
    drawing = draw_scan(data, Options(cmap="gray", dpi=50))
    assert drawing.panels[0].get_xlabel() == f"($x$ − {CENTER}) / 10⁻²⁵"
    assert drawing.position({"x": Fraction(CENTER) + Fraction("1e-25"), "y": 1}) == [1e-25, 1]
    row = pixels(drawing.figure)[:, 20, 0]
    assert np.flatnonzero(row).mean() / len(row) == pytest.approx(0.7, abs=0.02)


def test_a_narrow_float64_axis_gets_a_short_centre(result):
    panel = jf.plot(result({"x": jf.Axis("1.041238", "1.041242", 3)}, a=1)).axes[0]
    assert panel.get_xlabel() == "($x$ − 1.04124) / 10⁻⁶"
    assert panel.lines[0].get_xdata() == pytest.approx([-2e-6, 0, 2e-6], abs=3e-16)


def test_a_wide_axis_keeps_its_own_values_in_double_double(result):
    panel = jf.plot(result({"theta": jf.Axis(0, 6, 2000)}, limbs=2, a=1)).axes[0]
    assert (panel.get_xlabel(), panel.get_xscale()) == (r"$\theta$", "linear")


def test_one_point_shows_its_value_or_its_status(result):
    for status, text in ((jf.Status.OK, "2.5"), (jf.Status.ESCAPED, "escaped")):
        assert jf.plot(result({"x": 1}, status, a=2.5)).axes[0].texts[0].get_text() == text


def test_listed_points_are_dots_in_their_order(result):
    data = result(jf.Points({"x": [3, 1, 2]}), a=np.array([7.0, 8, 9]))
    (line,) = jf.plot(data).axes[0].lines
    assert line.get_linestyle() == "None"
    assert line.get_xydata().tolist() == [[0, 7], [1, 8], [2, 9]]
    (line,) = jf.plot(data, axes="x").axes[0].lines
    assert line.get_xydata().tolist() == [[1, 8], [2, 9], [3, 7]]


@pytest.mark.parametrize("second", [0, [0, 1]])
def test_a_users_text_is_never_read_as_mathtext(result, tmp_path, second):
    text = r"_$\broken{$ <b>"
    data = result({text: [0, 1], "y": second}, **{text + "1": 1, text + "2": 1})
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        jf.plot(data, tmp_path / "a.svg", title=text + "\x1b", dpi=30)
    assert (tmp_path / "a.svg").read_text().count(r"_$\broken{$ &lt;b&gt;") == 4


@pytest.mark.parametrize(("suffix", "start"), [("png", b"\x89PNG"), ("PDF", b"%PDF")])
def test_the_suffix_picks_the_format_and_no_global_setting_changes(result, tmp_path, suffix, start):
    before = dict.copy(matplotlib.rcParams)
    jf.plot(result({"x": [0, 1], "y": [0, 1]}, a=1), tmp_path / f"a.{suffix}", dpi=30)
    assert [file.read_bytes()[:4] for file in tmp_path.iterdir()] == [start]
    assert dict.copy(matplotlib.rcParams) == before


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cmpa": "gray"}, "Did you mean 'cmap'"),
        ({"cmap": "virids"}, "Did you mean 'viridis'"),
        ({"weights": {"stabel": 1}}, "Did you mean 'stable'"),
        ({"weights": {"stable": 0}}, "one must be above 0"),
        ({"weights": [1, 2]}, "weights: must map names"),
        ({"colors": {"stable": "rde"}}, "not a colour"),
        ({"limits": (2, 1)}, "low below high"),
        ({"limits": (0, float("nan"))}, "finite"),
        ({"limits": (0, 1), "scale": "log"}, "cannot reach 0"),
        ({"dpi": 1e6}, "from 20 to 1200"),
        ({"size": (1000, 4)}, "inches"),
        ({"axes": ["z"]}, "unknown axis 'z'"),
        ({"path": "a.jpg"}, r"\.png, \.pdf or \.svg"),
    ],
)
def test_a_bad_option_is_named(result, options, message):
    with pytest.raises(jf.InputError, match=message):
        jf.plot(result({"x": [0, 1]}, stable=1), **options)
