"""Sections of the circle x = sin(t + phase), whose crossings are known exactly."""

import numpy as np
import pytest
from truth import solve, three_body_field

import jaxfli as jf

CIRCLE = jf.Flow(lambda z: [z[1], -z[0]], ("x", "v"))
TURNS = 2 * np.pi * np.arange(4)


def times(start, time, level, direction, **settings):
    section = jf.poincare_section(
        CIRCLE, start, time, {"x": level}, direction=direction, **settings
    )
    assert section.x.values == pytest.approx(level, abs=1e-12)
    return section.time.values


@pytest.mark.parametrize(
    "settings",
    [
        {},
        pytest.param({"engine": "xla"}, marks=pytest.mark.slow),
        pytest.param({"engine": "diffrax"}, marks=pytest.mark.slow),
        pytest.param({"precision": "double-double"}, marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_a_start_on_the_section_counts_once_in_its_own_direction(settings):
    assert times([0, 1], 20, 0, 1, **settings) == pytest.approx(TURNS, abs=1e-10)
    assert times([0, 1], 20, 0, -1, **settings) == pytest.approx(np.pi + TURNS[:3], abs=1e-10)
    assert times([0, 1], -20, 0, 1, **settings) == pytest.approx(-TURNS, abs=1e-10)
    assert times([0, 1], 20, 0, 0, **settings) == pytest.approx(np.pi * np.arange(7), abs=1e-10)


@pytest.mark.parametrize("depth", [1e-3, 1e-6, 1e-9])
def test_a_graze_within_one_step_crosses_twice(depth):
    half = np.arccos(1 - depth)
    expected = np.add.outer(np.pi / 2 + TURNS[:3], [-half, half]).ravel()
    assert times([0, 1], 20, 1 - depth, 0) == pytest.approx(expected, abs=1e-11 / half)


@pytest.mark.parametrize(
    ("start", "level"), [([0, 1], 1), ([0, 1], 1 + 1e-9), ([1, 0], 1), ([0, 0], 0)]
)
def test_a_touch_a_near_miss_and_rest_are_no_crossings(start, level):
    assert len(times(start, 20, level, 0)) == 0


def test_a_start_that_dips_and_returns_within_a_step_keeps_both_crossings():
    found = times([np.cos(1e-3), np.sin(1e-3)], 1, np.cos(1e-3), 0)
    assert found == pytest.approx([0, 2e-3], abs=1e-9)


def test_an_angle_is_crossed_once_a_turn_however_easy_the_steps():
    rotor = jf.Flow(lambda z: [z[1], 0], ("a", "w"), angles="a")
    section = jf.poincare_section(rotor, {"a": 0, "w": [1, -1]}, 100, {"a": "pi"})
    assert section.time.values == pytest.approx(np.pi * np.arange(1, 32, 2), abs=1e-10)
    assert not section.orbit.any()


def test_a_stroboscopic_section_has_both_ends():
    section = jf.poincare_section(CIRCLE, [0, 1], -5, period=0.5)
    assert section.x.values == pytest.approx(np.sin(-0.5 * np.arange(11)), abs=1e-10)


def test_a_maps_section_is_its_iterates_until_it_escapes():
    section = jf.poincare_section(jf.Henon(), {"x": [0, 10], "y": 0}, 2)
    assert section.x.values == pytest.approx([0, 1, -0.4, 10])
    assert section.status.values.tolist() == [0, jf.Status.ESCAPED]


def test_a_three_body_section_matches_scipy():
    start = [1.03, 0.0, 0.02, 0.1]
    truth = solve(three_body_field(0.001), start, 5, events=lambda t, z: z[0] - 1.01)
    section = jf.poincare_section(jf.CR3BP(0.001), start, 5, {"x": 1.01}, direction=0)
    assert len(truth.t_events[0]) > 3
    assert section.time.values == pytest.approx(truth.t_events[0], abs=1e-8)
    assert section.vy.values == pytest.approx(truth.y_events[0][:, 3], abs=1e-7)
    for direction, first in ((1, 0), (-1, 1)):
        on_it = jf.poincare_section(jf.CR3BP(0.001), start, 5, {"x": 1.03}, direction=direction)
        assert (on_it.time < 1e-3).sum() == 1 - first
