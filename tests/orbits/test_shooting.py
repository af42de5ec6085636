import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from orbits.europa import EUROPA
from truth import JACOBI, MU, jacobi_constant, solve, three_body_field

import jaxfli as jf

EYE = np.eye(4)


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


def test_a_long_cycle_of_a_map_closes_at_every_point_or_is_refused():
    def step(z):
        return np.stack([1 - 1.4 * z[..., 0] ** 2 + z[..., 1], 0.3 * z[..., 0]], axis=-1)

    with pytest.raises(jf.ComputationError, match="misses its start"):
        jf.periodic_orbit(jf.Henon(), [0.1, 0.1], 100)
    # The orbit of a point on the attractor that returns near it shadows a true cycle.
    path = [np.array([0.1, 0.1])]
    for _ in range(3000):
        path.append(step(path[-1]))
    path = np.array(path[100:])
    guess = path[np.linalg.norm(path[100:] - path[:-100], axis=1).argmin()]
    orbit = jf.periodic_orbit(jf.Henon(), guess, 100)
    assert np.abs(step(orbit.points) - np.roll(orbit.points, -1, axis=0)).max() < 1e-13
    assert orbit.closure < 1e-13 and orbit.multiplier > 1e12
    assert np.prod(orbit.multipliers).real == pytest.approx(0.3**100, rel=1e-9, abs=0)


EARTH, MOON, DISTANCE = 398600.4418, 4902.8001, 384400.0
MASS_RATIO, RATE = MOON / (EARTH + MOON), np.sqrt((EARTH + MOON) / DISTANCE**3)


def earth_moon_in_km(z):
    x, y, vx, vy = z
    x1, x2 = x + MASS_RATIO * DISTANCE, x - (1 - MASS_RATIO) * DISTANCE
    a, b = EARTH / (x1**2 + y**2) ** 1.5, MOON / (x2**2 + y**2) ** 1.5
    ax = 2 * RATE * vy + RATE**2 * x - a * x1 - b * x2
    return jnp.array([vx, vy, ax, -2 * RATE * vx + (RATE**2 - a - b) * y])


IN_KM = jf.Flow(earth_moon_in_km, ("x", "y", "vx", "vy"))


def test_lagrange_points_in_km_and_seconds_have_their_places_and_their_stability():
    l4 = jf.periodic_orbit(IN_KM, [190_000, 330_000, 0, 0])
    assert l4.state[:2] / DISTANCE == pytest.approx([0.5 - MASS_RATIO, 0.75**0.5], abs=1e-13)
    assert not l4.hyperbolic
    assert jf.periodic_orbit(IN_KM, [320_000, 0, 0, 0]).hyperbolic


def test_a_lyapunov_orbit_in_km_and_seconds_is_found_from_four_digits():
    orbit = jf.periodic_orbit(IN_KM, [316_500, 0, 0, 0.1297], 1.029e6, hold=("x", "y"))
    # From shooting with SciPy's DOP853 in natural units.
    assert orbit.state[3] == pytest.approx(0.1297453756, abs=1e-9)
    assert orbit.period == pytest.approx(1029245.686, abs=0.01)


def test_a_forced_flow_has_no_equilibrium_where_it_rests_for_a_moment():
    with pytest.raises(jf.ComputationError, match="only for a moment"):
        jf.periodic_orbit(jf.ForcedPendulum(0.3, 2), [0.3, 0])


VAN_DER_POL = jf.Flow(lambda z: jnp.array([z[1], 10 * (1 - z[0] ** 2) * z[1] - z[0]]), ("x", "v"))


@pytest.mark.parametrize("hold", [(), "v"])
@pytest.mark.parametrize("period", [19, 19.1, 20])
def test_van_der_pols_cycle_is_found_with_its_multiplier_of_1e_minus_136(period, hold):
    orbit = jf.periodic_orbit(VAN_DER_POL, [2, 0], period, hold=hold)
    # From SciPy's DOP853, between maxima.
    assert orbit.period == pytest.approx(19.0783695669, abs=1e-9)

    def with_divergence(t, z):
        return [z[1], 10 * (1 - z[0] ** 2) * z[1] - z[0], 10 * (1 - z[0] ** 2)]

    liouville = solve(with_divergence, [*orbit.state, 0], orbit.period, rtol=1e-11).y[2, -1]
    assert np.log(orbit.multipliers.real) == pytest.approx([0, liouville], abs=1e-7)


@pytest.mark.parametrize("name", EUROPA["orbits"])
def test_europas_resonant_orbits_have_all_four_multipliers_right(name):
    truth, system = EUROPA["orbits"][name], jf.CR3BP(EUROPA["mu"], EUROPA["jacobi"])
    guess = {"x": round(truth["x"], 5), "y": 0, "vx": 0}
    orbit = jf.periodic_orbit(system, guess, round(truth["period"], 3), hold="y")
    assert orbit.state[0] == pytest.approx(truth["x"], abs=1e-11)
    assert orbit.period == pytest.approx(truth["period"], abs=1e-10)
    m = truth["multiplier"]
    np.testing.assert_allclose(orbit.multipliers, [m, 1, 1, 1 / m], rtol=1e-9)
    assert orbit.stability_index == pytest.approx((m + 1 / m) / 2, rel=1e-9)
    assert orbit.as_dict()["jacobi"] == EUROPA["jacobi"]


@pytest.mark.parametrize("named", [True, False])
def test_monodromy_and_eigenvectors_are_those_of_finite_differences(named):
    system, field = jf.CR3BP(MU, JACOBI), three_body_field(float(MU))
    orbit = jf.lyapunov_orbit(system, "L1")
    if not named:
        orbit = jf.periodic_orbit(system, orbit.points[300].round(5), 2.918)
        jacobi = jacobi_constant(float(MU), orbit.state)
        assert float(orbit.as_dict()["jacobi"]) == pytest.approx(jacobi, abs=1e-14)

    def monodromy(state):
        ends = [solve(field, state + h, orbit.period).y[:, -1] for h in 1e-8 * np.r_[EYE, -EYE]]
        return np.subtract(ends[:4], ends[4:]).T / 2e-8

    assert orbit.monodromy == pytest.approx(monodromy(orbit.state), abs=0.02)
    later = solve(field, orbit.state, orbit.times[777]).y[:, -1]
    assert orbit.points[777] == pytest.approx(later, abs=1e-11)
    matrix, vectors = monodromy(later), orbit.eigenvectors[777]
    assert np.linalg.norm(vectors, axis=0) == pytest.approx(np.ones(4))
    assert matrix @ vectors == pytest.approx(vectors * orbit.multipliers, abs=0.02)


def test_double_double_closes_an_orbit_and_gives_its_energy_to_28_digits():
    wide = jf.Solver(precision="double-double")
    # The straight orbit x = 0 of Henon and Heiles has a period that is an elliptic integral.
    orbit = jf.periodic_orbit(
        jf.HenonHeiles(), [0, "0.3", 0, 0], 6.5, hold=("y", "py"), solver=wide
    )
    with mpmath.workdps(40):
        top = mpmath.mpf("0.3")
        energy = top**2 / 2 - top**3 / 3
        low, far = (mpmath.findroot(lambda y: y**2 / 2 - y**3 / 3 - energy, y) for y in (-0.3, 1.4))
        period = 4 * mpmath.sqrt(1.5 / (far - low)) * mpmath.ellipk((top - low) / (far - low))
        assert abs(mpmath.mpf(orbit.as_dict()["period"]) - period) < 1e-27
        assert abs(mpmath.mpf(orbit.as_dict()["energy"]) - energy) < 1e-30
    assert orbit.closure < 1e-28
