import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import minimize_scalar
from truth import cosine_window

import jaxfli as jf

# Uniform motion along `a`, which stretches `c` at rate 1. The steps would grow without limit, and
# the modified FLI of the vector (0, 0, 1) is the integral of the weight along a straight line.
DRIFT = jf.Flow(
    lambda z, p: jnp.array([p["speed"] + p["push"] * z[0], 0, z[2]]),
    ("a", "b", "c"),
    {"speed": 1, "push": 0},
)
ANGLES = np.linspace(0, 2 * np.pi, 1500, endpoint=False)


def ellipse(angle, wide=1.0, tall=0.4):
    return np.stack([wide * np.cos(angle), tall * np.sin(angle), 0 * angle], axis=-1)


def distance_to_ellipse(point):
    """The least of all local minima, each found from a dense sample."""
    distances = np.linalg.norm(ellipse(ANGLES) - point, axis=1)
    dips = ANGLES[(distances <= np.roll(distances, 1)) & (distances <= np.roll(distances, -1))]
    square = lambda angle: np.sum((ellipse(angle) - point) ** 2)
    found = [minimize_scalar(square, bracket=(a - 0.01, a + 0.01)).fun for a in dips]
    return np.sqrt(min(found))


def along_line(window, a, b, time, system=DRIFT):
    fli = jf.FLI(time, window, vector=[0, 0, 1])
    return jf.scan(system, {"a": a, "b": b, "c": 0}, {"f": fli})["f"].values


@pytest.mark.parametrize("radius", [0.3, 1e-3, 1e-6])
@pytest.mark.parametrize("miss", [0, 1, 1.45, 1.51])
def test_a_long_step_does_not_jump_over_a_point(radius, miss):
    chord = lambda a: cosine_window(np.hypot(a, miss), 1)
    expected = radius * quad(chord, -1.5, 1.5, epsabs=1e-13, limit=200)[0]
    value = along_line(jf.Window([0, 0, 0], radius), -50, miss * radius, 100)
    assert value == pytest.approx(expected, rel=1e-5, abs=1e-11 * (miss < 1.5))


def test_an_orbit_that_starts_at_rest_does_not_jump_over_a_point():
    falling = jf.Flow(lambda z: jnp.array([z[1], 2, z[2]]), ("a", "b", "c"))
    distance = lambda t: np.hypot(t * t - 900, 2 * t - 60)
    expected = quad(lambda t: cosine_window(distance(t), 0.01), 29.9997, 30.0003, limit=200)[0]
    value = along_line(jf.Window([900, 60, 0], 0.01), 0, 0, 50, falling)
    assert value == pytest.approx(expected, rel=1e-5)


def test_a_thin_curve_is_felt_at_both_crossings():
    # Across a straight stretch the weight integrates to 2 * radius.
    value = along_line(jf.Window(ellipse(ANGLES), 1e-4), -30, 0, 60)
    assert value == pytest.approx(4e-4, rel=1e-5)


@pytest.mark.parametrize(("radius", "height"), [(0.05, 0.39), (0.4, 0.05), (3, 0.2)])
def test_the_weight_is_that_of_the_nearest_point_of_a_curve(radius, height):
    weight = lambda a: cosine_window(distance_to_ellipse(np.array([a, height, 0])), radius)
    expected = quad(weight, -3, 3, points=[-1, 0, 1], epsabs=1e-8, limit=200)[0]
    value = along_line(jf.Window(ellipse(ANGLES), radius), -3, height, 6)
    assert value == pytest.approx(expected, abs=2e-7)


def test_the_nearest_point_may_leap_to_the_far_side_of_a_curve():
    upright = ellipse(ANGLES)[:, [1, 0, 2]]
    weight = lambda a: cosine_window(distance_to_ellipse(np.array([0.3, a, 0])), 0.4)
    expected = 2 * quad(weight, 0, 2, epsabs=1e-8, limit=200)[0]
    assert along_line(jf.Window(upright, 0.4), -2, 0.3, 4) == pytest.approx(expected, abs=2e-7)


def test_distances_to_a_curve_match_a_dense_search(x64):
    points = np.random.default_rng(0).uniform(-1, 1, (200, 3)) * [1.3, 0.6, 0.1]
    curve = jax.tree.map(jnp.asarray, jf.Window(ellipse(ANGLES), 1).target)
    squared = jax.jit(jax.vmap(lambda z: curve.nearest(z, 1.5, True).squared))(points)
    np.testing.assert_allclose(np.sqrt(squared), list(map(distance_to_ellipse, points)), atol=1e-9)


def test_a_repeated_last_row_does_not_change_the_curve():
    rows = ellipse(ANGLES[::25])
    values = [along_line(jf.Window(r, 0.1), -3, 0.35, 6) for r in (rows, [*rows, rows[0]])]
    assert values[0] == pytest.approx(values[1], abs=1e-10)


def test_distances_wrap_in_angles():
    grid = {"theta": [0.2, 0.2 + 2 * np.pi, 0.2 - 4 * np.pi], "p": 0}
    one_step = np.linalg.norm([2 + np.cos(0.2), 1 + np.cos(0.2)]) / np.sqrt(2)
    for centre in (0, 2 * np.pi):
        data = jf.scan(jf.StandardMap(1), grid, {"f": jf.FLI(1, jf.Window([centre, 0], 0.3))})
        np.testing.assert_allclose(data["f"], cosine_window(0.2, 0.3) * np.log(one_step))


def test_a_curve_may_wind_round_an_angle():
    rotor = jf.Flow(lambda z: jnp.array([1, 0, z[2]]), ("a", "b", "c"), angles=["a"])
    equator = np.stack([ANGLES[::100] - np.pi, 0 * ANGLES[::100], 0 * ANGLES[::100]], axis=1)
    value = along_line(jf.Window(equator, 0.1), 1, 0.1, 20, rotor)
    assert value == pytest.approx(20 * 0.5, abs=1e-8)
