import numpy as np
import pytest
from truth import solve

import jaxfli as jf


def test_henon_fixed_point_and_two_cycle_match_their_closed_forms():
    x = (np.sqrt(0.7**2 + 5.6) - 0.7) / 2.8
    fixed = jf.periodic_orbit(jf.Henon(), [0.6, 0.2])
    assert fixed.state == pytest.approx([x, 0.3 * x], abs=1e-15)
    assert fixed.multipliers.real == pytest.approx(sorted(np.roots([1, 2.8 * x, -0.3])), abs=1e-13)
    cycle = jf.periodic_orbit(jf.Henon(), [1, -0.1], 2)
    expected = (0.7 + np.array([1, -1]) * np.sqrt(5.6 - 3 * 0.7**2)) / 2.8
    assert cycle.points[:, 0] == pytest.approx(expected, abs=1e-14)


def test_a_cycle_may_wind_round_an_angle():
    orbit = jf.periodic_orbit(jf.StandardMap(0.5), [0.1, 3.0], 2)
    assert orbit.state == pytest.approx([0, np.pi], abs=1e-14)


def test_the_shortest_lorenz_cycle_has_its_published_period_and_multiplier():
    # Viswanath 2003, Symbolic dynamics and periodic orbits of the Lorenz attractor.
    orbit = jf.periodic_orbit(jf.Lorenz(), [-13.8, -19.6, 27], 1.56, hold="z")
    assert orbit.period == pytest.approx(1.5586522107162, abs=1e-11)
    assert orbit.multiplier == pytest.approx(4.7129, abs=1e-4)
    assert np.abs(orbit.multipliers[1]) == pytest.approx(1, abs=1e-9)


def test_an_equilibrium_needs_no_period():
    orbit = jf.periodic_orbit(jf.Lorenz(), [8, 8, 26])
    assert orbit.state == pytest.approx([np.sqrt(72), np.sqrt(72), 27], abs=1e-11)


def test_a_henon_heiles_orbit_keeps_its_energy_and_is_stable():
    y, px = 0.295456, 0.407308431
    system = jf.HenonHeiles(px**2 / 2 + y**2 / 2 - y**3 / 3)
    orbit = jf.periodic_orbit(system, {"x": 0, "y": 0.28, "py": 0.01}, 6, hold="x")
    assert orbit.state == pytest.approx([0, y, px, 0], abs=1e-5)
    assert not orbit.hyperbolic


def test_a_forced_orbit_keeps_the_period_of_its_forcing():
    orbit = jf.periodic_orbit(jf.ForcedPendulum(0.3, 2), [3.1, 0], "pi")
    end = solve(lambda t, z: [z[1], 0.3 * np.cos(2 * t) - np.sin(z[0])], orbit.state, np.pi)
    assert end.y[:, -1] == pytest.approx(orbit.state, abs=1e-10)
    assert orbit.period == np.pi and orbit.hyperbolic


def test_a_map_with_no_fixed_point_says_so():
    with pytest.raises(jf.ComputationError, match="no periodic orbit"):
        jf.periodic_orbit(jf.Henon(a=-1), [0, 0])
