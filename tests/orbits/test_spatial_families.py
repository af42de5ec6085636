"""Families in space against JPL's Three-Body Periodic Orbits catalogue."""

import numpy as np
import pytest

import jaxfli as jf

EARTH_MOON = "1.215058560962404e-2"
slow = pytest.mark.slow
# The mass ratio, the keys, and the row's x, z, vy and vz, Jacobi constant, period and stability.
JPL = [
    (
        EARTH_MOON,
        {"family": "halo", "point": "L2", "branch": "south", "nth": 2},
        (1.022021083434163, -0.1820964877979059, -0.1032554202068804, 0),
        ("3.04650084239252", 1.511105462873046, 1.32281454559499),
    ),
    (
        EARTH_MOON,
        {"family": "axial", "point": "L1"},
        (0.796667299987771, 0, 0.3835374303571013, 0.2134245072395071),
        ("3.01183710529533", 3.9856289470818, 217.072287116015),
    ),
    (
        EARTH_MOON,
        {"family": "vertical", "point": "L2"},
        (1.100099816735011, 0, -0.3239138342066849, 0.6007598144231583),
        ("2.73718539465638", 5.688036436122693, 205.772695951962),
    ),
    (
        EARTH_MOON,
        {"family": "butterfly"},
        (0.9169013116704575, 0.1521085840436916, -0.02539998181218947, 0),
        ("3.08348320764722", 3.224763849124281, 11.5664623878595),
    ),
    pytest.param(
        "3.0542e-6",
        {"family": "halo", "point": "L2", "nth": 2},
        (1.002781761224269, 0.0121709954729237, -0.007056886473254907, 0),
        ("3.00030355883693", 1.604926731068495, 1.84486024985835),
        marks=slow,
    ),
]


@pytest.mark.parametrize(("mu", "keys", "state", "numbers"), JPL)
def test_members_match_jpl(mu, keys, state, numbers):
    (x, z, vy, vz), (jacobi, period, index) = state, numbers
    orbit = jf.named_orbit(jf.CR3BP(mu, jacobi, spatial=True), **keys)
    np.testing.assert_allclose(orbit.state, [x, 0, z, 0, vy, vz], rtol=0, atol=1e-9)
    assert orbit.period == pytest.approx(period, abs=1e-8)
    assert orbit.stability_index == pytest.approx(index, rel=1e-6)
    assert orbit.closure < 1e-12


def test_two_members_on_either_side_of_a_fold_are_both_counted():
    """JPL's row lies 1e-10 below the greatest Jacobi constant of the L1 family's second fold."""
    system = jf.CR3BP(EARTH_MOON, "3.0040154215014301", spatial=True)
    before, row = (jf.named_orbit(system, "halo", point="L1", nth=nth) for nth in (2, 3))
    assert row.period == pytest.approx(1.8317115289906223, abs=1e-8)
    assert 1e-5 < before.period - row.period < 1e-4


def test_the_axial_family_ends_on_the_vertical_one():
    with pytest.raises(jf.InputError, match="only one L1 axial orbit"):
        jf.named_orbit(jf.CR3BP(EARTH_MOON, 3, spatial=True), "axial", point="L1", nth=2)


def test_a_planar_orbit_in_space_has_the_multipliers_across_the_plane_too():
    """This retrograde orbit is stable within the plane, and JPL's index is that across it."""
    orbit = jf.named_orbit(jf.CR3BP(EARTH_MOON, "2.33233280005527", spatial=True), "dro")
    assert orbit.stability_index == pytest.approx(1.00010912887172, rel=1e-7)
    assert orbit.state[2] == orbit.state[5] == 0
    assert np.abs(orbit.eigenvectors[:, [0, 1, 3, 4], 0]).max() < 1e-9


@pytest.mark.parametrize(
    ("point", "halo", "axial"),
    [
        ("L1", 3.174351954078, 3.021392129288),
        pytest.param("L2", 3.152118903101, 3.013767514463, marks=slow),
    ],
)
def test_the_halo_and_axial_families_branch_from_the_lyapunov_family(point, halo, axial):
    orbit = jf.lyapunov_orbit(jf.CR3BP(EARTH_MOON, "3.1", spatial=True), point)
    events = jf.family(orbit, "jacobi", 3, halo + 0.005, members=2).events
    branches = [event.parameter for event in events if event.kind == "branch"]
    assert branches == pytest.approx([axial, halo], abs=1e-9)


def test_a_small_vertical_orbit_of_l4_has_the_period_of_the_bodies():
    mu = float(EARTH_MOON)
    system = jf.CR3BP(mu, 3 - mu * (1 - mu) - 1e-4, spatial=True)
    orbit = jf.named_orbit(system, "vertical", point="L4")
    assert orbit.period == pytest.approx(2 * np.pi, abs=1e-4)
    np.testing.assert_allclose(orbit.state, [0.5 - mu, 0.75**0.5, 0, 0, 0, 0.01], atol=1e-4)


def test_a_halo_family_is_drawn_in_space_and_a_planar_one_in_its_plane():
    system = jf.CR3BP(EARTH_MOON, "3.1", spatial=True)
    halos = jf.family(jf.named_orbit(system, "halo", point="L2"), "jacobi", 3.09, 3.1, members=3)
    (space,) = (ax for ax in halos.plot().axes if ax.name == "3d")
    tops = [line.get_data_3d()[2].max() for line in space.lines]
    np.testing.assert_allclose(tops, halos.states[:, 2], rtol=1e-6)

    flat = jf.family(jf.lyapunov_orbit(system, "L2"), "jacobi", 3.09, 3.1, members=3)
    assert "3d" not in [ax.name for ax in flat.plot().axes]
