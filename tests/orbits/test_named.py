"""Named families against JPL's Three-Body Periodic Orbits catalogue, and against SciPy."""

import numpy as np
import pytest
from truth import jacobi_constant, solve, three_body_field

import jaxfli as jf

EARTH_MOON, PHOBOS = "1.215058560962404e-2", "1.611081404409632e-8"
# The mass ratio, the family, its keys, and the row's Jacobi constant, period and stability index.
JPL = [
    (EARTH_MOON, "dro", {}, "2.8161494833101", 5.50150379259817, 1),
    (EARTH_MOON, "lyapunov", {"point": "L2"}, "3.00064739168281", 4.53087964877719, 107.239),
    (EARTH_MOON, "resonant", {"ratio": "3:1"}, "3.20597733834907", 6.519867392650611, 4.14615),
    (PHOBOS, "dro", {}, "2.99999004459787", 4.740633362688608, 1),
]


@pytest.mark.parametrize(("mu", "family", "keys", "jacobi", "period", "index"), JPL)
def test_members_match_jpl(mu, family, keys, jacobi, period, index):
    orbit = jf.named_orbit(jf.CR3BP(mu, jacobi), family, **keys)
    assert orbit.period == pytest.approx(period, abs=1e-8)
    assert orbit.stability_index == pytest.approx(index, rel=1e-4)
    assert orbit.state[1] == orbit.state[2] == 0


@pytest.mark.parametrize(("mu", "family", "keys", "jacobi", "period", "index"), JPL[:2])
def test_the_period_picks_the_same_member(mu, family, keys, jacobi, period, index):
    orbit = jf.named_orbit(jf.CR3BP(mu), family, **keys, period=period)
    assert orbit.period == pytest.approx(period, abs=1e-13)
    assert float(orbit.system.jacobi) == pytest.approx(float(jacobi), abs=1e-9)


def test_nth_takes_the_member_past_the_longest_period():
    first, second = (
        jf.named_orbit(jf.CR3BP(EARTH_MOON), "lyapunov", point="L1", period=7.42893, nth=nth)
        for nth in (1, 2)
    )
    assert float(first.system.jacobi) == pytest.approx(2.7671, abs=1e-4)  # JPL's row.
    assert float(second.system.jacobi) < 2.7
    assert second.period == pytest.approx(7.42893, abs=1e-12)


@pytest.mark.parametrize(
    ("mu", "family", "point", "jacobi", "period"),
    [
        (EARTH_MOON, "short-period", "L4", 2.95, 6.56),
        (EARTH_MOON, "long-period", "L5", 2.98801, 21.07),
        pytest.param(PHOBOS, "short-period", "L5", 2.9, 2 * np.pi, marks=pytest.mark.slow),
    ],
)
def test_orbits_of_the_triangular_points_close(mu, family, point, jacobi, period):
    orbit = jf.named_orbit(jf.CR3BP(mu, jacobi), family, point=point)
    end = solve(three_body_field(float(mu)), orbit.state, orbit.period).y[:, -1]
    np.testing.assert_allclose(end, orbit.state, atol=1e-9)
    assert jacobi_constant(float(mu), orbit.state) == pytest.approx(jacobi, abs=1e-12)
    assert orbit.period == pytest.approx(period, rel=3e-3)
    assert np.sign(orbit.points[:, 1].mean()) == (1 if point == "L4" else -1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("ratio", "x", "period", "multiplier"),
    [
        ("3:4", -1.3919297133514709, 25.338526603066844, 88.1750940133),
        ("5:6", -1.2312409075443542, 38.328135168076892, 795.8836643115),
    ],
)
def test_europas_resonant_orbits_need_no_guess(ratio, x, period, multiplier):
    """The orbits of Kumar, Anderson & de la Llave, with digits from heyoka in 113 bits."""
    orbit = jf.named_orbit(jf.CR3BP("2.5266448850435028e-5", "3.0024"), "resonant", ratio=ratio)
    assert (orbit.state[0], orbit.period) == pytest.approx((x, period), abs=1e-10)
    assert orbit.multiplier == pytest.approx(multiplier, rel=1e-8)


@pytest.mark.parametrize(
    ("family", "keys", "message"),
    [
        ("dor", {}, "Did you mean 'dro'"),
        ("halo", {"point": "L1"}, "leaves the plane"),
        ("halo", {"point": "L1", "branch": "S"}, "unknown branch"),
        ("vertical", {"point": "L1", "branch": "north"}, "has no branch"),
        ("lyapunov", {}, "needs a point"),
        ("dro", {"point": "L1"}, "has no point"),
        ("resonant", {"ratio": "4:2"}, "no common factor"),
        ("dro", {"jacobi": 3, "period": 3}, "both jacobi and period"),
        ("lyapunov", {"point": "L2", "period": 1}, "no L2 Lyapunov orbit at period = 1"),
    ],
)
def test_bad_requests_are_refused(family, keys, message):
    with pytest.raises(jf.InputError, match=message):
        jf.named_orbit(jf.CR3BP(EARTH_MOON, 3), family, **keys)


@pytest.mark.slow
def test_a_long_period_orbit_of_the_earth_has_nearly_the_linear_period():
    mu = 3.0542e-6
    system = jf.CR3BP(mu, 3 - mu * (1 - mu) + 0.001 * mu)
    orbit = jf.named_orbit(system, "long-period", point="L4")
    assert orbit.period == pytest.approx(2 * np.pi / np.sqrt(27 * mu / 4), rel=2e-4)
    assert orbit.closure < 1e-10
