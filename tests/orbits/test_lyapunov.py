from fractions import Fraction

import mpmath
import numpy as np
import pytest
from truth import JACOBI, MU, REFERENCE, jacobi_constant, solve, three_body_field

import jaxfli as jf

EARTH_MOON = "1.215058560962404e-2"
ORBITS = REFERENCE["cr3bp"]["lyapunov_orbits"]
# JPL's Three-Body Periodic Orbits catalogue: C, x, period, stability index.
JPL = [
    ("L1", "3.17753765840264", 0.82485621879041693, 2.7308750434553097, 1215.14770785278),
    ("L1", "2.9096694360190898", 0.64478921493848507, 6.5521377850897169, 53.681332005683601),
    ("L2", "3.1630150952243099", 1.1329820705094928, 3.3914058156702627, 669.78739312101300),
]


@pytest.mark.parametrize(("precision", "error"), [("float64", 1e-13), ("double-double", 1e-23)])
@pytest.mark.parametrize("name", ORBITS)
def test_sun_jupiter_orbits_match_the_reference(name, precision, error):
    orbit = jf.lyapunov_orbit(jf.CR3BP(MU, JACOBI), name, jf.Solver(precision=precision))
    found, expected = orbit.as_dict(), ORBITS[name]
    assert abs(Fraction(found["state"]["x"]) - Fraction(expected["x"])) < error
    assert abs(Fraction(found["period"]) - Fraction(expected["period"])) < error
    assert orbit.multiplier == pytest.approx(expected["multiplier"], rel=1e-9)


@pytest.mark.parametrize(("name", "jacobi", "x", "period", "index"), JPL)
def test_earth_moon_orbits_match_jpl(name, jacobi, x, period, index):
    orbit = jf.lyapunov_orbit(jf.CR3BP(EARTH_MOON, jacobi), name)
    assert orbit.state[0] == pytest.approx(x, abs=1e-11)
    assert orbit.period == pytest.approx(period, abs=1e-11)
    assert orbit.stability_index == pytest.approx(index, rel=1e-8)


@pytest.mark.parametrize(
    ("mu", "name", "jacobi"),
    [
        (EARTH_MOON, "L1", 2.75),
        (EARTH_MOON, "L2", 2.95),
        (EARTH_MOON, "L3", 3.0),
        (EARTH_MOON, "L3", 2.2),
        ("0.5", "L1", 3.7),
        ("0.5", "L2", 3.2),
        ("0.5", "L3", 3.2),
        ("3.0542e-6", "L1", 3.0003),
        ("3.0542e-6", "L2", 3.00088),
        ("3.0542e-6", "L3", 2.99),
        ("1e-9", "L1", 3.000004),
    ],
)
def test_orbits_close_round_their_point_under_newtons_equations(mu, name, jacobi):
    system = jf.CR3BP(mu, jacobi)
    orbit = jf.lyapunov_orbit(system, name)
    x, _, vx, _ = solve(three_body_field(float(mu)), orbit.state, orbit.period / 2).y
    assert abs(vx[-1]) < 1e-8
    assert x[0] < system.lagrange_point(name)[0] < x[-1]
    assert orbit.state[3] > 0
    np.testing.assert_allclose(jacobi_constant(float(mu), orbit.points.T), jacobi, atol=1e-9)


def test_an_orbit_that_grazes_the_secondary_keeps_its_reciprocal_multipliers():
    orbit = jf.lyapunov_orbit(jf.CR3BP(EARTH_MOON, 2.75), "L2")
    assert abs(orbit.state[0] - (1 - float(EARTH_MOON))) < 1e-5
    m = orbit.multiplier
    np.testing.assert_allclose(orbit.multipliers, [m, 1, 1, 1 / m], rtol=1e-9)


@pytest.mark.parametrize("depth", ["1e-13", "1e-22"])
def test_a_tiny_orbit_has_the_period_of_the_linearized_motion(depth):
    with mpmath.workdps(50):
        mu = mpmath.mpf(EARTH_MOON)
        potential = lambda x: x * x + 2 * (1 - mu) / (x + mu) + 2 * mu / (1 - mu - x)
        x = mpmath.findroot(lambda x: mpmath.diff(potential, x), 0.8369)
        tide = (1 - mu) / (x + mu) ** 3 + mu / (1 - mu - x) ** 3
        period = 2 * mpmath.pi / mpmath.sqrt((2 - tide + mpmath.sqrt(9 * tide**2 - 8 * tide)) / 2)
        jacobi = str(potential(x) - mpmath.mpf(depth))
    orbit = jf.lyapunov_orbit(jf.CR3BP(EARTH_MOON, jacobi), "L1")
    assert orbit.period == pytest.approx(float(period), abs=1e-11)
    assert 0 < float(x) - orbit.state[0] < np.sqrt(float(depth))


@pytest.mark.parametrize(
    ("system", "name", "message"),
    [
        (jf.CR3BP(MU, 3.04), "L2", "no L2 Lyapunov orbit at jacobi = 3.04. It exists below 3.0374"),
        (jf.CR3BP(EARTH_MOON, 0.5), "L2", "could be followed from 3.17"),
        (jf.CR3BP(MU, 3), "L4", "no Lyapunov orbit 'L4'"),
        (jf.CR3BP(MU), "L1", "needs a Jacobi constant"),
        (jf.StandardMap(1), "L1", "belong to the cr3bp"),
    ],
)
def test_an_orbit_that_does_not_exist_is_refused(system, name, message):
    with pytest.raises(jf.InputError, match=message):
        jf.lyapunov_orbit(system, name)
