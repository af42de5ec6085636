import mpmath
import numpy as np
import pytest
from manifolds.grown_manifolds import crossings, standard_map_manifold, tube_section
from orbits.europa import EUROPA
from truth import REFERENCE, jacobi_constant, solve, three_body_field

import jaxfli as jf
from jaxfli.numbers import fraction

MAP = jf.StandardMap(1)


def gaps(points, others):
    """From each of `points` to the nearest of `others`."""
    return np.linalg.norm(points[:, None, :2] - others[None, :, :2], axis=-1).min(axis=1)


def assert_complete(found, unstable, stable, box, time, within, at_least=6):
    """None twice, and none missed of those that fly for less than `time`."""
    points = np.array([[*one.point.values()] for one in found])
    first, second = crossings(unstable, stable)
    low, high = np.transpose(box)
    inside = np.all((first[:, :2] > low) & (first[:, :2] < high), axis=1)
    expected = first[inside & (first[:, 2] <= time) & (second[:, 2] <= time)]
    assert len(expected) >= at_least
    assert gaps(expected, points).max() < within
    assert len(np.unique(points.round(9), axis=0)) == len(points)


def assert_arrives(one, mu, jacobi):
    """Newton's equations, with SciPy, wind the orbit onto both ends."""
    start = np.array([one.point["x"], 0, one.point["vx"], 0])
    start[3] = np.sqrt(jacobi_constant(mu, start) - jacobi)
    for (name, orbit), sign in zip(one.ends.items(), (-1, 1), strict=True):
        time = one.flight_time[name] + sign * 0.8 * orbit.period
        end = solve(three_body_field(mu), start, time).y[:, -1]
        assert np.linalg.norm(orbit.points - end, axis=1).min() < one.radius / 20


def test_the_standard_maps_homoclinic_points_are_those_of_its_grown_manifolds(saddle):
    box = [(0.5, 5.8), (0.1, 2.2)]
    grid = {"theta": jf.Axis(*box[0], 400), "p": jf.Axis(*box[1], 400)}
    found = jf.connections(MAP, grid, time=8, **saddle)
    grown = (standard_map_manifold(1, sign, 8, box) for sign in (1, -1))
    assert_complete(found, *grown, box, time=7, within=1e-3)
    for one in found:
        ahead = behind = (*one.point.values(),)
        for _ in range(19):
            p = ahead[1] + np.sin(ahead[0])
            ahead, theta = (ahead[0] + p, p), behind[0] - behind[1]
            behind = theta, behind[1] - np.sin(theta)
        assert np.abs(np.sin(np.array([ahead, behind]) / 2)).max() < 1e-4


@pytest.mark.slow
@pytest.mark.parametrize(
    ("system", "box", "at_least"),
    [
        (
            jf.CR3BP.preset("sun-jupiter", REFERENCE["cr3bp"]["jacobi"]),
            [(1.015, 1.05), (0.02, 0.05)],
            6,
        ),
        (jf.CR3BP.preset("earth-moon", "3.15"), [(1.04, 1.11), (-0.12, 0.24)], 5),
    ],
    ids=["sun-jupiter", "earth-moon"],
)
def test_the_three_body_connections_are_those_of_the_grown_tubes(system, box, at_least):
    grid = {"x": jf.Axis(*box[0], 300), "vx": jf.Axis(*box[1], 300), "y": 0}
    found = jf.connections(system, grid, from_="L1", to="L2", time=6)
    assert max(one.error for one in found) < 1e-12
    ends, radius = found[0].ends.values(), found[0].radius
    tubes = [
        tube_section(float(system.mu), orbit, sign, radius, 7.5, box)
        for orbit, sign in zip(ends, (1, -1), strict=True)
    ]
    assert_complete(found, *tubes, box, 5.8, within=2e-4, at_least=at_least)
    for one in found:
        assert_arrives(one, float(system.mu), float(system.jacobi))


@pytest.mark.slow
def test_all_of_europas_published_connections_are_found(europa):
    system, ends = europa
    grid = {"x": jf.Axis(-1.25, -1.09, 400), "vx": jf.Axis(-0.11, -0.05, 400), "y": 0}
    found = jf.connections(system, grid, method="newton", **ends)
    points = np.array([[*one.point.values()] for one in found])
    assert gaps(np.array(EUROPA["published"]), points).max() < 2e-6


def test_double_double_keeps_connections_apart_that_float64_cannot(saddle):
    # Orbits this near the primary point stay by the saddle, loop once, and return to it.
    p = fraction(REFERENCE["standard_map_homoclinic"]["p"])
    grid = {"theta": "pi", "p": jf.Axis.centered(p, "4e-16", 400)}
    wide = jf.Solver(precision="double-double")
    found = jf.connections(MAP, grid, to=saddle["to"], time=52, solver=wide, method="newton")
    offsets = np.array([float(one.exact_point["p"] - p) for one in found])
    assert len(found) >= 3
    assert np.abs(offsets).min() < 1e-26
    assert np.diff(offsets).min() > 1e-20
    for one in found:
        with mpmath.workdps(60):
            theta, action = +mpmath.pi, mpmath.mpf(1) * one.exact_point["p"]
            for _ in range(int(one.closest_time["to"])):
                theta += (action := action + mpmath.sin(theta))
        assert one.closest_time["to"] > one.flight_time["to"] + 8
        assert abs(mpmath.sin(theta / 2)) + abs(mpmath.sin(action / 2)) < 1e-4


def test_an_axis_may_be_a_parameter(saddle):
    grid = {
        "theta": "pi",
        "p": REFERENCE["standard_map_homoclinic"]["p"],
        "k": jf.Axis(0.97, 1.02, 6),
    }
    (one,) = jf.connections(MAP, grid, time=6, method="newton", **saddle)
    assert one.point["k"] == pytest.approx(1, abs=1e-13)


def test_a_coarse_grid_finds_the_papers_point(paper):
    system, ends = paper
    grid = {"x": jf.Axis(1.04, 1.042, 12), "vx": jf.Axis(0.045, 0.047, 12), "y": 0}
    (one,) = jf.connections(system, grid, time=4, **ends)
    truth = REFERENCE["cr3bp"]["heteroclinic_L1_to_L2"]
    assert all(abs(x - fraction(truth[name])) < 2e-14 for name, x in one.exact_point.items())


def test_double_double_gives_every_digit_of_a_connection(saddle):
    grid = {"theta": jf.Axis(3, 3.3, 30), "p": jf.Axis(1.7, 1.9, 30)}
    (one,) = jf.connections(
        MAP, grid, time=6, solver=jf.Solver(precision="double-double"), **saddle
    )
    assert abs(one.exact_point["p"] - fraction(REFERENCE["standard_map_homoclinic"]["p"])) < 1e-25


def test_the_default_time_shows_the_ridges_on_a_grid_1e_25_wide(saddle):
    p = fraction(REFERENCE["standard_map_homoclinic"]["p"])
    grid = {"theta": jf.Axis.centered("pi", "1e-25", 21), "p": jf.Axis.centered(p, "1e-25", 21)}
    found = jf.connections(MAP, grid, solver=jf.Solver(precision="double-double"), **saddle)
    (one,) = found
    assert abs(one.exact_point["p"] - p) < 1e-27
    for name in ("unstable", "stable"):
        across = found.scan[name].values[10]
        assert across.argmax() == 10
        assert across[10] > max(across[0], across[-1]) + 1


@pytest.mark.slow
@pytest.mark.parametrize("method", ["gradient", "zoom"])
def test_double_double_gives_every_digit_of_an_earth_moon_connection(method):
    truth = REFERENCE["earth_moon_heteroclinic"]
    system, wide = jf.CR3BP(truth["mu"], truth["jacobi"]), jf.Solver(precision="double-double")
    grid = {"x": jf.Axis(1.085, 1.087, 12), "vx": jf.Axis(0.087, 0.09, 12), "y": 0}
    (one,) = jf.connections(system, grid, from_="L1", to="L2", time=5, method=method, solver=wide)
    assert one.error < 1e-28
    assert all(abs(x - fraction(truth[name])) < one.error for name, x in one.exact_point.items())


@pytest.mark.parametrize(
    "grid",
    [
        {"theta": "pi", "p": jf.Axis(1.7, 1.9, 50)},
        {"theta": jf.Axis("pi", 3.3, 30), "p": jf.Axis(1.7, 1.9, 30)},
        {"theta": jf.Axis.centered("pi", 1e-7, 20), "p": jf.Axis.centered(1.79664793, 1e-7, 20)},
    ],
    ids=["on a line", "on the edge", "within the plateau"],
)
def test_awkward_grids_lose_no_connection(saddle, grid):
    (one,) = jf.connections(MAP, grid, time=6, **saddle)
    assert one.point["p"] == pytest.approx(
        float(REFERENCE["standard_map_homoclinic"]["p"]), abs=1e-13
    )


def test_the_saddle_is_not_its_own_connection(saddle):
    grid = {"theta": jf.Axis(-0.05, 0.05, 21), "p": jf.Axis(-0.05, 0.05, 21)}
    assert jf.connections(MAP, grid, time=5, **saddle) == []


def test_one_manifold_on_a_plane_is_refused(saddle):
    with pytest.raises(jf.InputError, match="in curves, not in points"):
        jf.connections(MAP, {"theta": [0, 1], "p": [0, 1]}, to=saddle["to"])
